package calendar

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/emersion/go-ical"
)

// These limits bound the work for each time in a zone that the calendar defines.
// A zone with its whole history stays well within them.
const (
	maxObservances = 100
	maxOnsets      = 500
	maxRulePart    = 64
)

// observance is a STANDARD or DAYLIGHT part of a VTIMEZONE. Its times are wall times.
type observance struct {
	offset time.Duration
	// skipped is how far the clocks go forward when it begins.
	skipped time.Duration
	// onsets are its DTSTART and then its RDATEs.
	onsets []time.Time
	// rule has the parts of its RRULE by their names.
	rule map[string]string
}

func observancesOf(zone *ical.Component) (observances []observance) {
	onsetsLeft := maxOnsets
	for _, child := range zone.Children[:min(len(zone.Children), maxObservances)] {
		to, ok := parseOffset(textOf(child.Props, ical.PropTimezoneOffsetTo))
		if !ok {
			continue
		}
		first, _ := wallTime(textOf(child.Props, ical.PropDateTimeStart))
		o := observance{offset: to, onsets: []time.Time{first}, rule: ruleParts(textOf(child.Props, ical.PropRecurrenceRule))}
		if from, ok := parseOffset(textOf(child.Props, ical.PropTimezoneOffsetFrom)); ok {
			o.skipped = max(to-from, 0)
		}
		for _, dates := range child.Props.Values(ical.PropRecurrenceDates) {
			for date := range strings.SplitSeq(dates.Value, ",") {
				if onset, err := wallTime(date); err == nil && onsetsLeft > 0 {
					o.onsets = append(o.onsets, onset)
					onsetsLeft--
				}
			}
		}
		observances = append(observances, o)
	}
	return observances
}

func ruleParts(rule string) map[string]string {
	parts := map[string]string{}
	for part := range strings.SplitSeq(strings.ToUpper(rule), ";") {
		name, value, _ := strings.Cut(part[:min(len(part), maxRulePart)], "=")
		parts[name] = value
	}
	return parts
}

// offsetAt returns the offset of the observance that began last before wall.
func offsetAt(observances []observance, wall time.Time) time.Duration {
	offset := observances[0].offset
	var latest time.Time
	for _, o := range observances {
		// A time that the clocks skip still has the earlier offset (RFC 5545, section 3.3.5).
		if onset := o.lastOnset(wall.Add(-o.skipped)); onset.After(latest) {
			offset = o.offset
			latest = onset
		}
	}
	return offset
}

func (o observance) lastOnset(wall time.Time) (last time.Time) {
	consider := func(onset time.Time) {
		if onset.After(last) && !onset.After(wall) {
			last = onset
		}
	}
	for _, onset := range o.onsets {
		consider(onset)
	}
	if o.rule["FREQ"] != "YEARLY" {
		return last
	}
	year := wall.Year()
	if until, err := wallTime(o.rule["UNTIL"]); err == nil {
		year = min(year, until.Year())
	}
	first := o.onsets[0]
	for _, year := range []int{year - 1, year} {
		if onset := onsetIn(year, first, o.rule); !onset.Before(first) {
			consider(onset)
		}
	}
	return last
}

var ordinalDay = regexp.MustCompile(`^([+-]?[1-5])?(SU|MO|TU|WE|TH|FR|SA)$`)

// onsetIn works out the yearly rules that zones use. A general expander of
// rules would count from 1601, Outlook's first year, and can be made to spin.
func onsetIn(year int, first time.Time, rule map[string]string) time.Time {
	month, day := first.Month(), first.Day()
	if number, err := strconv.Atoi(rule["BYMONTH"]); err == nil {
		month = time.Month(number)
	}
	earliest, _, _ := strings.Cut(rule["BYMONTHDAY"], ",")
	if number, err := strconv.Atoi(earliest); err == nil {
		day = number
	}
	on := func(day int) time.Time {
		return time.Date(year, month, day, first.Hour(), first.Minute(), 0, 0, time.UTC)
	}
	match := ordinalDay.FindStringSubmatch(rule["BYDAY"])
	if match == nil {
		return on(day)
	}
	days := time.Date(year, month+1, 0, 0, 0, 0, 0, time.UTC).Day()
	if week, _ := strconv.Atoi(match[1]); week > 0 {
		day = min(7*week, days) - 6
	} else if week < 0 {
		day = days + 7*week + 1
	}
	weekday := strings.Index("SU MO TU WE TH FR SA", match[2]) / 3
	return on(day + (weekday-int(on(day).Weekday())+7)%7)
}
