package forward

import (
	"strconv"
	"strings"
	"time"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// maxDate bounds a date, in bytes.
const maxDate = 200

var (
	// Outlook lists some cities after a zone in parentheses, and the pattern takes them too.
	namedOffset = wording.Pattern(`(?:gmt|utc) ?([+-])(\d\d?):?(\d\d)?(?:\).*)?`)
	bareOffset  = wording.Pattern(`([+-])(\d\d):?(\d\d)(?: ?\(.*| \pL{3,5}|( \d{4}))?$`)
	clock       = wording.Pattern(`(\d\d?)(?::| ?h ?|[時时点시] ?)(\d\d)(?::(\d\d)(?:\.\d+)?)?`)
	dottedClock = wording.Pattern(`\b(\d\d?)\.(\d\d)(?:\.(\d\d))?\b`)
	yearFirst   = wording.Pattern(`\b(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?)`)
	yearLast    = wording.Pattern(`\b(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)\b`)
	number      = wording.Pattern(`\d+`)
	word        = wording.Pattern(`\pL+`)
	afternoon   = wording.Pattern(`(?:^|\PL)(?:p\.? ?m|ös)(?:\PL|$)|午後|下午|晚上|中午|오후`)
	// The German "am" before a date is not the morning, so the Latin forms must follow the time.
	morning = wording.Pattern(`\| ?a\.? ?m\b|öö|午前|上午|凌晨|오전`)
)

// ParseDate reads a date as mail programs show it in the main languages, such as "Mon, 2 Mar 2026 at 09:10"
// or "2026年3月2日 9:10". It is in UTC if no known zone is written, and at midnight if no time is. The result is
// zero if the text is unreadable, or if nothing in it tells the day from the month, as in "3/2/2026".
func ParseDate(text string) time.Time {
	if len(text) > maxDate {
		return time.Time{}
	}
	d := dateText{rest: strings.Join(strings.Fields(strings.ToLower(strings.ReplaceAll(text, "−", "-"))), " ")}
	zone := d.takeZone()
	at := d.take(clock)
	day, found := d.takeNumericDay()
	if at == nil {
		at = d.take(dottedClock)
	}
	if !found {
		day = d.namedDay()
	}
	elapsed, valid := d.timeOfDay(at)
	if day.IsZero() || !valid {
		return time.Time{}
	}
	return time.Date(day.Year(), day.Month(), day.Day(), 0, 0, 0, 0, zone).Add(elapsed)
}

// dateText is the part of a date that has not been read yet, in lower case.
type dateText struct{ rest string }

// take returns the groups of a pattern's first match, or nil. A bar takes the place of the match.
func (d *dateText) take(pattern wording.LazyPattern) []string {
	at := pattern().FindStringIndex(d.rest)
	if at == nil {
		return nil
	}
	groups := pattern().FindStringSubmatch(d.rest)[1:]
	d.rest = d.rest[:at[0]] + "|" + d.rest[at[1]:]
	return groups
}

func (d *dateText) takeZone() *time.Location {
	offset := d.take(namedOffset)
	// Without a time before it, "-2026" is a year.
	if at := bareOffset().FindStringIndex(d.rest); offset == nil && at != nil && strings.Contains(d.rest[:at[0]], ":") {
		offset = d.take(bareOffset)
		d.rest += offset[3]
	}
	minutes := zoneMinutes(d.rest)
	if offset != nil {
		minutes = integer(offset[0]+"1") * (integer(offset[1])*60 + integer(offset[2]))
	}
	if minutes == 0 || minutes < -12*60 || minutes > 14*60 {
		return time.UTC
	}
	return time.FixedZone("", minutes*60)
}

func (d *dateText) timeOfDay(clock []string) (elapsed time.Duration, valid bool) {
	if clock == nil {
		return 0, true
	}
	hour, minute, second := integer(clock[0]), integer(clock[1]), integer(clock[2])
	switch {
	case hour < 12 && afternoon().MatchString(d.rest):
		hour += 12
	case hour == 12 && morning().MatchString(d.rest):
		hour = 0
	}
	return time.Duration(hour*3600+minute*60+second) * time.Second, hour < 24 && minute < 60 && second < 60
}

// takeNumericDay reads a day whose month is a number. The day is zero if it is ambiguous.
func (d *dateText) takeNumericDay() (day time.Time, found bool) {
	// Beside a month's name, "10.11.12" is a time. But "mar" is also Tuesday in French, Italian and Spanish.
	if month := monthIn(d.rest); month != 0 && (month != time.March || !strings.HasPrefix(d.rest, "mar")) {
		return time.Time{}, false
	}
	if parts := d.take(yearFirst); parts != nil {
		return calendarDay(parts[0], integer(parts[1]), parts[2]), true
	}
	parts := d.take(yearLast)
	if parts == nil {
		return time.Time{}, false
	}
	dayFirst := calendarDay(parts[3], integer(parts[2]), parts[0])
	monthFirst := calendarDay(parts[3], integer(parts[0]), parts[2])
	switch {
	case parts[1] == "." || monthFirst.IsZero() || dayFirst.Equal(monthFirst) || putsDayFirst().MatchString(d.rest):
		return dayFirst, true
	case dayFirst.IsZero():
		return monthFirst, true
	case d.namesWeekdayOf(dayFirst) == d.namesWeekdayOf(monthFirst):
		return time.Time{}, true
	case d.namesWeekdayOf(dayFirst):
		return dayFirst, true
	default:
		return monthFirst, true
	}
}

func (d *dateText) namesWeekdayOf(day time.Time) bool {
	return strings.HasPrefix(d.rest, strings.ToLower(day.Format("Mon")))
}

// namedDay reads a day whose month is a name.
func (d *dateText) namedDay() time.Time {
	numbers := number().FindAllString(d.rest, 3)
	if len(numbers) != 2 {
		return time.Time{}
	}
	day, year := numbers[0], numbers[1]
	if len(day) == len("2006") {
		day, year = year, day
	}
	return calendarDay(year, int(monthIn(d.rest)), day)
}

// calendarDay returns the zero time for a day that does not exist.
func calendarDay(year string, month int, day string) time.Time {
	y := integer(year)
	switch {
	case len(year) != len("06"):
	case y < 70:
		y += 2000
	default:
		y += 1900
	}
	date := time.Date(y, time.Month(month), integer(day), 0, 0, 0, 0, time.UTC)
	// The upper bound keeps the year at four digits in every zone, as JSON requires.
	if y < 1900 || y > 9998 || int(date.Month()) != month || date.Day() != integer(day) {
		return time.Time{}
	}
	return date
}

// integer returns 0 for a group that matched nothing.
func integer(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}
