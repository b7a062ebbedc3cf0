package db

import (
	"time"

	"github.com/imaphook/imaphook/event"
)

// invitation has the fields of the first release that stored invitations, and cannot grow.
func (r *record) invitation(v *event.Invitation) {
	r.text(&v.ID, &v.Method, &v.UID, &v.Recurrence, &v.Summary, &v.Description, &v.Location, &v.Status)
	sequence := int64(v.Sequence)
	r.number(&sequence)
	if r.reading {
		v.Sequence = int(sequence)
	}
	r.seconds(&v.Occurrence, &v.Start, &v.End)
	r.booleans(&v.AllDay)
	r.address(&v.Organizer)
	repeated(r, &v.Attendees, (*record).attendee)
}

func (r *record) attendee(a *event.Attendee) { r.text(&a.Email, &a.Name, &a.Status) }

// invitationAdditions has the fields that came later. It follows all the fields that its
// record had before them. v may be nil.
func (r *record) invitationAdditions(v *event.Invitation) {
	if v == nil {
		return
	}
	r.optionalSeconds(&v.Stamp)
	r.text(&v.SeriesID, &v.TimeZone)
	r.booleans(&v.ThisAndFuture)
	for _, dates := range [...]*[]time.Time{&v.AddedDates, &v.ExcludedDates} {
		repeated(r, dates, func(r *record, date *time.Time) { r.seconds(date) })
	}
	repeated(r, &v.RemovedAttendees, (*record).attendee)
	repeated(r, &v.Others, (*record).nestedInvitation)
}

// wholeInvitation is meetings.invitation.
func (r *record) wholeInvitation(v *event.Invitation) {
	r.invitation(v)
	r.invitationAdditions(v)
}

// nestedInvitation stores an invitation as a record of its own, so that it too can grow at its end.
func (r *record) nestedInvitation(v *event.Invitation) {
	layout := func(r *record) { r.wholeInvitation(v) }
	var nested string
	if !r.reading {
		nested = string(encode(layout))
	}
	r.text(&nested)
	if r.reading && decode(nested, layout) != nil {
		r.damaged = true
	}
}
