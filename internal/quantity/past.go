package quantity

import (
	"errors"
	"strings"
	"time"
)

// ParseTime reads a time ago, such as 7d, or a date, which is local unless it has a zone.
func ParseTime(text string) (time.Time, error) {
	text = strings.TrimSpace(text)
	if ago, err := ParseDuration(text); err == nil && ago > 0 {
		return time.Now().Add(-ago), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, time.DateOnly} {
		if at, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			return at, nil
		}
	}
	return time.Time{}, errors.New("write a time ago, such as 2h or 3d, or a date, such as 2026-01-31 or 2026-01-31T09:00:00Z")
}

// ParsePast is ParseTime, but refuses a date that has not passed.
func ParsePast(text string) (time.Time, error) {
	if at, err := ParseTime(text); err == nil && at.Before(time.Now()) {
		return at, nil
	}
	return time.Time{}, errors.New("write a time ago, such as 2h or 3d, or a past date, such as 2026-01-31 or 2026-01-31T09:00:00Z")
}
