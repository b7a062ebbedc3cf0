package calendar

import (
	"strings"
	"time"

	"github.com/emersion/go-ical"

	"github.com/imaphook/imaphook/event"
)

// setTimes fills in when a meeting is, and how it repeats.
func (r *reader) setTimes(meeting *event.Invitation, props ical.Props) {
	// A DTSTAMP only orders invitations, so one that is unreadable leaves the meeting complete.
	if prop := props.Get(ical.PropDateTimeStamp); prop != nil {
		stamp, _ := parseDateTime(prop, prop.Value)
		meeting.Stamp, _ = r.zones.instant(stamp)
	}
	written := r.dateTime(props, ical.PropDateTimeStart)
	start := written
	end := r.dateTime(props, ical.PropDateTimeEnd)
	meeting.AllDay = start.isDate || isMarkedAllDay(props) && spansWholeDays(start, end)
	if meeting.AllDay {
		start = start.asDate()
		end = end.asDate()
	}
	meeting.Start = r.instant(start)
	meeting.End = r.instant(end)
	if !start.isMissing() {
		meeting.End = r.endOf(meeting, start, props.Get(ical.PropDuration))
	}
	if !start.isMissing() && !meeting.AllDay {
		meeting.TimeZone = r.zones.name(start.zoneID)
	}
	r.setOccurrence(meeting, props, written)
	r.setSeriesDates(meeting, props, start)
}

// spansWholeDays tests the times of a meeting that Exchange has marked as all-day. It writes
// them as local midnights, which its older versions convert to UTC.
func spansWholeDays(start, end dateTime) bool {
	if start.isMissing() {
		return false
	}
	if !start.isUTC {
		return start.startsDay() && end.startsDay()
	}
	// A change to or from summer time makes a day an hour shorter or longer.
	length := end.wall.Sub(start.wall)
	wholeDays := length.Round(oneDay)
	return end.isMissing() || wholeDays > 0 && (length-wholeDays).Abs() <= time.Hour
}

// endOf returns the end of a meeting that has a start (RFC 5545, section 3.6.1).
func (r *reader) endOf(meeting *event.Invitation, start dateTime, duration *ical.Prop) time.Time {
	end := meeting.End
	if end.IsZero() && duration != nil {
		end = r.after(start, duration.Value)
	}
	if meeting.AllDay {
		end = end.Truncate(oneDay)
	}
	switch {
	case end.After(meeting.Start):
		return end
	case meeting.AllDay:
		return meeting.Start.Add(oneDay)
	}
	return meeting.Start
}

// after adds a DURATION. Its days are by the calendar, and its hours by the clock (RFC 5545, section 3.3.6).
func (r *reader) after(start dateTime, duration string) time.Time {
	parse := func(value string) (time.Duration, error) {
		return (&ical.Prop{Name: ical.PropDuration, Value: value}).Duration()
	}
	length, err := parse(duration)
	if err != nil {
		r.incomplete = true
		return time.Time{}
	}
	dayPart, _, _ := strings.Cut(strings.ToUpper(duration), "T")
	days, _ := parse(dayPart) // It is the start of a value that was readable.
	start.wall = start.wall.Add(days)
	return r.instant(start).Add(length - days)
}

// dateTime reads a property that has one value.
func (r *reader) dateTime(props ical.Props, name string) dateTime {
	prop := props.Get(name)
	if prop == nil {
		return dateTime{}
	}
	value, ok := parseDateTime(prop, prop.Value)
	r.incomplete = r.incomplete || !ok
	return value
}

func (r *reader) instant(d dateTime) time.Time {
	t, sure := r.zones.instant(d)
	r.incomplete = r.incomplete || !sure
	return t
}
