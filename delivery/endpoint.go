package delivery

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

const (
	pageSize = 256
	// maxUnrecorded bounds what is sent ahead of the store, and so what a crash
	// or a full disk can cause to be sent twice.
	maxUnrecorded = 1024
)

// endpoint is the state of sending to one URL: the callback URL or the failure URL.
type endpoint struct {
	format   *format.Format
	schedule schedule
	// buffers are in order of priority.
	buffers []readAhead
	// retrying counts the requests in flight that have been made before.
	inFlight, retrying int
	// With a pace, it has one request at a time, and none before restUntil.
	pace      time.Duration
	restUntil time.Time
	outage
}

// readAhead buffers the due deliveries of one db.Lane or, for an ordered webhook,
// the first waiting delivery of each account.
type readAhead struct {
	id    db.Lane
	heads bool
	ready []*job
	// The store is read again if it may have more, or else at next.
	more bool
	next time.Time
	// flushAt is when the batches that are not full must be sent.
	flushAt time.Time
}

// count follows a request's start, with 1, and its end, with -1.
func (ep *endpoint) count(j *job, change int) {
	ep.inFlight += change
	if !j.handshake && j.members[0].Lane == db.LaneRetried {
		ep.retrying += change
	}
}

// noteNew follows the storing of new deliveries.
func (ep *endpoint) noteNew() {
	ep.hasNew = true
	for i := range ep.buffers {
		ep.buffers[i].more = ep.buffers[i].more || ep.buffers[i].id != db.LaneRetried
	}
}

// noteRetry follows the storing of an outcome that leaves something to send.
func (ep *endpoint) noteRetry() { ep.buffers[min(int(db.LaneRetried), len(ep.buffers)-1)].more = true }

// dropReadAhead discards an endpoint's buffers, so that the store is read again.
func (r *dispatcher) dropReadAhead(ep *endpoint) {
	for i := range ep.buffers {
		r.dropBuffer(&ep.buffers[i])
	}
}

func (r *dispatcher) dropBuffer(buf *readAhead) {
	for _, j := range buf.ready {
		r.unclaim(j)
	}
	buf.ready, buf.more = nil, true
}

func (r *dispatcher) claim(j *job) {
	if r.claimed == nil {
		r.claimed = map[int64]int64{}
	}
	for i := range j.members {
		r.claimed[j.members[i].ID] = j.members[i].Account
		if j.endpoint == &r.notices {
			r.claimed[j.members[i].ID] = 0 // A notice keeps no account waiting.
		}
	}
}

func (r *dispatcher) unclaim(j *job) {
	for i := range j.members {
		delete(r.claimed, j.members[i].ID)
	}
}

// startRequests starts as many requests as the endpoint may have in flight.
func (r *dispatcher) startRequests(ctx context.Context, ep *endpoint, now time.Time) error {
	if !r.reached(ep.restUntil, now) {
		return nil
	}
	if ep.isDown() {
		return r.probe(ctx, ep, now)
	}
	for i := 0; i < len(ep.buffers) && r.hasRoom(ep); {
		// Retries leave room for one, lest events that hang hold up new mail.
		if ep.buffers[i].id == db.LaneRetried && ep.retrying >= max(1, r.opts.Webhook.Concurrency-1) {
			i++
			continue
		}
		j, err := r.take(ctx, ep, &ep.buffers[i], db.DueQuery{Now: now, Limit: r.pageSize()})
		if err != nil {
			return err
		}
		if j == nil {
			i++
		} else {
			r.start(j)
		}
	}
	return nil
}

func (r *dispatcher) hasRoom(ep *endpoint) bool {
	return ep.inFlight < r.opts.Webhook.Concurrency && (ep.pace == 0 || ep.inFlight == 0) && r.recorder.size() < maxUnrecorded
}

func (r *dispatcher) pageSize() int {
	w := &r.opts.Webhook
	if w.Ordered {
		return max(w.Concurrency, pageSize/max(w.Batch.MaxSize, 1))
	}
	return max(pageSize, 2*w.Batch.MaxSize)
}

// take returns a buffer's next job, or nil if none is due.
func (r *dispatcher) take(ctx context.Context, ep *endpoint, buf *readAhead, q db.DueQuery) (*job, error) {
	if len(buf.ready) == 0 && (buf.more || !buf.next.IsZero() && r.reached(buf.next, q.Now)) {
		if err := r.read(ctx, ep, buf, q); err != nil {
			r.dropBuffer(buf)
			return nil, err
		}
		r.reached(buf.next, q.Now)
	}
	if len(buf.ready) == 0 {
		buf.ready = nil
		return nil, nil
	}
	j := buf.ready[0]
	buf.ready[0], buf.ready = nil, buf.ready[1:]
	return j, nil
}

// read fills an empty buffer from the store.
func (r *dispatcher) read(ctx context.Context, ep *endpoint, buf *readAhead, q db.DueQuery) (err error) {
	var page []db.Delivery
	q.Webhook, q.Lane = r.opts.Row.Number, buf.id
	if buf.heads {
		q.Except = slices.Collect(maps.Values(r.claimed))
		page, buf.next, err = r.opts.Store.Lazy().Heads(ctx, q)
	} else {
		q.Except = r.claimedIDs()
		page, buf.next, err = r.opts.Store.Lazy().Due(ctx, q)
	}
	if err != nil {
		return err
	}
	buf.more = len(page) == q.Limit
	if ep.format.Batching != format.NoBatches {
		return r.batchPage(ctx, buf, page, q.Now)
	}
	jobs := make([]job, len(page))
	buf.ready = make([]*job, 0, len(page))
	for i := range page {
		jobs[i] = job{endpoint: ep, members: page[i : i+1]}
		r.offer(buf, &jobs[i])
	}
	return nil
}

func (r *dispatcher) offer(buf *readAhead, j *job) {
	r.claim(j)
	buf.ready = append(buf.ready, j)
}

func (r *dispatcher) claimedIDs() []int64 {
	return slices.AppendSeq(make([]int64, 0, len(r.claimed)), maps.Keys(r.claimed))
}
