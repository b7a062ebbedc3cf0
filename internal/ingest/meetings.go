package ingest

import (
	"context"
	"fmt"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// mostRepeated is how many bytes of description the meetings in one CANCEL take from what was
// known of them. A small message could otherwise store a long text a hundred times.
const mostRepeated = 1 << 20

// announceMeeting adds an event for each meeting that new mail invites to, changes or cancels.
// It adds none for an attendee's answer, an outdated invitation, or the same invitation again.
func announceMeeting(ctx context.Context, store *db.Store, account db.Account, change *db.Change, m *Candidate, e event.Event) error {
	if !slices.Contains([]string{"REQUEST", "ADD", "CANCEL"}, m.Details.Invitation.Method) {
		return nil
	}
	meetings := meetingIndex{store: store, account: account, change: change}
	// current has the meetings for which this message is not outdated. The exceptions that
	// come with such a series belong to it, whatever their own SEQUENCE.
	current := map[string]bool{}
	repeated := 0
	for _, told := range meetingsIn(m) {
		history, err := meetings.identify(ctx, &told)
		if err != nil {
			return err
		}
		if history.hasNewer(&told) || !current[told.SeriesID] && history.seriesHasNewer(&told) {
			continue
		}
		current[told.ID] = true
		if told.Method == "CANCEL" {
			own := told.Description
			told = applyCancel(told, history.describe(&told), &m.Message.Message)
			repeated += len(told.Description) - len(own)
			if repeated > mostRepeated {
				told.Description = own
			}
		}
		switch kind := history.eventFor(&told); {
		case kind != "":
			change.Meetings = slices.DeleteFunc(change.Meetings, func(other db.Meeting) bool { return other.ID == told.ID })
			e.Invitation = &told
			announce(change, m.Message, kind, e)
		case told.Stamp.After(history.known.Stamp):
			// A repetition has no event, but its DTSTAMP outdates all that was written before it.
			change.Meetings = append(change.Meetings, db.Meeting{Invitation: told, MessageID: m.ID})
		}
	}
	return nil
}

// meetingsIn returns a copy of each meeting in a message.
func meetingsIn(m *Candidate) []event.Invitation {
	meetings := append([]event.Invitation{*m.Details.Invitation}, m.Details.Invitation.Others...)
	meetings[0].Others = nil
	for i := range meetings {
		told := &meetings[i]
		switch {
		case told.UID != "":
		case i == 0 || !told.Occurrence.IsZero():
			told.UID = m.ID
		default:
			told.UID = fmt.Sprint(m.ID, "-", i)
		}
		// ADD gives a series one more meeting, and leaves the rest as it is (RFC 5546, section 3.2.4).
		if told.Method == "ADD" && told.Occurrence.IsZero() {
			told.Occurrence = told.Start
		}
	}
	return meetings
}
