package db

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Eraser erases accounts while the daemon goes on, in steps that may each be repeated after a kill:
//
//  1. Begin records the erasure. From then on nothing of the account is stored, listed or
//     given to a queue, except the deliveries of account.stopped.
//  2. Empty deletes its mail.
//  3. Finish deletes the rest, once account.stopped is no longer owed.
//  4. Wipe removes what the deleted rows have left in a SQLite store's files.
type Eraser struct{ store *Store }

// NewEraser returns the store's Eraser.
func NewEraser(s *Store) Eraser { return Eraser{s} }

// Erasure is what Begin stores.
type Erasure struct {
	Account Account
	// Webhooks are the ids of those that were made for the account. They are marked as deleted.
	Webhooks []string
	// Stopped are the deliveries of account.stopped. They are not made if it has been sent before.
	Stopped []Route
	// Remembered takes the place of the account's Definition, for the sake of those deliveries.
	Remembered event.Secret
}

// These conditions hide an account from the moment at which its erasure is recorded.
const (
	erasedAccounts = `(SELECT number FROM accounts WHERE erased > 0)`
	// notErased is for a query of events or deliveries.
	notErased = `account NOT IN ` + erasedAccounts
	// notErasedOrStop is for a query of events e.
	notErasedOrStop = `(e.` + notErased + ` OR e.type = 'account.stopped')`
	// stillToSend is the same for a query of deliveries.
	stillToSend = `(` + notErased + ` OR (SELECT type FROM events e WHERE e.id = deliveries.id / 1000000) = 'account.stopped')`
)

// Begin records an erasure, and fences the account's watcher on whichever node. It does
// nothing if the account is erased already, or gone.
func (e Eraser) Begin(ctx context.Context, erasure Erasure) error {
	account := erasure.Account
	return e.store.write(ctx, func(tx sqldb.Runner) error {
		now := micros(time.Now())
		// The origin keeps a file from taking the row up again, and makes other processes reread it.
		n, err := tx.Affect(`
			UPDATE accounts SET erased = ?, deleted = CASE deleted WHEN 0 THEN ? ELSE deleted END,
				origin = 'api', definition = ?, node = NULL, epoch = epoch + 1
			WHERE number = ? AND erased = 0`, now, now, e.store.seal(erasure.Remembered), account.Number)
		if err != nil || n == 0 {
			return err
		}
		// Events that are stored without the account's fence either come before this, or see it.
		if err := excludeEnqueue(tx); err != nil {
			return err
		}
		if err := announceStop(tx, account, erasure.Stopped); err != nil {
			return err
		}
		if err := deleteOfAccount(tx, account, "failures", "grants", "api_tokens", "connect_links"); err != nil {
			return err
		}
		if err := tx.Exec(`DELETE FROM connect_links WHERE owner = ?`, account.Number); err != nil {
			return err
		}
		if err := markDeleted(tx, erasure.Webhooks, now); err != nil {
			return err
		}
		if err := logEdit(tx, AccountKind, account.ID); err != nil {
			return err
		}
		return signalOutbox(tx)
	})
}

// announceStop stores account.stopped unless it has been, and leaves only that fact of the account's health.
func announceStop(tx sqldb.Runner, account Account, routes []Route) error {
	var announced event.Type
	err := tx.Query(`DELETE FROM health WHERE account = ? RETURNING announced`, account.Number).One(&announced)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	err = tx.Exec(`INSERT INTO health (account, connected, announced, last_sync, report) VALUES (?, FALSE, 'account.stopped', 0, '')`, account.Number)
	if err != nil || announced == event.AccountStopped {
		return err
	}
	return logEvents(tx, account, []Entry{{Event: event.Event{Type: event.AccountStopped, AccountID: account.ID}, Routes: routes}})
}

// isErased reports whether an account's erasure has begun, or it is gone.
func isErased(r sqldb.Runner, account int64) (erased bool, err error) {
	err = r.Query(`SELECT NOT EXISTS (SELECT 1 FROM accounts WHERE number = ? AND erased = 0)`, account).One(&erased)
	return erased, err
}

// withoutErased takes an erased account out of a failure notification, which still has to tell
// of its webhook's trouble. It is not wanted if the webhook was deleted with the account.
func withoutErased(r sqldb.Runner, webhook int64, n Notice) (_ Notice, wanted bool, err error) {
	if erased, err := isErased(r, n.Account); err != nil || !erased {
		return n, true, err
	}
	err = r.Query(`SELECT EXISTS (SELECT 1 FROM webhooks WHERE number = ? AND deleted = 0)`, webhook).One(&wanted)
	return Notice{Text: n.Text}, wanted, err
}

// Empty deletes all that the store has of an account whose erasure has begun, except
// account.stopped and its deliveries.
func (e Eraser) Empty(ctx context.Context, account Account) error {
	if err := purger(e).mail(ctx, account, event.AccountStopped); err != nil {
		return err
	}
	return e.store.write(ctx, func(tx sqldb.Runner) error {
		n, err := tx.Affect(`UPDATE accounts SET emptied = TRUE WHERE number = ? AND NOT emptied`, account.Number)
		if err != nil || n == 0 {
			return err
		}
		if err := requestWipe(tx); err != nil {
			return err
		}
		// An ordered queue can now get to account.stopped.
		return signalOutbox(tx)
	})
}

// Erased returns the accounts whose erasure has begun and is not finished.
func (e Eraser) Erased(ctx context.Context) (accounts []Account, err error) {
	var account Account
	err = e.store.read(ctx).Query(`SELECT id, number FROM accounts WHERE erased > 0`).Each(func() error {
		accounts = append(accounts, account)
		return nil
	}, &account.ID, &account.Number)
	return accounts, err
}

// Unfinished returns the erased accounts that have a step to take: those that are to be emptied,
// and those that are empty and owe nothing. Both hold Numbers.
func (e Eraser) Unfinished(ctx context.Context) (toEmpty, toFinish []int64, err error) {
	var (
		number  int64
		emptied bool
		empty   sqldb.List
	)
	err = e.store.read(ctx).Query(`SELECT number, emptied FROM accounts WHERE erased > 0`).Each(func() error {
		if emptied {
			empty = append(empty, number)
		} else {
			toEmpty = append(toEmpty, number)
		}
		return nil
	}, &number, &emptied)
	if err != nil || len(empty) == 0 {
		return toEmpty, nil, err
	}
	// As a subquery, this would make PostgreSQL read all deliveries.
	owing, err := e.store.read(ctx).Query(`SELECT account FROM deliveries
		WHERE account IN (?...) AND id <> -1 AND `+unindexedState+` = 'waiting' AND lane <> 3 ORDER BY account /* replan */`, empty).Numbers()
	if err != nil {
		return nil, nil, err
	}
	for _, number := range empty {
		if _, owes := slices.BinarySearch(owing, number); !owes {
			toFinish = append(toFinish, number)
		}
	}
	return toEmpty, toFinish, nil
}

// Finish purges an erased account, whatever it still owes, with the webhooks that were made for it.
func (e Eraser) Finish(ctx context.Context, account Account, webhooks []Webhook) error {
	for _, w := range webhooks {
		if err := e.store.PurgeWebhook(ctx, w); err != nil {
			return err
		}
	}
	return e.store.PurgeAccount(ctx, account)
}

// Owed reports whether a delivery of an account is waiting or held, and when one was last tried or ended.
func (e Eraser) Owed(ctx context.Context, account Account) (owed bool, last time.Time, err error) {
	var count, changed int64
	err = e.store.read(ctx).Query(`
		SELECT count(*) FILTER (WHERE state IN ('waiting', 'held')), coalesce(max(changed), 0)
		FROM deliveries WHERE account = ? AND id <> -1 /* replan */`, account.Number).One(&count, &changed)
	return count > 0, fromMicros(changed), err
}
