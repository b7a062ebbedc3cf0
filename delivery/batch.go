package delivery

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/delivery/internal/render"
	"github.com/imaphook/imaphook/internal/footprint"
)

const (
	// maxBatchBytes is the size of its events, content and inline files at which a batch is full, however few members it has.
	maxBatchBytes = 4 << 20
	// maxBatchMemory is the same for the memory that rendering may take. It applies to the formats
	// that have includes, which write far more of an event than is stored.
	maxBatchMemory = 32 << 20
)

// batcher makes jobs of an outbox's deliveries, for a format that has batches. A batch that has been
// sent before keeps its members, even if the webhook's limits have changed since.
type batcher struct {
	outbox *outbox
	format *format.Format
	// limits is zero if the webhook makes no new batches.
	limits Batch
	// withContent counts each event's stored content towards the size of its batch.
	withContent bool
	// maxInline, unless zero, is the size of the largest message whose files are in the body, and so count too.
	maxInline int64
}

// openBatch is a new batch that is still taking members. They stay in their buffers until it is sent.
type openBatch struct {
	parts         []batchPart
	members       int
	bytes, memory int64
	full          bool
}

// batchPart says how many of the first deliveries in an account's buffer are in a batch.
type batchPart struct {
	account *account
	members int
}

// mixesAccounts reports whether a batch may have the deliveries of several accounts.
func (b *batcher) mixesAccounts() bool {
	return !b.outbox.ordered && b.format.Batching != format.PerAccount
}

// least returns how many deliveries to read of an account that has none buffered.
func (b *batcher) least() int {
	if b.mixesAccounts() {
		return 1
	}
	return max(1, b.limits.MaxSize)
}

// next makes a job from a buffer that is not empty. It returns nil if the deliveries do not fill a
// batch, and leaves them in the store until more arrive or the batch's timeout has passed. A probe does not wait so.
func (b *batcher) next(ctx context.Context, a *account, index db.Lane, probe bool, now time.Time) (*job, error) {
	var batch openBatch
	if err := b.extend(ctx, &batch, a, index, probe, now); err != nil {
		return nil, err
	}
	buf := &a.buffers[index]
	if n := batch.members; n == 0 || n < len(buf.ready) && !batch.full && !b.outbox.ordered {
		// The batch has stopped at a delivery that cannot join it, which need not wait for it.
		first := buf.ready[n]
		copy(buf.ready[1:], buf.ready[:n])
		buf.ready[0] = first
		return b.takeAsStored(ctx, a, index, now)
	}
	if !batch.full && b.mixesAccounts() {
		for _, other := range b.outbox.turns.upcoming(a, index, b.outbox.pageSize) {
			if err := b.extend(ctx, &batch, other, index, probe, now); err != nil {
				return nil, err
			}
		}
	}
	if !batch.full && !probe && b.putOff(&batch, index, now) {
		return nil, nil
	}
	j := &job{newBatch: true}
	for _, part := range batch.parts {
		j.members = append(j.members, b.outbox.take(part.account, index, part.members, now)...)
	}
	// The store gives a batch's members in this order when it is retried.
	slices.SortFunc(j.members, func(x, y db.Delivery) int { return cmp.Compare(x.ID, y.ID) })
	return j, nil
}

// canJoin reports whether a delivery may be put in a new batch. The format's lifecycle event may
// not. A deferred delivery, whose event is not loaded yet, is always about a message, and so may.
func (b *batcher) canJoin(d *db.Delivery) bool {
	return b.limits.MaxSize > 0 && d.Batch == 0 && (d.Deferred || render.EventName(b.format, d) != b.format.Lifecycle)
}

// extend adds an account's deliveries to a batch, until that is full or one cannot join.
func (b *batcher) extend(ctx context.Context, batch *openBatch, a *account, index db.Lane, probe bool, now time.Time) error {
	buf, n := &a.buffers[index], 0
	for !batch.full {
		if n == len(buf.ready) && buf.more {
			how := reading{least: b.limits.MaxSize, probe: probe}
			if n == 0 {
				how.least = b.least()
			}
			if err := b.outbox.read(ctx, a, index, how, now); err != nil {
				return err
			}
		}
		if n == len(buf.ready) {
			break
		}
		if !b.canJoin(&buf.ready[n]) {
			batch.full = b.outbox.ordered // Nothing may overtake the delivery, so the batch cannot grow.
			break
		}
		if err := b.add(ctx, batch, &buf.ready[n]); err != nil {
			return err
		}
		n++
	}
	if n > 0 {
		batch.parts = append(batch.parts, batchPart{a, n})
	}
	return nil
}

func (b *batcher) add(ctx context.Context, batch *openBatch, d *db.Delivery) error {
	inline, err := b.inlineBytes(ctx, d)
	if err != nil {
		return err
	}
	var content int64
	if b.withContent {
		content = d.Size.Content
	}
	batch.members++
	batch.bytes += d.Size.Event + content + inline
	if b.format.HasIncludes {
		batch.memory += footprint.Callback(d.Size.Event, content, 0)
	}
	batch.full = batch.members == b.limits.MaxSize || batch.bytes >= maxBatchBytes || batch.memory >= maxBatchMemory
	return nil
}

// inlineBytes estimates how much a delivery's files add to a body. It takes the size of the whole
// message, in which they are in base64 too.
func (b *batcher) inlineBytes(ctx context.Context, d *db.Delivery) (int64, error) {
	if b.maxInline == 0 || !render.CarriesContent(d.Event.Type) {
		return 0, nil
	}
	loaded, err := b.outbox.store.Load(ctx, []db.Delivery{*d})
	if err != nil || len(loaded) == 0 {
		return 0, err
	}
	if m := loaded[0].Event.Message; m != nil && len(m.Files) > 0 && m.Size <= b.maxInline {
		return m.Size, nil
	}
	return 0, nil
}

// putOff starts the timeout of a batch that is not full. If the batch may wait for more members,
// putOff returns its deliveries to the store, and reports true.
func (b *batcher) putOff(batch *openBatch, index db.Lane, now time.Time) bool {
	flushAt := now.Add(b.limits.Timeout)
	for _, part := range batch.parts {
		flushAt = earliest(flushAt, part.account.buffers[index].flushAt)
	}
	if !now.Before(flushAt) || b.outbox.flushIfCrowded(index, now) {
		return false
	}
	for _, part := range batch.parts {
		buf := &part.account.buffers[index]
		buf.flushAt = flushAt
		if part.members == len(buf.ready) { // Otherwise it also has a delivery that goes alone, and keeps its turn.
			b.outbox.putOff(part.account, index, flushAt, now)
		}
	}
	return true
}

// takeAsStored makes a job of a buffer's first delivery alone or, if it belongs to a stored batch, of that whole batch.
func (b *batcher) takeAsStored(ctx context.Context, a *account, index db.Lane, now time.Time) (*job, error) {
	o, batch := b.outbox, a.buffers[index].ready[0].Batch
	if batch == 0 {
		return &job{members: o.take(a, index, 1, now)}, nil
	}
	members, err := o.store.Lazy().Batch(ctx, batch)
	if err != nil {
		return nil, err
	}
	first := o.take(a, index, 1, now)[0]
	if !slices.ContainsFunc(members, func(d db.Delivery) bool { return d.ID == first.ID }) {
		o.release(first.ID, now) // It has been removed since it was read.
		return nil, nil
	}
	o.takeBatch(members, now)
	return &job{members: members}, nil
}
