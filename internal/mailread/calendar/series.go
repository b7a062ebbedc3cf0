package calendar

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/emersion/go-ical"

	"github.com/imaphook/imaphook/event"
)

// severalADay matches the rules that can give more than one meeting on a day.
var severalADay = regexp.MustCompile(`(?i)FREQ=(?:HOUR|MINUTE|SECOND)LY|BY(?:HOUR|MINUTE|SECOND)=\d+,`)

// setOccurrence reads which meeting of a series is meant. start is the DTSTART as it was written.
func (r *reader) setOccurrence(meeting *event.Invitation, props ical.Props, start dateTime) {
	prop := props.Get(ical.PropRecurrenceID)
	if prop != nil {
		meeting.ThisAndFuture = strings.EqualFold(prop.Params.Get(ical.ParamRange), "THISANDFUTURE")
	}
	id := r.dateTime(props, ical.PropRecurrenceID)
	switch {
	case id.isMissing():
		meeting.OccurrenceDay = dayInUID(meeting.UID)
		if meeting.OccurrenceDay.IsZero() {
			return
		}
		if meeting.AllDay {
			start = start.asDate()
		}
		id = start.on(meeting.OccurrenceDay)
	case meeting.AllDay && (id.startsDay() || id.isUTC && start.isUTC):
		id = id.asDate()
		meeting.OccurrenceDay = id.day()
	case id.startsDay():
		// Exchange may give the midnight of the day, whatever the time of the meeting.
		meeting.OccurrenceDay = id.day()
	}
	meeting.Occurrence = r.instant(id.inZoneOf(start))
}

// inZoneOf gives a time that has no zone the zone of another.
func (d dateTime) inZoneOf(other dateTime) dateTime {
	if !d.isDate && !d.isUTC {
		d.zoneID = cmp.Or(d.zoneID, other.zoneID)
	}
	return d
}

// setSeriesDates reads RDATE and EXDATE, each as the start of a meeting of the series.
func (r *reader) setSeriesDates(meeting *event.Invitation, props ical.Props, start dateTime) {
	startOf := func(date dateTime, meansDay bool) time.Time {
		switch {
		case meeting.AllDay:
			date = date.asDate()
		case meansDay && !start.isMissing():
			date = start.on(date.day())
		}
		return r.instant(date.inZoneOf(start))
	}
	for _, date := range r.dates(props, ical.PropRecurrenceDates) {
		meeting.AddedDates = append(meeting.AddedDates, startOf(date, date.isDate))
	}
	onceADay := !severalADay.MatchString(meeting.Recurrence)
	for _, date := range r.dates(props, ical.PropExceptionDates) {
		isMidnight := onceADay && date.startsDay() && date.zoneID == start.zoneID
		meeting.ExcludedDates = append(meeting.ExcludedDates, startOf(date, date.isDate || isMidnight))
	}
	meeting.AddedDates = sortedSet(meeting.AddedDates)
	meeting.ExcludedDates = sortedSet(meeting.ExcludedDates)
}

// dates reads all the values of a property that may be repeated. Of a PERIOD it takes the start.
func (r *reader) dates(props ical.Props, name string) (dates []dateTime) {
	for _, prop := range props.Values(name) {
		for value := range strings.FieldsFuncSeq(prop.Value, func(c rune) bool { return c == ',' }) {
			if r.datesLeft == 0 {
				r.incomplete = true
				return dates
			}
			r.datesLeft--
			value, _, _ = strings.Cut(value, "/")
			if date, ok := parseDateTime(&prop, value); ok {
				dates = append(dates, date)
			} else {
				r.incomplete = true
			}
		}
	}
	return dates
}

func sortedSet(times []time.Time) []time.Time {
	slices.SortFunc(times, time.Time.Compare)
	return slices.CompactFunc(times, time.Time.Equal)
}

// OriginalStart returns the start that a series gives to one of its meetings. It differs from the
// meeting's Occurrence if the invitation named only the day, or named an all-day meeting by a time.
func OriginalStart(series, meeting *event.Invitation) time.Time {
	if series.AllDay {
		return cmp.Or(meeting.OccurrenceDay, dayBegunAt(meeting.Occurrence))
	}
	zone := namedZone(series.TimeZone)
	if meeting.OccurrenceDay.IsZero() || zone == nil || severalADay.MatchString(series.Recurrence) {
		return meeting.Occurrence
	}
	first := dateTime{wall: wallIn(zone, series.Start)}
	stated := wallIn(zone, meeting.Occurrence)
	isExact := first.on(stated.Truncate(oneDay)).wall.Equal(stated) || slices.ContainsFunc(series.AddedDates, meeting.Occurrence.Equal)
	if isExact && !meeting.Occurrence.Equal(meeting.OccurrenceDay) {
		return meeting.Occurrence
	}
	return instantIn(zone, first.on(meeting.OccurrenceDay).wall)
}
