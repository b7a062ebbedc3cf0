package db

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Need is something that a watcher does only if it is asked to.
type Need string

// The needs. With NeedPush, an account keeps its connection even if all its webhooks accept a delay.
const (
	NeedFlags    Need = "flags"
	NeedMeetings Need = "meetings"
	NeedContacts Need = "contacts"
	NeedSenders  Need = "senders"
	NeedPush     Need = "push"
)

// Interest is a Need of someone who reads the event log.
type Interest struct {
	// Account is an account's Number, or zero for all accounts.
	Account int64
	Need    Need
	// Folder, with NeedPush, names a folder whose changes are wanted promptly.
	Folder string
}

// Interests stores each Interest until a time.
type Interests struct{ store *Store }

// NewInterests returns the store's Interests.
func NewInterests(s *Store) Interests { return Interests{s} }

// Expiry returns when an interest ends, which is the zero time if it is not stored.
func (i Interests) Expiry(ctx context.Context, of Interest) (time.Time, error) {
	var expires int64
	err := i.store.read(ctx).Query(`SELECT coalesce(max(expires), 0) FROM interests WHERE account = ? AND need = ? AND folder = ?`,
		of.Account, string(of.Need), storableText(of.Folder)).One(&expires)
	return fromMicros(expires), err
}

// Extend makes each interest last at least until its time. With announce, it raises the Revision, so that
// daemons read the interests again at once.
func (i Interests) Extend(ctx context.Context, interests map[Interest]time.Time, announce bool) error {
	// Rows that are always locked in one order cannot make a deadlock.
	ordered := slices.SortedFunc(maps.Keys(interests), func(a, b Interest) int {
		return cmp.Or(cmp.Compare(a.Account, b.Account), cmp.Compare(a.Need, b.Need), cmp.Compare(a.Folder, b.Folder))
	})
	return i.store.write(ctx, func(tx sqldb.Runner) error {
		for _, each := range ordered {
			err := tx.Exec(`INSERT INTO interests (account, need, folder, expires) VALUES (?, ?, ?, ?)
				ON CONFLICT (account, need, folder) DO UPDATE SET expires = excluded.expires WHERE excluded.expires > interests.expires`,
				each.Account, string(each.Need), storableText(each.Folder), micros(interests[each]))
			if err != nil {
				return err
			}
		}
		if !announce {
			return nil
		}
		return signalOutbox(tx)
	})
}

// InForce returns the interests that have not ended by now, always in the same order.
func (i Interests) InForce(ctx context.Context, now time.Time) (found []Interest, err error) {
	var row Interest
	err = i.store.read(ctx).Query(`SELECT account, need, folder FROM interests WHERE expires > ? ORDER BY account, need, folder`, micros(now)).Each(func() error {
		found = append(found, row)
		return nil
	}, &row.Account, &row.Need, &row.Folder)
	return found, err
}
