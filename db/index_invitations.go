package db

import (
	"context"
	"math"
	"strconv"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Meeting is what the latest invitation to a meeting said.
type Meeting struct {
	event.Invitation
	AccountID, MessageID string
}

const meetingTail = 1<<fileBits - 2

// MeetingID returns the id of a meeting or series or, given its original start, of
// one meeting of a series.
func (a Account) MeetingID(uid string, occurrence time.Time) string {
	return formatID(a.Hash([]byte("meeting"), []byte(uid), strconv.AppendInt(nil, occurrence.Unix(), 10)), meetingTail)
}

// MeetingRangeID returns the id under which Store.Meeting finds the latest invitation
// of a series that had ThisAndFuture set.
func (a Account) MeetingRangeID(seriesID string) string {
	return formatID(a.Hash([]byte("meeting range"), []byte(seriesID)), meetingTail)
}

// Meeting returns the meeting that has an id, or ErrNotFound.
func (s *Store) Meeting(ctx context.Context, id string) (m Meeting, err error) {
	hash, tail, ok := parseID(id)
	if !ok || tail != meetingTail {
		return m, ErrNotFound
	}
	var stored string
	err = s.read(ctx).Query(`SELECT a.id, m.message, m.invitation FROM meetings m JOIN accounts a ON a.number = m.account WHERE m.id = ?`, hash).
		One(&m.AccountID, &m.MessageID, &stored)
	if err != nil {
		return m, err
	}
	return m, decode(stored, func(r *record) { r.wholeInvitation(&m.Invitation) })
}

// saveMeetings stores what a change says of meetings.
func saveMeetings(tx sqldb.Runner, account Account, c *Change) error {
	for i := range c.Entries {
		entry := &c.Entries[i]
		if entry.Invitation == nil {
			continue
		}
		if err := saveMeeting(tx, account, entry.Of.ID, entry.Invitation); err != nil {
			return err
		}
	}
	for i := range c.Meetings {
		if err := saveMeeting(tx, account, c.Meetings[i].MessageID, &c.Meetings[i].Invitation); err != nil {
			return err
		}
	}
	return nil
}

func saveMeeting(tx sqldb.Runner, account Account, messageID string, told *event.Invitation) error {
	ids := []string{told.ID}
	if told.ThisAndFuture {
		ids = append(ids, account.MeetingRangeID(told.SeriesID))
	}
	stored := encode(func(r *record) { r.wholeInvitation(told) })
	for _, id := range ids {
		hash, _, _ := parseID(id)
		err := tx.Exec(`
			INSERT INTO meetings (id, account, message, ends, invitation) VALUES (?, ?, ?, ?, ?)
			ON CONFLICT (id) DO UPDATE SET message = excluded.message, ends = excluded.ends, invitation = excluded.invitation`,
			hash, account.Number, messageID, retainedFrom(told), stored)
		if err != nil {
			return err
		}
	}
	return nil
}

// retainedFrom returns when a meeting's retention starts to count: at the end of its last date,
// or now if that is later. A series with a rule is kept until it is cancelled.
func retainedFrom(meeting *event.Invitation) int64 {
	now := micros(time.Now())
	switch {
	case meeting.Status == "cancelled":
		return now
	case meeting.Recurrence != "" || meeting.ThisAndFuture:
		return math.MaxInt64
	}
	last := max(now, micros(meeting.Start), micros(meeting.End))
	for _, start := range meeting.AddedDates {
		last = max(last, micros(start.Add(meeting.End.Sub(meeting.Start))))
	}
	return last
}
