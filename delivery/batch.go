package delivery

import (
	"context"
	"math"
	"math/rand/v2"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

// maxBatchBytes is the stored size at which a batch is full early.
const maxBatchBytes = 4 << 20

// inBatch reports whether a delivery is the member of a sealed batch.
func (q *Queue) inBatch(d *db.Delivery) bool {
	return d.Batch != 0 && q.format.Batching != format.NoBatches
}

// canBatch reports whether a delivery may be put in a new batch.
func (q *Queue) canBatch(d *db.Delivery) bool {
	return q.opts.Webhook.Batch.MaxSize > 0 && d.Batch == 0 && (d.Deferred || q.nameOf(d) != q.format.Lifecycle)
}

// openBatch is a batch that is still taking members.
type openBatch struct {
	members []db.Delivery
	bytes   int64
}

// add reports whether the batch is now full.
func (b *openBatch) add(q *Queue, d *db.Delivery) bool {
	b.members, b.bytes = append(b.members, *d), b.bytes+d.Size.Event
	if q.needs.stored() {
		b.bytes += d.Size.Content
	}
	return len(b.members) == q.opts.Webhook.Batch.MaxSize || b.bytes >= maxBatchBytes
}

// batchPage makes jobs of a page, in a format that has batches. What fills no
// batch stays in the store until more comes, or the batch timeout has passed.
func (r *dispatcher) batchPage(ctx context.Context, buf *readAhead, page []db.Delivery, now time.Time) error {
	var batches []*openBatch
	open := map[int64]*openBatch{}
	for i := range page {
		d, key := &page[i], int64(0)
		if buf.heads || r.format.Batching == format.PerAccount {
			key = d.Account
		}
		if !r.canBatch(d) {
			if err := r.offerUnbatched(ctx, buf, d); err != nil {
				return err
			}
			continue
		}
		if open[key] == nil {
			open[key] = &openBatch{}
			batches = append(batches, open[key])
		}
		if full, err := r.extend(ctx, buf, open[key], d); err != nil {
			return err
		} else if full {
			r.offerBatch(buf, open[key])
			delete(open, key)
		}
	}
	if len(open) > 0 && r.mayWait(buf, now) {
		return nil
	}
	buf.flushAt = time.Time{}
	for _, b := range batches {
		r.offerBatch(buf, b)
	}
	return nil
}

// extend adds a delivery to a batch or, if ordered, its account's next ones.
func (r *dispatcher) extend(ctx context.Context, buf *readAhead, b *openBatch, d *db.Delivery) (full bool, err error) {
	if !buf.heads {
		return b.add(r.Queue, d), nil
	}
	waiting, err := r.opts.Store.Lazy().Line(ctx, d.Webhook, d.Account, r.opts.Webhook.Batch.MaxSize)
	for i := range waiting {
		if !r.canBatch(&waiting[i]) || b.add(r.Queue, &waiting[i]) {
			return true, nil
		}
	}
	return false, err
}

// mayWait reports whether batches that are not full may wait for more members.
func (r *dispatcher) mayWait(buf *readAhead, now time.Time) bool {
	if r.callbacks.isDown() {
		return false
	}
	if buf.flushAt.IsZero() {
		buf.flushAt = now.Add(r.opts.Webhook.Batch.Timeout)
	}
	if buf.more { // The next page may fill them, unless it would be this one again.
		return len(buf.ready) > 0
	}
	if buf.next.IsZero() || buf.flushAt.Before(buf.next) {
		buf.next = buf.flushAt
	}
	return now.Before(buf.flushAt)
}

func (r *dispatcher) offerBatch(buf *readAhead, b *openBatch) {
	if len(b.members) > 0 {
		r.offer(buf, &job{endpoint: &r.callbacks, members: b.members, unsealed: true})
		b.members = nil
	}
}

// offerUnbatched offers a delivery alone, or with the batch that it was sealed in.
func (r *dispatcher) offerUnbatched(ctx context.Context, buf *readAhead, d *db.Delivery) (err error) {
	if _, offered := r.claimed[d.ID]; offered {
		return nil
	}
	members := []db.Delivery{*d}
	if r.inBatch(d) {
		members, err = r.opts.Store.Lazy().Batch(ctx, d.Batch)
	}
	if len(members) > 0 {
		r.offer(buf, &job{endpoint: &r.callbacks, members: members})
	}
	return err
}

// seal stores a new batch's members, so that every attempt at it has the same
// ones and the same webhook-id, even after a crash.
func (q *Queue) seal(ctx context.Context, j *job) error {
	batch := 1 + rand.Int64N(math.MaxInt64)
	for i := range j.members {
		j.members[i].Batch = batch
	}
	return q.opts.Store.SealBatch(ctx, q.opts.Row, batch, j.ids())
}
