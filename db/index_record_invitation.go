package db

import "github.com/imaphook/imaphook/event"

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
	repeated(r, &v.Attendees, func(r *record, a *event.Attendee) { r.text(&a.Email, &a.Name, &a.Status) })
}

// invitationAdditions has the fields that came later. It follows all the fields that its
// record had before them. v may be nil.
func (r *record) invitationAdditions(v *event.Invitation) {
	if v != nil {
		r.optionalSeconds(&v.Stamp)
	}
}
