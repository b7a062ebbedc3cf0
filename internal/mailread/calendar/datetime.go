package calendar

import (
	"strings"
	"time"

	"github.com/emersion/go-ical"
)

const (
	dateLayout = "20060102"
	timeLayout = "20060102T150405"
	oneDay     = 24 * time.Hour
)

// dateTime is a DATE or DATE-TIME value as it is written. The zero value is a missing one.
type dateTime struct {
	// wall is what a clock shows, as if that were UTC.
	wall time.Time
	// zoneID is the TZID of a local time. It is empty for a date, and for a time in UTC or with no zone.
	zoneID string
	isDate bool
	isUTC  bool
}

// parseDateTime reads one of a property's values.
func parseDateTime(prop *ical.Prop, value string) (d dateTime, ok bool) {
	value = strings.TrimSpace(value)
	wall, err := wallTime(value)
	if err != nil || !isUsable(wall) {
		return dateTime{}, false
	}
	d = dateTime{wall: wall, isDate: len(value) == len(dateLayout), isUTC: len(value) > len(timeLayout)}
	if !d.isDate && !d.isUTC {
		d.zoneID = strings.Join(prop.Params.Values(ical.ParamTimezoneID), ",")
	}
	return d, true
}

// isUsable keeps times within what JSON can hold, even after a duration has been added.
func isUsable(t time.Time) bool { return t.Year() >= 1000 && t.Year() <= 9000 }

// wallTime reads what a clock shows, as if that were UTC.
func wallTime(value string) (time.Time, error) {
	if len(value) == len(dateLayout) {
		return time.Parse(dateLayout, value)
	}
	return time.Parse(timeLayout, strings.TrimSuffix(strings.ToUpper(value), "Z"))
}

func (d dateTime) isMissing() bool { return d.wall.IsZero() }

// day returns the day that the clock shows, as a midnight in UTC.
func (d dateTime) day() time.Time { return d.wall.Truncate(oneDay) }

// startsDay reports whether the value is a date, or a midnight in local time.
func (d dateTime) startsDay() bool { return !d.isUTC && d.wall.Equal(d.day()) }

// on returns the same time of day, in the same zone, on another day.
func (d dateTime) on(day time.Time) dateTime {
	d.wall = day.Add(d.wall.Sub(d.day()))
	return d
}

// asDate returns the date that a time of an all-day meeting stands for.
func (d dateTime) asDate() dateTime {
	switch {
	case d.isMissing():
		return d
	case d.isUTC:
		return dateTime{wall: dayBegunAt(d.wall), isDate: true}
	}
	return dateTime{wall: d.day(), isDate: true}
}

// dayBegunAt returns the day whose local midnight is the instant t. The zone is not known,
// and is taken to be between Hawaii's and New Zealand's.
func dayBegunAt(t time.Time) time.Time {
	const furthestEast = 13*time.Hour + 45*time.Minute
	return t.Add(furthestEast).Truncate(oneDay)
}
