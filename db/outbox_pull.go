package db

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// PullQueue leases one webhook's deliveries to consumers, and stores what becomes of them. Any
// process may use it, whichever holds the webhook's queue. Its times are those of the database's
// clock, so that all nodes agree on when a lease ends. If the webhook is gone, the error is ErrNotFound.
type PullQueue struct {
	Store *Store
	// Webhook is a Number.
	Webhook int64
	// Actions are stored with the deliveries that succeed or die.
	Actions Actions
	// NoticeOfDeath, if set, returns the failure notification for the first death since the last success.
	NoticeOfDeath func(reason string) string
	// Announce raises the Revision with each outcome, for a process that cannot otherwise reach the daemons.
	Announce bool
}

// Receipt names one lease of one delivery.
type Receipt struct{ Delivery, Lease int64 }

// PullState is what a consumer must know before it looks for deliveries.
type PullState struct {
	Now time.Time
	// Stopped is set until the webhook is resumed.
	Stopped bool
	// Ordered says that the deliveries can be read in order. See PullQueue.Order.
	Ordered bool
	// Overdue says that a lease has ended without an outcome. See PullQueue.Expire.
	Overdue bool
}

// State reads the PullState.
func (q PullQueue) State(ctx context.Context) (s PullState, err error) {
	var (
		now       int64
		condition Condition
	)
	err = q.Store.read(ctx).Query(`
		SELECT clock.now, coalesce(q.paused, 0) > 0, coalesce(q.state, ''), coalesce(q.ordered, FALSE),
			EXISTS (SELECT 1 FROM deliveries WHERE webhook = w.number AND leased AND due <= clock.now)
		FROM (SELECT NOW_MICROS AS now) clock, webhooks w LEFT JOIN queues q ON q.webhook = w.number WHERE w.number = ?`, q.Webhook,
	).One(&now, &s.Stopped, &condition, &s.Ordered, &s.Overdue)
	s.Now = fromMicros(now)
	s.Stopped = s.Stopped || condition.halts()
	return s, err
}

// Order readies the deliveries to be read in order, as PrepareQueue does when a daemon runs.
func (q PullQueue) Order(ctx context.Context) error {
	return q.Store.changeQueue(ctx, q.Webhook, func(tx sqldb.Runner, _ WebhookState) error { return markOrdered(tx, q.Webhook, true) })
}

// write runs a change while no other can touch the webhook's leases.
func (q PullQueue) write(ctx context.Context, change func(tx sqldb.Runner, now time.Time) error) error {
	return q.Store.write(ctx, func(tx sqldb.Runner) error {
		var now int64
		if err := tx.Query(`SELECT NOW_MICROS FROM webhooks WHERE number = ? FOR UPDATE`, q.Webhook).One(&now); err != nil {
			return err
		}
		return change(tx, fromMicros(now))
	})
}

// PullLease is a lease that has been given on some deliveries.
type PullLease struct {
	Lease int64
	Ends  time.Time
	// Tries has the used attempts of each delivery that was leased, by ID.
	Tries map[int64]int
}

// Lease leases those of some deliveries that are still due and free. It takes them out of any batch.
func (q PullQueue) Lease(ctx context.Context, deliveries []int64, length time.Duration) (g PullLease, err error) {
	err = q.write(ctx, func(tx sqldb.Runner, now time.Time) error {
		var id, tries int64
		g = PullLease{Lease: 1 + rand.Int64N(math.MaxInt64), Ends: now.Add(length), Tries: make(map[int64]int, len(deliveries))}
		return tx.Query(`UPDATE deliveries SET lease = ?, leased = TRUE, lane = 1, due = ?, changed = ?, batch = 0
			WHERE id IN (?...) AND `+unindexedState+` = 'waiting' AND NOT leased AND due <= ? RETURNING id, tries`,
			g.Lease, micros(g.Ends), micros(now), sqldb.List(deliveries), micros(now),
		).Each(func() error {
			g.Tries[id] = int(tries)
			return nil
		}, &id, &tries)
	})
	return g, err
}

// Extend makes leases end after length from now. It returns that time, and the receipts that
// have no lease any more. linksUntil, unless zero, is when the links that were handed out expire.
func (q PullQueue) Extend(ctx context.Context, receipts []Receipt, length time.Duration, linksUntil time.Time) (ends time.Time, stale []Receipt, err error) {
	err = q.write(ctx, func(tx sqldb.Runner, now time.Time) error {
		var held []leasedRow
		if held, stale, err = readReceipts(tx, receipts, leasedRow.isLeased); err != nil {
			return err
		}
		ends = now.Add(length)
		ids := idsOfRows(held)
		if err := tx.Exec(`UPDATE deliveries SET due = ? WHERE id IN (?...)`, micros(ends), ids); err != nil {
			return err
		}
		return noteLinks(tx, []Outcome{{Deliveries: ids, LinksUntil: linksUntil}})
	})
	return ends, stale, err
}

// Release ends leases without using an attempt, and puts their deliveries first in line. It returns
// the receipts that had no lease any more.
func (q PullQueue) Release(ctx context.Context, receipts []Receipt) (stale []Receipt, err error) {
	err = q.write(ctx, func(tx sqldb.Runner, _ time.Time) error {
		var held []leasedRow
		if held, stale, err = readReceipts(tx, receipts, leasedRow.isLeased); err != nil {
			return err
		}
		if err := tx.Exec(`UPDATE deliveries SET leased = FALSE, lane = 0, due = 0 WHERE id IN (?...)`, idsOfRows(held)); err != nil {
			return err
		}
		return q.announce(tx)
	})
	return stale, err
}

func (q PullQueue) announce(tx sqldb.Runner) error {
	if !q.Announce {
		return nil
	}
	return signalOutbox(tx)
}

// OverdueWebhooks returns the Numbers of the webhooks that have a lease which has ended without an outcome.
func (o LazyOutbox) OverdueWebhooks(ctx context.Context) ([]int64, error) {
	return o.store.read(ctx).Query(overdueWebhooks).Numbers()
}

const overdueWebhooks = `SELECT DISTINCT webhook FROM deliveries WHERE leased AND due <= (SELECT NOW_MICROS)`

// leasedRow is a delivery that is leased, or has been.
type leasedRow struct {
	Receipt
	account, tries int64
	state          DeliveryState
	leased         bool
	// began is when its lease did, and happened is the time of its event.
	began, happened int64
}

func (r leasedRow) isLeased() bool { return r.leased }

// readLeasedRows reads the deliveries that a clause picks, and locks them.
func readLeasedRows(tx sqldb.Runner, clause string, args ...any) (found []leasedRow, err error) {
	var r leasedRow
	err = tx.Query(`SELECT id, lease, account, tries, state, leased, changed,
		coalesce((SELECT at FROM events e WHERE e.id = deliveries.id / 1000000), changed) FROM deliveries WHERE `+clause+` FOR UPDATE`, args...,
	).Each(func() error {
		found = append(found, r)
		return nil
	}, &r.Delivery, &r.Lease, &r.account, &r.tries, &r.state, &r.leased, &r.began, &r.happened)
	return found, err
}

// readReceipts returns the deliveries whose latest lease has a receipt here and that are usable, each
// once. The other receipts are stale.
func readReceipts(tx sqldb.Runner, receipts []Receipt, usable func(leasedRow) bool) (current []leasedRow, stale []Receipt, err error) {
	ids := make(sqldb.List, len(receipts))
	matched := make(map[Receipt]bool, len(receipts))
	for i, r := range receipts {
		ids[i] = r.Delivery
		matched[r] = false
	}
	rows, err := readLeasedRows(tx, `id IN (?...)`, ids)
	for _, row := range rows {
		if _, given := matched[row.Receipt]; given && usable(row) {
			matched[row.Receipt] = true
			current = append(current, row)
		}
	}
	for _, r := range receipts {
		if !matched[r] {
			stale = append(stale, r)
		}
	}
	return current, stale, err
}

func idsOfRows(rows []leasedRow) sqldb.List {
	ids := make(sqldb.List, len(rows))
	for i := range rows {
		ids[i] = rows[i].Delivery
	}
	return ids
}
