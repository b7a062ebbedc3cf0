package db

import (
	"context"
	"math"
	"strconv"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Meeting is what the latest event about a meeting said.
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
	return m, decode(stored, func(r *record) { r.invitation(&m.Invitation) })
}

// saveMeetings stores what entries say of meetings. Retention counts from a meeting's
// end, or from now if that is later. A series is kept until it is cancelled.
func saveMeetings(tx sqldb.Runner, account Account, entries []Entry) error {
	for i := range entries {
		told := entries[i].Invitation
		if told == nil {
			continue
		}
		ends := micros(time.Now())
		if told.Status != "cancelled" {
			ends = max(ends, micros(told.Start), micros(told.End))
			if told.Recurrence != "" {
				ends = math.MaxInt64
			}
		}
		hash, _, _ := parseID(told.ID)
		err := tx.Exec(`
			INSERT INTO meetings (id, account, message, ends, invitation) VALUES (?, ?, ?, ?, ?)
			ON CONFLICT (id) DO UPDATE SET message = excluded.message, ends = excluded.ends, invitation = excluded.invitation`,
			hash, account.Number, entries[i].Of.ID, ends, encode(func(r *record) { r.invitation(told) }))
		if err != nil {
			return err
		}
	}
	return nil
}
