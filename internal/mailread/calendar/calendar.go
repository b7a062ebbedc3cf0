// Package calendar reads the meeting in an iCalendar text (RFC 5545 and 5546).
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

const (
	maxDepth     = 8
	maxLines     = 20_000
	maxAttendees = 1000
	// maxHead bounds a property's name and parameters, on which go-ical takes quadratic time.
	maxHead = 512
)

// Read returns the meeting, or nil if there is none, and whether all of it could
// be read. Of a series with exceptions it gives the series. text is unfolded.
func Read(text string) (invitation *event.Invitation, complete bool) {
	mended, complete := mend(text)
	cal, err := ical.NewDecoder(strings.NewReader(mended)).Decode()
	if err != nil {
		return nil, false
	}
	events := cal.Events()
	if len(events) == 0 {
		return nil, complete
	}
	series := slices.IndexFunc(events, func(e ical.Event) bool { return e.Props.Get(ical.PropRecurrenceID) == nil })
	props := events[max(series, 0)].Props
	invitation = &event.Invitation{
		Method:      strings.ToUpper(textOf(cal.Props, ical.PropMethod)),
		UID:         textOf(props, ical.PropUID),
		Recurrence:  textOf(props, ical.PropRecurrenceRule),
		Summary:     textOf(props, ical.PropSummary),
		Description: textOf(props, ical.PropDescription),
		Location:    textOf(props, ical.PropLocation),
		Status:      cmp.Or(strings.ToLower(textOf(props, ical.PropStatus)), "confirmed"),
	}
	if invitation.Method == "CANCEL" {
		invitation.Status = "cancelled"
	}
	if sequence := props.Get(ical.PropSequence); sequence != nil {
		invitation.Sequence, err = sequence.Int()
	}
	if organizer := props.Get(ical.PropOrganizer); organizer != nil {
		invitation.Organizer = addressOf(organizer)
	}
	attendees := props.Values(ical.PropAttendee)
	for _, attendee := range attendees[:min(len(attendees), maxAttendees)] {
		status := cmp.Or(strings.ToLower(attendee.Params.Get(ical.ParamParticipationStatus)), "needs-action")
		invitation.Attendees = append(invitation.Attendees, event.Attendee{Address: addressOf(&attendee), Status: status})
	}
	timed := setTimes(invitation, props, cal)
	return invitation, complete && timed && err == nil && len(attendees) <= maxAttendees
}

// setTimes reports whether each time that is given could be read.
func setTimes(invitation *event.Invitation, props ical.Props, cal *ical.Calendar) (ok bool) {
	ok = true
	read := func(prop *ical.Prop, days int) time.Time {
		if prop == nil {
			return time.Time{}
		}
		t, sure := instant(prop, days, cal)
		ok = ok && sure
		return t
	}
	start := props.Get(ical.PropDateTimeStart)
	invitation.Start, invitation.End = read(start, 0), read(props.Get(ical.PropDateTimeEnd), 0)
	invitation.Occurrence = read(props.Get(ical.PropRecurrenceID), 0)
	if invitation.Start.IsZero() {
		return ok
	}
	invitation.AllDay = len(start.Value) == len(dateLayout)
	switch duration := props.Get(ical.PropDuration); {
	case !invitation.End.IsZero():
	case duration != nil:
		length, err := duration.Duration()
		// Days are by the calendar, and hours by the clock (RFC 5545, section 3.3.6).
		days, _, _ := strings.Cut(duration.Value, "T")
		whole, _ := (&ical.Prop{Name: ical.PropDuration, Value: days}).Duration()
		invitation.End = read(start, int(whole/(24*time.Hour))).Add(length - whole)
		ok = ok && err == nil
	case invitation.AllDay:
		invitation.End = read(start, 1)
	default:
		invitation.End = invitation.Start
	}
	return ok
}

// textOf unescapes a value. go-ical would cut it at a comma that is not escaped.
func textOf(props ical.Props, name string) string {
	prop := props.Get(name)
	if prop == nil {
		return ""
	}
	return strings.TrimSpace(escapes.Replace(prop.Value))
}

var escapes = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\N`, "\n", `\,`, ",", `\;`, ";")

func addressOf(prop *ical.Prop) event.Address {
	address := event.Address{Email: prop.Params.Get("EMAIL"), Name: strings.Join(prop.Params.Values(ical.ParamCommonName), ",")}
	if scheme, email, _ := strings.Cut(prop.Value, ":"); strings.EqualFold(scheme, "mailto") {
		address.Email = email
	} else if email == "" && strings.Contains(scheme, "@") {
		address.Email = scheme
	}
	return address
}

var propertyHead = regexp.MustCompile(`^[\w-]+(?:;[\w-]+=(?:"[^"]*"|[^";:,]*)(?:,(?:"[^"]*"|[^";:,]*))*)*:`)

// mend drops the lines on which go-ical would fail or panic, and closes the
// components that are left open.
func mend(text string) (mended string, complete bool) {
	var (
		out   strings.Builder
		open  []string
		lines int
	)
	closeTo := func(depth int) {
		for ; len(open) > depth; open = open[:len(open)-1] {
			out.WriteString("END:" + open[len(open)-1] + "\n")
		}
	}
	complete = true
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		lines++
		if lines > maxLines || len(open) > maxDepth {
			break
		}
		head := propertyHead.FindString(line)
		name, _, _ := strings.Cut(strings.ToUpper(strings.TrimSuffix(head, ":")), ";")
		value := strings.TrimSpace(line[len(head):])
		switch {
		case len(open) == 0 && !strings.EqualFold(line, "BEGIN:VCALENDAR"):
		case name == "BEGIN":
			open = append(open, strings.ToUpper(value))
			out.WriteString("BEGIN:" + value + "\n")
		case name == "END" && slices.Contains(open, strings.ToUpper(value)):
			closeTo(slices.Index(open, strings.ToUpper(value)))
			if len(open) == 0 {
				return out.String(), complete
			}
		case strings.HasPrefix(line, "X-"):
		case name == "" || name == "END":
			complete = false
		case len(head) > maxHead: // Thunderbird repeats a whole description in a parameter.
			out.WriteString(name[:min(len(name), maxHead)] + ":" + value + "\n")
			complete = complete && name == ical.PropDescription
		default:
			out.WriteString(head + value + "\n")
		}
	}
	closeTo(0)
	return out.String(), false
}
