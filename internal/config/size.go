package config

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

const largestSize = 1 << 40

// size reads a number of bytes, such as 128MiB or 50MB.
func (s scope) size(key, text string, fallback, least int64) int64 {
	if text = strings.Join(strings.FieldsFunc(fold(text), isBlank), ""); text == "" {
		return fallback
	}
	unit := strings.TrimLeft(text, "0123456789.")
	count, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	// The short forms are Docker's and Kubernetes's.
	scale := map[string]float64{
		"b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"k": 1 << 10, "ki": 1 << 10, "kib": 1 << 10, "m": 1 << 20, "mi": 1 << 20, "mib": 1 << 20, "g": 1 << 30, "gi": 1 << 30, "gib": 1 << 30,
		"t": 1 << 40, "ti": 1 << 40, "tib": 1 << 40,
	}[unit]
	example := formatSize(cmp.Or(fallback, 50<<20))
	switch bytes := count * scale; {
	case err == nil && unit == "":
		s.fail(key, "has no unit; add KiB, MiB or GiB, as in %s", example)
	case err != nil || scale == 0:
		s.fail(key, "is not a size; write it like %s or 1GiB", example)
	case bytes < float64(least) || bytes > largestSize:
		s.fail(key, "is out of range; use %s to %s", formatSize(least), formatSize(largestSize))
	default:
		return int64(bytes)
	}
	return fallback
}

// formatSize uses the largest unit that is exact.
func formatSize(bytes int64) string {
	for _, unit := range []struct {
		name  string
		bytes int64
	}{{"GiB", 1 << 30}, {"GB", 1e9}, {"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3}} {
		if bytes%unit.bytes == 0 {
			return fmt.Sprint(bytes/unit.bytes, unit.name)
		}
	}
	return fmt.Sprint(bytes, "B")
}
