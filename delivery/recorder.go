package delivery

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
)

// While requests are in flight, outcomes wait this long, or for this many, to
// share a transaction.
const (
	recordDelay = 50 * time.Millisecond
	recordSize  = 256
)

// recorder stores a queue's progress in groups, one write at a time.
type recorder struct {
	// writing is in the store's hands while busy, and else waits to be tried again.
	pending, writing *progress
	busy             bool
	written          chan error
}

type progress struct {
	db.Progress
	since         time.Time
	healthChanged bool
	// probes are the ones that failed.
	probes []*job
}

func (p *progress) add(j *job, o db.Outcome) {
	o.Deliveries, o.Attempt = j.ids(), j.Attempt
	p.Outcomes = append(p.Outcomes, o)
	if o.Probe && !j.probed.IsZero() {
		p.probes = append(p.probes, j)
	}
}

// size is how many outcomes are not yet stored.
func (rec *recorder) size() (n int) {
	for _, p := range [...]*progress{rec.pending, rec.writing} {
		if p != nil {
			n += len(p.Outcomes)
		}
	}
	return n
}

// pending returns the progress that the next write will store.
func (r *dispatcher) pending(now time.Time) *progress {
	if r.recorder.pending == nil {
		r.recorder.pending = &progress{since: now}
		r.recorder.pending.Outcomes = make([]db.Outcome, 0, min(len(r.claimed), recordSize+r.opts.Webhook.Concurrency))
	}
	return r.recorder.pending
}

func (r *dispatcher) recordDue(now time.Time) bool {
	rec := &r.recorder
	if rec.busy || rec.pending == nil && rec.writing == nil {
		return false
	}
	return rec.writing != nil || r.opts.Webhook.Ordered || r.workers.busy == 0 ||
		len(rec.pending.Outcomes) >= recordSize || r.reached(rec.pending.since.Add(recordDelay), now)
}

// record starts a write: of what failed to be stored, or else of what is pending.
func (r *dispatcher) record(ctx context.Context) {
	rec := &r.recorder
	if rec.writing == nil {
		p := rec.pending
		p.Now, p.Resumed, p.Actions = r.now(), r.resumed, r.actions()
		if p.healthChanged {
			p.Health = new(r.health)
		}
		rec.writing, rec.pending = p, nil
	}
	rec.busy = true
	go func(p *db.Progress) { rec.written <- r.opts.Store.Record(ctx, r.opts.Row, p) }(&rec.writing.Progress)
}

// recorded follows the end of a write.
func (r *dispatcher) recorded(err error) {
	p := r.recorder.writing
	r.recorder.busy = false
	if err != nil {
		r.fault(err)
		return
	}
	r.recorder.writing = nil
	if r.storeFault {
		r.storeFault = false
		r.log().Info("the queue can use the database again")
	}
	for i := range p.Outcomes {
		o := &p.Outcomes[i]
		for _, id := range o.Deliveries {
			delete(r.claimed, id)
		}
		if o.State == db.Waiting && o.Lane == db.LaneNotices {
			r.notices.noteRetry()
		} else if o.State == db.Waiting || r.opts.Webhook.Ordered {
			r.callbacks.noteRetry()
		}
	}
	if len(p.Hastened) > 0 {
		r.callbacks.noteRetry()
		r.notices.noteRetry()
	}
	if len(p.Notices) > 0 {
		r.notices.noteNew()
	}
	for _, j := range p.probes {
		if j.endpoint.isDown() {
			j.endpoint.failedProbe = j
		}
	}
}
