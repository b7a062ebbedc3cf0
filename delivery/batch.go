package delivery

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/delivery/internal/render"
)

// maxBatchBytes is the stored size at which a batch is full, however few members it has.
const maxBatchBytes = 4 << 20

// batcher groups deliveries into jobs, for a format that has batches. A batch that has been
// sent before keeps its members, even if the webhook's limits have changed since.
type batcher struct {
	store  *db.Store
	claims *claims
	format *format.Format
	// limits is zero if the webhook makes no new batches.
	limits Batch
	// withContent counts each event's stored content towards the size of its batch.
	withContent bool
}

// openBatch is a new batch that is still taking members.
type openBatch struct {
	members []db.Delivery
	bytes   int64
}

// group turns a page of deliveries into jobs in buf. Unless flush is set, deliveries that do not
// fill a batch are left in the store until more arrive or the batch's timeout has passed.
func (b *batcher) group(ctx context.Context, buf *readAhead, page []db.Delivery, flush bool, now time.Time) error {
	var batches []*openBatch
	// open is keyed by account, or by zero if accounts may share a batch.
	open := map[int64]*openBatch{}
	for i := range page {
		d := &page[i]
		if !b.canJoin(d) {
			if err := b.pushAsStored(ctx, buf, d); err != nil {
				return err
			}
			continue
		}
		var key int64
		if buf.ordered || b.format.Batching == format.PerAccount {
			key = d.Account
		}
		if open[key] == nil {
			open[key] = &openBatch{}
			batches = append(batches, open[key])
		}
		full, err := b.extend(ctx, open[key], d, buf.ordered)
		if err != nil {
			return err
		}
		if full {
			b.pushNew(buf, open[key])
			delete(open, key)
		}
	}
	if len(open) > 0 && !flush && b.mayWait(buf, now) {
		return nil
	}
	buf.flushAt = time.Time{}
	for _, batch := range batches {
		b.pushNew(buf, batch)
	}
	return nil
}

// canJoin reports whether a delivery may be put in a new batch. The format's lifecycle event may
// not. A deferred delivery, whose event is not loaded yet, is always about a message, and so may.
func (b *batcher) canJoin(d *db.Delivery) bool {
	return b.limits.MaxSize > 0 && d.Batch == 0 && (d.Deferred || render.EventName(b.format, d) != b.format.Lifecycle)
}

// extend adds a delivery to a batch. An ordered page holds only the first delivery of each
// account, so in that case extend also reads those that follow it.
func (b *batcher) extend(ctx context.Context, batch *openBatch, d *db.Delivery, ordered bool) (full bool, err error) {
	if !ordered {
		return b.add(batch, d), nil
	}
	// These are the account's waiting deliveries in order, with large events left to be loaded later.
	waiting, err := b.store.Lazy().Line(ctx, d.Webhook, d.Account, b.limits.MaxSize)
	for i := range waiting {
		// Nothing may overtake a delivery that cannot join, so the batch ends there.
		if !b.canJoin(&waiting[i]) || b.add(batch, &waiting[i]) {
			return true, nil
		}
	}
	return false, err
}

func (b *batcher) add(batch *openBatch, d *db.Delivery) (full bool) {
	batch.members = append(batch.members, *d)
	batch.bytes += d.Size.Event
	if b.withContent {
		batch.bytes += d.Size.Content
	}
	return len(batch.members) == b.limits.MaxSize || batch.bytes >= maxBatchBytes
}

// mayWait reports whether the batches that are not full may wait for more members. It starts their timeout.
func (b *batcher) mayWait(buf *readAhead, now time.Time) bool {
	if buf.flushAt.IsZero() {
		buf.flushAt = now.Add(b.limits.Timeout)
	}
	if buf.more {
		// The next page may fill them. But if this page gave no job, the next would be the same page.
		return len(buf.ready) > 0
	}
	if buf.nextDue.IsZero() || buf.flushAt.Before(buf.nextDue) {
		buf.nextDue = buf.flushAt
	}
	return now.Before(buf.flushAt)
}

// pushNew makes a job of a new batch, unless it is empty or has been pushed already.
func (b *batcher) pushNew(buf *readAhead, batch *openBatch) {
	if len(batch.members) > 0 {
		buf.push(&job{members: batch.members, newBatch: true}, b.claims)
		batch.members = nil
	}
}

// pushAsStored makes a job of a delivery alone or, if it belongs to a stored batch, of that whole batch.
func (b *batcher) pushAsStored(ctx context.Context, buf *readAhead, d *db.Delivery) (err error) {
	if b.claims.has(d.ID) {
		return nil // An earlier member of its batch was in the same page.
	}
	members := []db.Delivery{*d}
	if d.Batch != 0 {
		members, err = b.store.Lazy().Batch(ctx, d.Batch)
	}
	if len(members) > 0 {
		buf.push(&job{members: members}, b.claims)
	}
	return err
}
