package ingest

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/calendar"
)

// meetingIndex finds what was last said of a meeting, in the change that is being built or in the store.
type meetingIndex struct {
	store   *db.Store
	account db.Account
	change  *db.Change
}

// identify gives a meeting its ids and its exact original start, and returns its history.
func (x meetingIndex) identify(ctx context.Context, told *event.Invitation) (history meetingHistory, err error) {
	if told.Occurrence.IsZero() {
		told.ThisAndFuture = false
	} else {
		told.SeriesID, history.series, err = x.byUID(ctx, told.UID, time.Time{})
		if err != nil {
			return history, err
		}
		history.lastRange, err = x.byID(ctx, x.account.MeetingRangeID(told.SeriesID))
		if err != nil {
			return history, err
		}
	}
	if history.series != nil {
		told.Occurrence = calendar.OriginalStart(history.series, told)
	}
	told.OccurrenceDay = time.Time{}
	told.ID, history.known, err = x.byUID(ctx, told.UID, told.Occurrence)
	return history, err
}

// byUID returns a meeting's id, and its latest invitation or nil.
func (x meetingIndex) byUID(ctx context.Context, uid string, occurrence time.Time) (id string, latest *event.Invitation, err error) {
	// A store of an earlier release may know the meeting by its UID as written. It keeps that id.
	for _, spelling := range slices.Compact([]string{uid, calendar.CanonicalUID(uid)}) {
		id = x.account.MeetingID(spelling, occurrence)
		latest, err = x.byID(ctx, id)
		if latest != nil || err != nil {
			break
		}
	}
	return id, latest, err
}

func (x meetingIndex) byID(ctx context.Context, id string) (*event.Invitation, error) {
	for _, repeated := range slices.Backward(x.change.Meetings) {
		if repeated.ID == id {
			return &repeated.Invitation, nil
		}
	}
	for _, entry := range slices.Backward(x.change.Entries) {
		if x.isStoredUnder(entry.Invitation, id) {
			return entry.Invitation, nil
		}
	}
	stored, err := x.store.Meeting(ctx, id)
	if errors.Is(err, db.ErrNotFound) {
		return nil, nil
	}
	return &stored.Invitation, err
}

func (x meetingIndex) isStoredUnder(told *event.Invitation, id string) bool {
	return told != nil && (told.ID == id || told.ThisAndFuture && x.account.MeetingRangeID(told.SeriesID) == id)
}
