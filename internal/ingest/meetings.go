package ingest

import (
	"context"
	"errors"
	"reflect"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// announceMeeting adds the event of new mail that invites to a meeting, changes it or cancels it.
func announceMeeting(ctx context.Context, store *db.Store, account db.Account, change *db.Change, m *Candidate, e event.Event) error {
	told := *m.Details.Invitation
	if told.UID == "" {
		told.UID = m.ID
	}
	told.ID = account.MeetingID(told.UID, told.Occurrence)
	known, err := latestInvitation(ctx, store, change, told.ID)
	if err != nil {
		return err
	}
	var series *event.Invitation
	if !told.Occurrence.IsZero() {
		series, err = latestInvitation(ctx, store, change, account.MeetingID(told.UID, time.Time{}))
		if err != nil {
			return err
		}
	}
	if kind := meetingEvent(&told, known, series != nil); kind != "" {
		e.Invitation = &told
		announce(change, m.Message, kind, e)
	}
	return nil
}

// latestInvitation returns what was last said of a meeting, in this change or before it, or nil.
func latestInvitation(ctx context.Context, store *db.Store, change *db.Change, id string) (*event.Invitation, error) {
	for _, entry := range slices.Backward(change.Entries) {
		if told := entry.Invitation; told != nil && told.ID == id {
			return told, nil
		}
	}
	stored, err := store.Meeting(ctx, id)
	if errors.Is(err, db.ErrNotFound) {
		return nil, nil
	}
	return &stored.Invitation, err
}

// meetingEvent returns "" for mail that changes nothing: an attendee's answer, an invitation
// that a later one has replaced (RFC 5546, section 2.1.5), or the same invitation again.
func meetingEvent(told, known *event.Invitation, inKnownSeries bool) event.Type {
	switch {
	case told.Method != "REQUEST" && told.Method != "ADD" && told.Method != "CANCEL":
		return ""
	case known == nil && told.Method != "CANCEL" && !inKnownSeries:
		return event.MeetingCreated
	case known != nil && (told.Sequence < known.Sequence || reflect.DeepEqual(told, known)):
		return ""
	}
	return event.MeetingUpdated
}
