package db

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// DueQuery picks the deliveries that a queue should send next.
type DueQuery struct {
	Webhook int64
	Lane    Lane
	Now     time.Time
	// Except holds the IDs of the deliveries that the queue already has.
	Except []int64
	// Backwards starts from the end of the lane.
	Backwards bool
	Limit     int
}

// Due is [Store.Due].
func (o LazyOutbox) Due(ctx context.Context, q DueQuery) (due []Delivery, next time.Time, err error) {
	const lane = `WHERE webhook = ? AND state = 'waiting' AND lane = ? `
	order := `ORDER BY due, id LIMIT ?`
	if q.Backwards {
		order = `ORDER BY due DESC, id DESC LIMIT ?`
	}
	due, err = readDeliveries(o.store.read(ctx), selectDeliveries+lane+`AND due <= ? AND id NOT IN (?...) AND `+stillToSend+` `+order,
		q.Webhook, int64(q.Lane), micros(q.Now), sqldb.List(q.Except), q.Limit)
	if err != nil || len(due) == q.Limit || q.Lane == LaneUntried || q.Lane == LaneHistory {
		return due, time.Time{}, err
	}
	var at int64
	err = o.store.read(ctx).Query(`SELECT due FROM deliveries `+lane+`AND due > ? ORDER BY due LIMIT 1`,
		q.Webhook, int64(q.Lane), micros(q.Now)).One(&at)
	if errors.Is(err, ErrNotFound) {
		err = nil
	}
	return due, fromMicros(at), err
}

// inOrder is the condition of the index ordered_deliveries.
const inOrder = `state = 'waiting' AND ordered AND lane <> 3`

// orderedHeads finds the earliest waiting delivery of each account of an ordered webhook.
// Its arguments are the webhook and, twice, the IDs of deliveries to pass over.
const orderedHeads = `
	WITH RECURSIVE heads (id) AS (
		SELECT (SELECT id FROM deliveries WHERE webhook = ? AND ` + inOrder + ` AND id NOT IN (?...) ORDER BY account, id LIMIT 1)
		UNION ALL
		SELECT (SELECT id FROM deliveries WHERE webhook = d.webhook AND account > d.account AND ` + inOrder + ` AND id NOT IN (?...) ORDER BY account, id LIMIT 1)
		FROM heads JOIN deliveries d ON d.id = heads.id
	)`

// Heads is [Store.Heads].
func (o LazyOutbox) Heads(ctx context.Context, q DueQuery) (due []Delivery, next time.Time, err error) {
	type head struct{ id, lane, due int64 }
	var (
		heads []head
		h     head
	)
	err = o.store.read(ctx).Query(orderedHeads+`
		SELECT d.id, d.lane, d.due FROM heads JOIN deliveries d ON d.id = heads.id WHERE d.account NOT IN (?...)`,
		q.Webhook, sqldb.List{}, sqldb.List{}, sqldb.List(q.Except),
	).Each(func() error {
		if at := fromMicros(h.due); !at.After(q.Now) {
			heads = append(heads, h)
		} else if next.IsZero() || at.Before(next) {
			next = at
		}
		return nil
	}, &h.id, &h.lane, &h.due)
	if err != nil || len(heads) == 0 {
		return nil, next, err
	}
	slices.SortFunc(heads, func(a, b head) int {
		return cmp.Or(cmp.Compare(a.lane, b.lane), cmp.Compare(a.due, b.due), cmp.Compare(a.id, b.id))
	})
	ids := make(sqldb.List, min(q.Limit, len(heads)))
	for i := range ids {
		ids[i] = heads[i].id
	}
	due, err = readDeliveries(o.store.read(ctx), selectDeliveries+`WHERE id IN (?...) ORDER BY lane, due, id`, ids)
	return due, next, err
}

// Line is [Store.Line].
func (o LazyOutbox) Line(ctx context.Context, webhook, account int64, limit int) ([]Delivery, error) {
	return readDeliveries(o.store.read(ctx), selectDeliveries+`WHERE webhook = ? AND account = ? AND `+inOrder+` ORDER BY id LIMIT ?`,
		webhook, account, limit)
}

// Batch is [Store.Batch].
func (o LazyOutbox) Batch(ctx context.Context, batch int64) ([]Delivery, error) {
	return readDeliveries(o.store.read(ctx), selectDeliveries+`WHERE batch = ? AND state = 'waiting' AND batch <> 0 ORDER BY id`, batch)
}

// SealBatch makes deliveries the members of a batch, which from then on is
// tried, and dies, as one.
func (s *Store) SealBatch(ctx context.Context, w Webhook, batch int64, members []int64) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		if err := w.fence(tx); err != nil {
			return err
		}
		return tx.Exec(`
			UPDATE deliveries SET batch = ?, started = (SELECT max(started) FROM deliveries WHERE id IN (?...))
			WHERE id IN (?...)`, batch, sqldb.List(members), sqldb.List(members))
	})
}
