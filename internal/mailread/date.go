package mailread

import (
	"strconv"
	"strings"
	"time"
)

// dateFields gathers the pieces of a date in whatever order they come.
type dateFields struct {
	year, month, day     int
	hour, minute, second int
	offset               int
	hasTime, hasOffset   bool
}

// parseDate reads RFC 5322 dates, their obsolete forms, asctime and ISO 8601.
// An unknown or impossible zone is UTC. Any other nonsense gives the zero time.
func parseDate(text string) time.Time {
	var d dateFields
	text, _, _ = strings.Cut(withoutComments(text), ";")
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r <= ' ' || r == ',' || r == '"' }) {
		d.read(word)
	}
	// The bounds keep the year at four digits in every zone, as JSON requires.
	if d.year < 1900 || d.year > 9998 || d.month < 1 || d.month > 12 || d.hour > 23 || d.minute > 59 || d.second > 60 {
		return time.Time{}
	}
	zone := time.UTC
	if d.offset != 0 {
		zone = time.FixedZone("", d.offset)
	}
	date := time.Date(d.year, time.Month(d.month), d.day, d.hour, d.minute, min(d.second, 59), 0, zone)
	if date.Day() != d.day || int(date.Month()) != d.month {
		return time.Time{}
	}
	return date
}

func (d *dateFields) read(word string) {
	n, rest := cutNumber(word)
	digits := len(word) - len(rest)
	switch {
	case word[0] == '+' || word[0] == '-':
		d.readOffset(word)
	case digits == 0:
		d.readName(word)
	case rest == "" || rest == ".":
		d.readNumber(n, digits)
	case rest[0] == ':' || rest[0] == '.' && d.year != 0:
		d.readTime(word)
	case d.year == 0:
		d.readJoined(word)
	}
}

func (d *dateFields) readNumber(n, digits int) {
	switch {
	case d.day == 0 && digits <= 2:
		d.day = n
	case d.year != 0:
	case digits <= 2 && n < 50: // RFC 5322, section 4.3
		d.year = 2000 + n
	case digits <= 3:
		d.year = 1900 + n
	default:
		d.year = n
	}
}

// readJoined reads 2026-01-05, with or without a time, 5-Jan-2026 and 5.1.2026.
func (d *dateFields) readJoined(word string) {
	pieces := strings.SplitN(strings.ReplaceAll(strings.Replace(word, ".", "-", 2), "/", "-"), "-", 3)
	first, _ := cutNumber(pieces[0])
	if len(pieces) < 3 {
		d.readNumber(first, 1) // as in "5th"
		return
	}
	if d.month, _ = cutNumber(pieces[1]); d.month == 0 {
		d.month = monthNumber(pieces[1])
	}
	last, rest := cutNumber(pieces[2])
	if len(pieces[0]) == len("2006") {
		d.year, d.day = first, last
	} else {
		d.day = first
		if d.month > 12 {
			d.day, d.month = d.month, d.day
		}
		d.readNumber(last, len(pieces[2])-len(rest))
	}
	if strings.HasPrefix(rest, "T") {
		d.readTime(strings.Replace(word[strings.LastIndexByte(word, 'T')+1:], ",", ".", 1))
	}
}

func (d *dateFields) readTime(word string) {
	if d.hasTime {
		return
	}
	d.hasTime = true
	var clock [4]int // The last is a fraction of a second.
	for i := range clock {
		clock[i], word = cutNumber(word)
		if word == "" || word[0] != ':' && word[0] != '.' {
			break
		}
		word = word[1:]
	}
	d.hour, d.minute, d.second = clock[0], clock[1], clock[2]
	if word != "" {
		d.readName(word)
	}
}

func (d *dateFields) readName(word string) {
	if sign := strings.IndexAny(word, "+-"); sign >= 0 {
		d.readOffset(word[sign:])
		return
	}
	if !d.hasTime || d.month == 0 {
		// The last such word wins, since a weekday such as "mardi" can look like a month.
		if month := monthNumber(word); month != 0 {
			d.month = month
		}
		return
	}
	switch word = strings.ToUpper(word); {
	case word == "AM" && d.hour == 12:
		d.hour = 0
	case word == "PM" && d.hour < 12:
		d.hour += 12
	case !d.hasOffset && zoneHours(word) != 0:
		d.offset = zoneHours(word) * 3600
	}
}

// readOffset reads +0100, +01:00 and +1.
func (d *dateFields) readOffset(word string) {
	hours, rest := cutNumber(word[1:])
	minutes, _ := cutNumber(strings.TrimPrefix(rest, ":"))
	if len(word)-len(rest) > len("+01") {
		hours, minutes = hours/100, hours%100
	}
	if d.hasOffset || hours > 23 || minutes > 59 {
		return
	}
	d.offset, d.hasOffset = hours*3600+minutes*60, true
	if word[0] == '-' {
		d.offset = -d.offset
	}
}

func monthNumber(word string) int {
	const names = "janfebmaraprmayjunjulaugsepoctnovdec"
	for at := 0; at < len(names) && len(word) >= 3; at += 3 {
		if strings.EqualFold(word[:3], names[at:at+3]) {
			return at/3 + 1
		}
	}
	return 0
}

func zoneHours(name string) int {
	switch name {
	case "PST":
		return -8
	case "PDT", "MST":
		return -7
	case "MDT", "CST":
		return -6
	case "CDT", "EST":
		return -5
	case "EDT":
		return -4
	case "BST", "CET", "MET", "WEST":
		return 1
	case "CEST", "MEST", "EET":
		return 2
	case "EEST", "MSK":
		return 3
	case "JST", "KST":
		return 9
	case "AEST":
		return 10
	case "AEDT":
		return 11
	}
	return 0
}

// cutNumber reads leading digits. Too many of them give the largest int.
func cutNumber(text string) (n int, rest string) {
	end := 0
	for end < len(text) && text[end] >= '0' && text[end] <= '9' {
		end++
	}
	if end > 0 {
		n, _ = strconv.Atoi(text[:end])
	}
	return n, text[end:]
}

func withoutComments(text string) string {
	if !strings.Contains(text, "(") {
		return text
	}
	out, depth := make([]byte, 0, len(text)), 0
	for i := range len(text) {
		switch c := text[i]; {
		case c == '(':
			depth++
		case c == ')' && depth > 0:
			depth--
		case depth == 0:
			out = append(out, c)
		}
	}
	return string(out)
}
