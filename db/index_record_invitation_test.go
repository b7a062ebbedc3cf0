package db

import (
	"reflect"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
)

func TestAnInvitationKeepsItsAdditions(t *testing.T) {
	at := func(seconds int64) time.Time { return time.Unix(seconds, 0).UTC() }
	exception := event.Invitation{UID: "u", SeriesID: "s", Occurrence: at(4), ThisAndFuture: true}
	want := event.Invitation{
		UID: "u", Stamp: at(1), TimeZone: "Europe/Berlin", AddedDates: []time.Time{at(2)}, ExcludedDates: []time.Time{at(3), at(5)},
		RemovedAttendees: []event.Attendee{{Status: "accepted"}}, Others: []event.Invitation{exception, {UID: "v"}},
	}
	var got event.Invitation
	stored := encode(func(r *record) { r.wholeInvitation(&want) })
	if err := decode(string(stored), func(r *record) { r.wholeInvitation(&got) }); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
}

func TestAMeetingStoredWithoutAdditionsHasZeroValues(t *testing.T) {
	want := event.Invitation{UID: "u", Sequence: 2, Attendees: []event.Attendee{{Status: "accepted"}}}
	var got event.Invitation
	stored := encode(func(r *record) { r.invitation(&want) })
	if err := decode(string(stored), func(r *record) { r.wholeInvitation(&got) }); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
}
