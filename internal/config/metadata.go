package config

import (
	"maps"
	"unicode/utf8"
)

// largestMetadata bounds the bytes of an account's names and values together.
const largestMetadata = 4 << 10

// resolveMetadata returns a copy, or nil for none.
func resolveMetadata(s scope, metadata map[string]string) map[string]string {
	size, valid := 0, true
	for name, value := range metadata {
		size += len(name) + len(value)
		valid = valid && utf8.ValidString(name) && utf8.ValidString(value)
	}
	switch _, unnamed := metadata[""]; {
	case len(metadata) == 0:
		return nil
	case unnamed:
		s.fail("metadata", "has a value without a name; name it, or remove it")
	case !valid:
		s.fail("metadata", "is not valid UTF-8; write binary values as hex or base64")
	case size > largestMetadata:
		s.fail("metadata", "has %d bytes in its names and values, and may have 4 KiB; keep an id here, and the rest in your application", size)
	}
	return maps.Clone(metadata)
}
