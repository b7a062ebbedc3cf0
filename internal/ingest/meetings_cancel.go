package ingest

import (
	"cmp"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/calendar"
)

// applyCancel returns the meeting as a CANCEL leaves it. before is nil if the meeting is not known.
func applyCancel(cancel event.Invitation, before *event.Invitation, m *event.Message) event.Invitation {
	if before == nil {
		before = &event.Invitation{Status: "confirmed"}
	}
	meeting := withDetailsOf(cancel, before)
	if uninvitesOthers(&cancel, before, m) {
		meeting.Status = before.Status
		meeting.Attendees = without(before.Attendees, cancel.Attendees)
		meeting.RemovedAttendees = cancel.Attendees
	}
	return meeting
}

// withDetailsOf fills in what a CANCEL leaves out. It need only name the meeting (RFC 5546, section 3.2.5).
func withDetailsOf(cancel event.Invitation, before *event.Invitation) event.Invitation {
	// Exchange puts "Canceled: ", in the organizer's language, before the summary.
	if cancel.Summary == "" || strings.HasSuffix(cancel.Summary, ": "+before.Summary) {
		cancel.Summary = before.Summary
	}
	cancel.Description = cmp.Or(cancel.Description, before.Description)
	cancel.Location = cmp.Or(cancel.Location, before.Location)
	cancel.Organizer = cmp.Or(cancel.Organizer, before.Organizer)
	if cancel.Start.IsZero() {
		cancel.Start = before.Start
		cancel.End = before.End
		cancel.AllDay = before.AllDay
		cancel.TimeZone = before.TimeZone
	} else if cancel.Start.Equal(before.Start) && cancel.End.Equal(cancel.Start) {
		cancel.End = before.End
	}
	cancel.Recurrence = cmp.Or(cancel.Recurrence, before.Recurrence)
	if cancel.AddedDates == nil && cancel.ExcludedDates == nil {
		cancel.AddedDates = before.AddedDates
		cancel.ExcludedDates = before.ExcludedDates
	}
	if cancel.Attendees == nil {
		cancel.Attendees = before.Attendees
	}
	return cancel
}

// uninvitesOthers reports whether a CANCEL only removes attendees other than the account, so
// that for the account the meeting still takes place.
func uninvitesOthers(cancel, before *event.Invitation, m *event.Message) bool {
	organizer := []event.Attendee{{Address: cmp.Or(cancel.Organizer, before.Organizer)}}
	invited := without(before.Attendees, organizer)
	someoneRemains := len(without(invited, cancel.Attendees)) > 0
	switch {
	case len(cancel.RemovedAttendees) == 0:
		// Exchange gives a removal the STATUS of a cancellation, but lists only those who are
		// removed, and sends it only to them (MS-OXOCAL, section 3.1.4.9.1.1).
		return m.Outgoing && calendar.IsFromExchange(cancel.UID) && len(cancel.Attendees) > 0 && someoneRemains
	case len(invited) > 0 && !someoneRemains:
		// Many programs leave STATUS out of a cancellation for everybody.
		return false
	case m.Outgoing:
		return true
	}
	// The account may be known to the organizer by another address than its own, so To and Cc
	// stand for it unless one of them, or an attendee, has the address that the mail came for.
	addresses := slices.Concat(m.To, m.Cc)
	isRecipient := func(a event.Address) bool { return strings.EqualFold(a.Email, m.Recipient) }
	if slices.ContainsFunc(addresses, isRecipient) || slices.ContainsFunc(invited, func(a event.Attendee) bool { return isRecipient(a.Address) }) {
		addresses = []event.Address{{Email: m.Recipient}}
	}
	var recipients []event.Attendee
	for _, address := range addresses {
		recipients = append(recipients, event.Attendee{Address: address})
	}
	recipients = without(recipients, organizer)
	return len(recipients) > 0 && len(without(recipients, cancel.Attendees)) == len(recipients)
}

// without returns the attendees whose address is not among those removed.
func without(attendees, removed []event.Attendee) (remaining []event.Attendee) {
	isRemoved := make(map[string]bool, len(removed))
	for _, attendee := range removed {
		isRemoved[strings.ToLower(attendee.Email)] = true
	}
	for _, attendee := range attendees {
		if !isRemoved[strings.ToLower(attendee.Email)] {
			remaining = append(remaining, attendee)
		}
	}
	return remaining
}
