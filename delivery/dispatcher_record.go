package delivery

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
)

// While requests are in flight, outcomes are gathered so that they can share a transaction.
// They are written after recordDelay, or when there are recordSize of them.
const (
	recordDelay = 50 * time.Millisecond
	recordSize  = 512
)

// pending returns the progress that the next write will store.
func (d *dispatcher) pending(now time.Time) *progress {
	return d.recorder.open(now, min(d.callbacks.outbox.claims.len(), recordSize+d.concurrency))
}

// saveHealth makes the next write store the webhook's health.
func (d *dispatcher) saveHealth(now time.Time) { d.pending(now).healthChanged = true }

// savePace makes the next write store the time of a paced endpoint's request, so that the pace holds
// across a restart. It is called when the request begins, in case of a crash, and again when it ends.
func (d *dispatcher) savePace(ep *endpoint, now time.Time) {
	if ep.pace > 0 {
		d.health.state.LastRequest = now
		d.saveHealth(now)
	}
}

func (d *dispatcher) writeIsDue(now time.Time) bool {
	r := &d.recorder
	switch {
	case r.busy:
		return false
	case r.writing != nil: // The last write failed.
		return true
	case r.pending == nil:
		return false
	}
	// An ordered webhook sends an account's next event only when the last one's outcome is stored.
	return d.ordered || d.workers.busy == 0 || len(r.pending.Outcomes) >= recordSize || d.clock.reached(r.pending.since.Add(recordDelay), now)
}

// startWrite repeats the write that failed, or else writes what is pending.
func (d *dispatcher) startWrite(ctx context.Context) {
	if d.recorder.writing == nil {
		p := d.recorder.pending
		p.Now = d.clock.now()
		p.Resumed = d.resumed // The store ignores our health if the webhook was resumed meanwhile.
		p.Actions = d.actions
		if p.healthChanged {
			p.Health = new(d.health.state)
		}
	}
	d.recorder.start(ctx)
}

// finishWrite handles the end of a write. It releases the deliveries whose outcomes are now
// stored, and tells the endpoints what is new in the store.
func (d *dispatcher) finishWrite(err error) {
	p := d.recorder.finish(err)
	if err != nil {
		d.handleStoreError(err)
		return
	}
	if d.storeFailing {
		d.storeFailing = false
		d.log().Info("the queue can use the database again")
	}
	now := d.clock.now()
	for i := range p.Outcomes {
		o := &p.Outcomes[i]
		if d.once != nil && o.State == db.Waiting {
			continue // The deliveries stay claimed, so they are not tried again in this run.
		}
		d.endpointOf(o.Lane).noteRecorded(o, now)
	}
	if len(p.Hastened) > 0 {
		d.callbacks.noteRetry(now)
		d.notices.noteRetry(now)
	}
	if len(p.Notices) > 0 {
		d.notices.noteNew(now)
	}
	for _, j := range p.failedProbes {
		d.endpointOf(j.members[0].Lane).outage.noteFailedProbe(j)
	}
}
