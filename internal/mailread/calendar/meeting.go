package calendar

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/emersion/go-ical"

	"github.com/imaphook/imaphook/event"
)

const maxAttendees = 1000

// meeting reads one VEVENT.
func (r *reader) meeting(props ical.Props) event.Invitation {
	meeting := event.Invitation{
		Method:      r.method,
		UID:         textOf(props, ical.PropUID),
		Sequence:    r.sequence(props),
		Recurrence:  textOf(props, ical.PropRecurrenceRule),
		Summary:     textOf(props, ical.PropSummary),
		Description: textOf(props, ical.PropDescription),
		Location:    textOf(props, ical.PropLocation),
		Status:      "confirmed",
		Attendees:   r.attendees(props),
	}
	status := strings.ToLower(textOf(props, ical.PropStatus))
	switch {
	case r.method == "CANCEL", status == "cancelled", status == "canceled":
		meeting.Status = "cancelled"
	case status == "tentative":
		meeting.Status = status
	}
	// A CANCEL without a STATUS uninvites the attendees that it lists (RFC 5546, section 3.2.5).
	if r.method == "CANCEL" && status == "" {
		meeting.RemovedAttendees = meeting.Attendees
	}
	if organizer := props.Get(ical.PropOrganizer); organizer != nil {
		meeting.Organizer = addressOf(organizer)
	}
	r.setTimes(&meeting, props)
	return meeting
}

func (r *reader) sequence(props ical.Props) int {
	text := cmp.Or(textOf(props, ical.PropSequence), textOf(props, exchangeSequence), "0")
	sequence, err := strconv.Atoi(text)
	if err != nil {
		r.incomplete = true
		return 0
	}
	return sequence
}

func (r *reader) attendees(props ical.Props) (attendees []event.Attendee) {
	listed := props.Values(ical.PropAttendee)
	if len(listed) > maxAttendees {
		r.incomplete = true
		listed = listed[:maxAttendees]
	}
	for _, prop := range listed {
		status := strings.ToLower(prop.Params.Get(ical.ParamParticipationStatus))
		// An unknown status counts as NEEDS-ACTION (RFC 5545, section 3.2.12).
		if !slices.Contains([]string{"accepted", "declined", "tentative", "delegated"}, status) {
			status = "needs-action"
		}
		attendees = append(attendees, event.Attendee{Address: addressOf(&prop), Status: status})
	}
	return attendees
}

// parameterEscapes are those of RFC 6868.
var parameterEscapes = strings.NewReplacer("^^", "^", "^'", `"`, "^n", "\n")

func addressOf(prop *ical.Prop) event.Address {
	name := strings.Join(prop.Params.Values(ical.ParamCommonName), ",")
	address := event.Address{Email: prop.Params.Get("EMAIL"), Name: parameterEscapes.Replace(name)}
	if scheme, email, _ := strings.Cut(prop.Value, ":"); strings.EqualFold(scheme, "mailto") {
		address.Email = email
	} else if email == "" && strings.Contains(scheme, "@") {
		address.Email = scheme
	}
	return address
}
