package delivery

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

const (
	storeRetry = time.Second
	// At a stop, requests have this long to end, and then their outcomes this
	// long to be stored.
	requestGrace = 4 * time.Second
	recordGrace  = 3 * time.Second
)

// dispatcher is the state of a running Queue. One goroutine owns all of it; workers
// make the requests, and a write at a time stores their outcomes.
type dispatcher struct {
	*Queue
	began time.Time
	// wakeAt is when the loop must next look, unless something wakes it before.
	wakeAt time.Time

	// health is ahead of the store's. The other three follow the store.
	health           db.Health
	resumed          time.Time
	paused, verified bool
	prepared, stale  bool

	nextHandshake    time.Time
	handshakeBackoff time.Duration

	callbacks, notices endpoint
	// claimed holds the deliveries that have been read and whose outcome is not
	// yet stored, with their accounts' numbers.
	claimed map[int64]int64

	workers    workers
	recorder   recorder
	logLimiter logLimiter

	// While the store is at fault, it is left alone until storeDue.
	storeDue   time.Time
	storeFault bool
	fenced     bool
}

func newDispatcher(q *Queue) *dispatcher {
	w := q.opts.Webhook
	r := &dispatcher{Queue: q, began: time.Now(), stale: true}
	r.callbacks = endpoint{format: q.format, schedule: newSchedule(w, q.opts.Retention), pace: w.Pace,
		buffers: []readAhead{{id: db.LaneUntried}, {id: db.LaneRetried}, {id: db.LaneHistory}}}
	if w.Ordered {
		r.callbacks.buffers = []readAhead{{heads: true}}
	}
	r.notices = endpoint{format: format.Notice(), schedule: schedule{waits: format.Notice().Retry}, buffers: []readAhead{{id: db.LaneNotices}}}
	r.workers.results = make(chan *job, 2*w.Concurrency)
	r.recorder.written = make(chan error, 1)
	return r
}

// now is the wall clock as it was at the start, plus the time that has passed.
// Setting the wall clock therefore neither delays nor hastens anything.
func (r *dispatcher) now() time.Time { return r.began.Add(time.Since(r.began)).Round(0) }

// reached reports whether a time has come. If not, the loop will look then.
func (r *dispatcher) reached(at, now time.Time) bool {
	if !at.After(now) {
		return true
	}
	if r.wakeAt.IsZero() || at.Before(r.wakeAt) {
		r.wakeAt = at
	}
	return false
}

func (r *dispatcher) loop(ctx context.Context) error {
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	r.workers.perform = func(j *job) { r.perform(work, j) }
	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil && !r.fenced {
		before := r.wakeAt
		r.wakeAt = time.Time{}
		r.advance(ctx, work)
		if r.fenced {
			break
		}
		if r.wakeAt.IsZero() {
			timer.Stop()
		} else if !r.wakeAt.Equal(before) {
			timer.Reset(r.wakeAt.Sub(r.now()))
		}
		select {
		case <-ctx.Done():
		case <-r.signal:
		case <-timer.C:
			r.wakeAt = time.Time{}
		case err := <-r.recorder.written:
			r.recorded(err)
		case j := <-r.workers.results:
			for r.handleResult(j); len(r.workers.results) > 0; {
				r.handleResult(<-r.workers.results)
			}
		}
	}
	return r.stop(work, abort)
}

// advance does all that can be done now.
func (r *dispatcher) advance(ctx, work context.Context) {
	now := r.now()
	if r.reached(r.storeDue, now) {
		if err := r.dispatch(ctx, now); err != nil && ctx.Err() == nil {
			r.fault(err)
		}
	}
	if r.reached(r.storeDue, now) && r.recordDue(now) {
		r.record(work)
	}
	r.logSummary(now)
	if r.workers.busy == 0 {
		r.workers.stopIdle()
	}
	if len(r.claimed) == 0 {
		r.claimed = nil // A map never shrinks.
	}
}

func (r *dispatcher) dispatch(ctx context.Context, now time.Time) error {
	// Read in this order, a Wake that followed a Refresh is never seen without it.
	if r.woken.Swap(false) {
		r.callbacks.noteNew()
		r.notices.noteNew()
	}
	if r.stale = r.refreshed.Swap(false) || r.stale; r.stale {
		if err := r.refresh(ctx, now); errors.Is(err, db.ErrNotFound) {
			return db.ErrFenced // The webhook has been deleted.
		} else if err != nil {
			return err
		}
	}
	if r.opts.Held != nil && !r.opts.Held() {
		r.reached(now.Add(storeRetry), now)
		return nil
	}
	if !r.paused && !r.health.Condition.Stopped() && r.ensureHandshake(now) {
		if err := r.startRequests(ctx, &r.callbacks, now); err != nil {
			return err
		}
	}
	return r.startRequests(ctx, &r.notices, now)
}

// refresh follows the stored state, and forgets what was read but not yet sent.
func (r *dispatcher) refresh(ctx context.Context, now time.Time) error {
	store := r.opts.Store
	if !r.prepared {
		if err := store.PrepareQueue(ctx, r.opts.Row, r.opts.Webhook.Ordered, now); err != nil {
			return err
		}
	}
	state, err := store.WebhookState(ctx, r.opts.Row.Number)
	if err != nil {
		return err
	}
	r.paused = state.Condition == db.Paused
	r.verified = r.format.Handshake == nil || state.Verified == r.opts.Webhook.receiver()
	if !r.prepared || !state.Resumed.Equal(r.resumed) {
		r.health, r.resumed = state.Health, state.Resumed
		if r.paused {
			r.health.Condition = db.Active
		}
		r.nextHandshake, r.callbacks.outage = time.Time{}, outage{}
		r.down.Store(nil)
	}
	r.prepared, r.stale = true, false
	r.dropReadAhead(&r.callbacks)
	r.dropReadAhead(&r.notices)
	return nil
}

// fault decides what follows an error of the store.
func (r *dispatcher) fault(err error) {
	if errors.Is(err, db.ErrFenced) {
		r.fenced = true
		return
	}
	if !r.storeFault {
		r.log().Error("the queue cannot use the database, and keeps trying", "error", err)
	}
	r.storeFault, r.storeDue = true, r.now().Add(storeRetry)
}

func (r *dispatcher) stop(work context.Context, abort func()) error {
	grace := requestGrace
	if r.fenced {
		grace = 0
	}
	defer time.AfterFunc(grace, abort).Stop()
	for r.workers.busy > 0 {
		r.handleResult(<-r.workers.results)
	}
	r.workers.stopIdle()
	if r.recorder.busy {
		r.recorded(<-r.recorder.written)
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(work), recordGrace)
	defer cancel()
	for err := error(nil); err == nil && !r.fenced && r.recordDue(r.now()); r.recorded(err) {
		r.record(last)
		err = <-r.recorder.written
	}
	r.logSummary(r.now().Add(logPeriod))
	r.down.Store(nil)
	if r.fenced {
		return db.ErrFenced
	}
	return nil
}
