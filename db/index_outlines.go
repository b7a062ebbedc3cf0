package db

import (
	"context"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// outlineText is how much of a subject or a Message-ID an outline keeps.
const outlineText = 256

// Outline is enough of an indexed message to tell it from others. It is small
// whatever the message's header holds.
type Outline struct {
	// All but Stored are as in Message.
	Key, Fingerprint, Reference int64
	Twin                        int
	Missing, Deleted            time.Time
	Placements                  []Placement
	Heading
	Evidence
	Date time.Time
	// Stored is how many bytes the whole message takes in the index.
	Stored int64
}

// Heading is what a reader would tell a message by. Its texts may be cut short.
type Heading struct {
	Subject, EmailMessageID, GmailMessageID string
	Received                                time.Time
	Size                                    int64
	Truncated                               bool
}

// HeadingOf returns a heading that shares no memory with m.
func HeadingOf(m *event.Message) Heading {
	cut := func(text string) string { return strings.Clone(text[:min(len(text), outlineText)]) }
	return Heading{cut(m.Subject), cut(m.EmailMessageID), cut(m.GmailMessageID), m.Received, m.Size, m.Truncated}
}

// Outlines returns the outlines of the messages that have these keys.
func (s *Store) Outlines(ctx context.Context, keys []int64) ([]*Outline, error) {
	return readOutlines(s.read(ctx), `WHERE id IN (?...)`, sqldb.List(keys))
}

// MissingOutlines is MissingMessages for outlines.
func (s *Store) MissingOutlines(ctx context.Context, account Account, limit int) ([]*Outline, error) {
	first, last := account.messageKeys()
	return readOutlines(s.read(ctx), whereMissing, first, last, limit)
}

func readOutlines(r sqldb.Runner, where string, args ...any) ([]*Outline, error) {
	var (
		found            []*Outline
		keys             sqldb.List
		byKey            = map[int64]*Outline{}
		row              Outline
		missing, deleted int64
		summary          string
	)
	err := r.Query(`SELECT id, fingerprint, reference, twin, missing, deleted, summary, alias, header_hash, body_hash FROM messages `+where, args...).Each(func() error {
		var m event.Message
		err := decode(summary, func(r *record) { r.heading(&m) })
		o := new(row)
		o.Missing, o.Deleted, o.Heading, o.Stored = fromMicros(missing), fromMicros(deleted), HeadingOf(&m), int64(len(summary))
		o.Date = m.Date
		found, keys, byKey[o.Key] = append(found, o), append(keys, o.Key), o
		return err
	}, &row.Key, &row.Fingerprint, &row.Reference, &row.Twin, &missing, &deleted, &summary, &row.Alias, &row.HeaderHash, &row.BodyHash)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	var p Placement
	return found, r.Query(`SELECT folder, uid, message, flags FROM placements WHERE message IN (?...) ORDER BY message, folder`, keys).Each(func() error {
		byKey[p.Message].Placements = append(byKey[p.Message].Placements, p)
		return nil
	}, &p.Folder, &p.UID, &p.Message, &p.Flags)
}
