package delivery

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

// usualPageSize is how many deliveries are read from the store at a time.
const usualPageSize = 256

// outbox reads one webhook's due deliveries from the store, a page at a time, and hands them
// out as jobs. It never hands out a delivery again before its claim has been released.
// A page holds only small events; a large one is loaded when it is rendered.
type outbox struct {
	store    *db.Store
	webhook  int64
	clock    *clock
	claims   *claims
	pageSize int
	// batchSize is the most deliveries in a new batch, or zero.
	batchSize int
	// batcher is nil if the format has no batches.
	batcher *batcher
}

// newOutbox returns the outbox of the webhook that has this Number. withContent says
// that its bodies include the content that is stored beside each event.
func newOutbox(store *db.Store, number int64, w Webhook, withContent bool, clock *clock) outbox {
	o := outbox{store: store, webhook: number, clock: clock, claims: &claims{}, batchSize: w.Batch.MaxSize}
	o.pageSize = max(usualPageSize, 2*w.Batch.MaxSize)
	if w.Ordered { // Each delivery in the page may become a whole batch.
		o.pageSize = max(w.Concurrency, usualPageSize/max(w.Batch.MaxSize, 1))
	}
	if f := w.format(); f.Batching != format.NoBatches {
		o.batcher = &batcher{store: store, claims: o.claims, format: f, limits: w.Batch, withContent: withContent}
	}
	return o
}

// readAhead buffers the jobs that have been read from one lane and not yet started.
type readAhead struct {
	lane db.Lane
	// ordered makes it ignore lanes, and hold the earliest waiting callback of each account.
	ordered bool
	ready   []*job
	// When ready is empty, the store is read again at once if more is set, and otherwise at nextDue.
	more    bool
	nextDue time.Time
	// flushAt is when batches that are not full must be sent anyway, or zero if none is waiting.
	flushAt time.Time
}

// push claims a job's deliveries, and puts the job at the end of the buffer.
func (buf *readAhead) push(j *job, claims *claims) {
	claims.add(j)
	buf.ready = append(buf.ready, j)
}

// next returns a buffer's next job, or nil if none is due. In that case the clock wakes the dispatcher when one is.
func (o *outbox) next(ctx context.Context, buf *readAhead, now time.Time) (*job, error) {
	return o.take(ctx, buf, db.DueQuery{Now: now, Limit: o.pageSize}, false)
}

// nextProbe is next for a receiver that is down. It reads no further ahead than one job, and does
// not wait for a batch to fill. With newest, it prefers the newest untried delivery to the oldest.
func (o *outbox) nextProbe(ctx context.Context, buf *readAhead, newest bool, now time.Time) (*job, error) {
	q := db.DueQuery{Now: now, Limit: 1}
	if o.batchSize > 0 && !buf.ordered {
		q.Limit = o.batchSize
	} else {
		q.Backwards = newest && buf.lane == db.LaneUntried
	}
	j, err := o.take(ctx, buf, q, true)
	if j != nil {
		o.drop(buf)
	}
	return j, err
}

// take returns the first job of a buffer, which it fills by q if necessary. With flush, batches that are not full do not wait.
func (o *outbox) take(ctx context.Context, buf *readAhead, q db.DueQuery, flush bool) (*job, error) {
	if len(buf.ready) == 0 && (buf.more || !buf.nextDue.IsZero() && o.clock.reached(buf.nextDue, q.Now)) {
		if err := o.fill(ctx, buf, q, flush); err != nil {
			o.drop(buf)
			return nil, err
		}
		o.clock.wakeBy(buf.nextDue, q.Now)
	}
	if len(buf.ready) == 0 {
		buf.ready = nil
		return nil, nil
	}
	j := buf.ready[0]
	buf.ready[0] = nil
	buf.ready = buf.ready[1:]
	return j, nil
}

// fill reads a page into an empty buffer.
func (o *outbox) fill(ctx context.Context, buf *readAhead, q db.DueQuery, flush bool) (err error) {
	var page []db.Delivery
	q.Webhook = o.webhook
	q.Lane = buf.lane
	if buf.ordered {
		q.Except = o.claims.accounts()
		page, buf.nextDue, err = o.store.Lazy().Heads(ctx, q)
	} else {
		q.Except = o.claims.ids()
		page, buf.nextDue, err = o.store.Lazy().Due(ctx, q)
	}
	if err != nil {
		return err
	}
	buf.more = len(page) == q.Limit
	if o.batcher != nil && buf.lane != db.LaneNotices {
		return o.batcher.group(ctx, buf, page, flush, q.Now)
	}
	jobs := make([]job, len(page))
	buf.ready = make([]*job, 0, len(page))
	for i := range page {
		jobs[i].members = page[i : i+1]
		buf.push(&jobs[i], o.claims)
	}
	return nil
}

// drop empties a buffer and releases its claims, so that the store is read afresh.
func (o *outbox) drop(buf *readAhead) {
	for _, j := range buf.ready {
		o.claims.release(j)
	}
	buf.ready = nil
	buf.more = true
}

func (o *outbox) dropAll(buffers []readAhead) {
	for i := range buffers {
		o.drop(&buffers[i])
	}
}
