package db

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// messageBits is how much of a message's key counts messages. The rest is the
// account's number, so an account's messages lie together, in order of indexing.
const messageBits = 36

// Message is a message in the index. It holds no bodies.
type Message struct {
	// Key is zero until the message is committed.
	Key int64
	// Folders and Flags follow from Placements, or are the last known ones.
	event.Message
	Placements []Placement

	// Fingerprint, Reference and Thread are hashes: of the message's identity,
	// its Message-ID and its thread's. Twin tells identical messages apart.
	Fingerprint int64
	Twin        int
	Reference   int64
	Thread      int64
	Evidence

	// Settled is set once the message can no longer be new mail.
	Settled bool
	// Missing is when it left its last folder, and Deleted when it was then
	// found to be nowhere.
	Missing time.Time
	Deleted time.Time
}

// Evidence is what a watcher has learned about a message's identity, beside the
// Fingerprint from which its id is made. Each hash is zero if it is unknown.
type Evidence struct {
	// Alias is the message's present fingerprint, if its server has changed its id or its header.
	Alias int64
	// HeaderHash is set for a message that is known by its server's id.
	HeaderHash int64
	BodyHash   int64
}

// Placement is a message's place in a folder.
type Placement struct {
	Folder int64
	UID    uint32
	// Message is the message's Key.
	Message int64
	// Flags are sorted, with a space between them.
	Flags string
}

// AccountNumber returns the number of a stored message's account.
func (m *Message) AccountNumber() int64 { return m.Key >> messageBits }

func (a Account) messageKeys() (first, last int64) {
	return a.Number << messageBits, (a.Number+1)<<messageBits - 1
}

const selectMessages = `SELECT id, fingerprint, twin, reference, thread, settled, missing, deleted, summary,
	alias, header_hash, body_hash FROM messages `

// readMessages runs a query that starts with selectMessages.
func readMessages(r sqldb.Runner, query string, args ...any) ([]*Message, error) {
	var (
		found            []*Message
		row              Message
		missing, deleted int64
		summary          string
	)
	err := r.Query(query, args...).Each(func() error {
		m := new(row)
		m.Missing, m.Deleted = fromMicros(missing), fromMicros(deleted)
		found = append(found, m)
		defer m.Identify()
		return decode(summary, func(r *record) { r.summary(&m.Message) })
	}, &row.Key, &row.Fingerprint, &row.Twin, &row.Reference, &row.Thread, &row.Settled, &missing, &deleted, &summary,
		&row.Alias, &row.HeaderHash, &row.BodyHash)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return found, readPlacements(r, found)
}

func readPlacements(r sqldb.Runner, messages []*Message) error {
	keys := make(sqldb.List, len(messages))
	byKey := make(map[int64]*Message, len(messages))
	for i, m := range messages {
		keys[i], byKey[m.Key] = m.Key, m
	}
	var (
		p Placement
		f event.Folder
	)
	return r.Query(`
		SELECT p.folder, p.uid, p.message, p.flags, f.name, f.role, f.prefix
		FROM placements p JOIN folders f ON f.id = p.folder
		WHERE p.message IN (?...) ORDER BY p.message, p.folder`, keys,
	).Each(func() error {
		m := byKey[p.Message]
		if len(m.Placements) == 0 {
			m.Folders, m.Flags = nil, strings.Fields(p.Flags)
		}
		m.Placements = append(m.Placements, p)
		if !slices.Contains(m.Folders, f) {
			m.Folders = append(m.Folders, f)
		}
		return nil
	}, &p.Folder, &p.UID, &p.Message, &p.Flags, &f.Name, &f.Role, &f.Prefix)
}

// MessagesByKey returns the messages that have these keys.
func (s *Store) MessagesByKey(ctx context.Context, keys []int64) ([]*Message, error) {
	return readMessages(s.read(ctx), selectMessages+`WHERE id IN (?...)`, sqldb.List(keys))
}

// MessagesByFingerprint returns the messages that have these fingerprints.
func (s *Store) MessagesByFingerprint(ctx context.Context, fingerprints []int64) ([]*Message, error) {
	return readMessages(s.read(ctx), selectMessages+`WHERE fingerprint IN (?...)`, sqldb.List(fingerprints))
}

// MissingMessages returns messages that have left their last folder and are
// not yet known to be deleted.
func (s *Store) MissingMessages(ctx context.Context, account Account, limit int) ([]*Message, error) {
	first, last := account.messageKeys()
	return readMessages(s.read(ctx), selectMessages+whereMissing, first, last, limit)
}

const whereMissing = `WHERE missing > 0 AND deleted = 0 AND id BETWEEN ? AND ? ORDER BY id LIMIT ?`

// Messages returns an account's messages, latest indexed first, from the one
// before the given Key, or from the end if that is 0. Deleted ones are left out.
func (s *Store) Messages(ctx context.Context, account Account, before int64, limit int) ([]*Message, error) {
	first, last := account.messageKeys()
	if before > 0 {
		last = min(last, before-1)
	}
	return readMessages(s.read(ctx), selectMessages+`
		WHERE id BETWEEN ? AND ? AND deleted = 0 ORDER BY id DESC LIMIT ?`, first, last, limit)
}

// CountMessages returns how many of an account's messages are indexed.
func (s *Store) CountMessages(ctx context.Context, account Account) (n int64, err error) {
	err = s.read(ctx).Query(`SELECT coalesce(max(messages), 0) FROM posted WHERE account = ?`, account.Number).One(&n)
	return n, err
}

// Message returns the message with this message_id, or the one that holds this
// file_id, of whichever account.
func (s *Store) Message(ctx context.Context, id string) (*Message, error) {
	fingerprint, tail, ok := parseID(id)
	if !ok {
		return nil, ErrNotFound
	}
	found, err := readMessages(s.read(ctx), selectMessages+`WHERE fingerprint = ? AND twin = ?`, fingerprint, tail>>fileBits)
	if err != nil {
		return nil, err
	}
	if len(found) == 0 || int(tail%(1<<fileBits)) > len(found[0].Files) {
		return nil, ErrNotFound
	}
	return found[0], nil
}

// Placements returns a folder's placements below a UID, highest first. A UID of
// 0 stands for the folder's end.
func (s *Store) Placements(ctx context.Context, folder int64, below uint32, limit int) ([]Placement, error) {
	if below == 0 {
		below = math.MaxUint32
	}
	return queryPlacements(s.read(ctx), folder,
		`SELECT uid, message, flags FROM placements WHERE folder = ? AND uid < ? ORDER BY uid DESC LIMIT ?`, folder, below, limit)
}

// PlacementsAt returns those of a folder's placements that have these UIDs.
func (s *Store) PlacementsAt(ctx context.Context, folder int64, uids []int64) ([]Placement, error) {
	return queryPlacements(s.read(ctx), folder,
		`SELECT uid, message, flags FROM placements WHERE folder = ? AND uid IN (?...)`, folder, sqldb.List(uids))
}

func queryPlacements(r sqldb.Runner, folder int64, query string, args ...any) ([]Placement, error) {
	var found []Placement
	p := Placement{Folder: folder}
	err := r.Query(query, args...).Each(func() error {
		found = append(found, p)
		return nil
	}, &p.UID, &p.Message, &p.Flags)
	return found, err
}
