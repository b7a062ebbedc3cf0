package delivery

import (
	"context"
	"fmt"
	"time"

	"github.com/imaphook/imaphook/db"
)

// maxUnrecorded limits the outcomes that wait to be stored, and so the requests that a crash
// or a full disk can cause to be sent twice.
const maxUnrecorded = 1024

// startRequests starts as many of an endpoint's due deliveries as it has room for.
func (d *dispatcher) startRequests(ctx context.Context, ep *endpoint, now time.Time) error {
	if !d.clock.reached(ep.notBefore, now) {
		return nil
	}
	if ep.outage.isDown() {
		if err := d.expire(ctx, ep, now); err != nil {
			return err
		}
		return d.probe(ctx, ep, now)
	}
	for i := range ep.buffers {
		buf := &ep.buffers[i]
		for d.hasRoom(ep) {
			// If there are several places, retries leave one free, so that events on which the
			// receiver hangs cannot hold up new mail.
			if buf.lane == db.LaneRetried && ep.retrying >= max(1, d.concurrency-1) {
				break
			}
			j, err := d.outbox.next(ctx, buf, now)
			if err != nil {
				return err
			}
			if j == nil {
				break
			}
			d.start(ep, j)
		}
	}
	return nil
}

func (d *dispatcher) hasRoom(ep *endpoint) bool {
	return ep.inFlight < d.concurrency && (ep.pace == 0 || ep.inFlight == 0) && d.recorder.unrecorded() < maxUnrecorded
}

func (d *dispatcher) start(ep *endpoint, j *job) {
	ep.countInFlight(j, 1)
	d.workers.start(j)
}

// ensureHandshake reports whether the receiver has agreed to callbacks. If it has not, and
// a handshake is due, it starts one.
func (d *dispatcher) ensureHandshake(now time.Time) bool {
	if d.handshake.done {
		if d.health.leave(db.AwaitingHandshake) {
			d.saveHealth(now)
		}
		return true
	}
	if d.callbacks.inFlight == 0 && d.clock.reached(d.handshake.retryAt, now) {
		d.start(&d.callbacks, &job{isHandshake: true})
	}
	return false
}

// probe sends one delivery to a receiver that is down, if the next probe is due. It prefers
// deliveries that have never been tried, since those that failed may be the cause of the outage.
func (d *dispatcher) probe(ctx context.Context, ep *endpoint, now time.Time) error {
	if !d.hasRoom(ep) || !d.clock.reached(ep.outage.nextProbe(), now) {
		return nil
	}
	for _, lane := range [...]db.Lane{db.LaneUntried, db.LaneHistory, db.LaneRetried} {
		if int(lane) >= len(ep.buffers) {
			continue
		}
		j, err := d.outbox.nextProbe(ctx, &ep.buffers[lane], ep.outage.probeNewest(), now)
		if err != nil {
			return err
		}
		if j != nil {
			ep.outage.noteProbe(now)
			d.clock.wakeBy(ep.outage.nextProbe(), now)
			j.probedAt = now
			d.start(ep, j)
			return nil
		}
	}
	return nil
}

// expire gives up the deliveries that have waited, during an outage, for as long as their whole retry
// schedule would have taken. It acts only after a failed probe, so none dies of an outage that is over.
func (d *dispatcher) expire(ctx context.Context, ep *endpoint, now time.Time) error {
	probe := ep.outage.takeFailedProbe()
	if probe == nil {
		return nil
	}
	span := ep.retries.span()
	// The queue's clock and the system's may differ. The earlier cutoff spares more deliveries.
	cutoff := probe.probedAt.Add(-span)
	if wall := probe.At.Round(0).Add(-span); wall.Before(cutoff) {
		cutoff = wall
	}
	// Time that a callback spent in a pause does not count against it.
	resumedLately := !ep.forNotices && cutoff.Before(d.resumed)
	if resumedLately || !ep.outage.startExpiry(span, now) {
		return nil
	}
	reason := fmt.Sprintf("given up, as the receiver stayed down past the %s that retries last: %s", span, probe.Error)
	n, err := d.store.Expire(ctx, d.row, db.Expiry{
		Notices: ep.forNotices, Before: cutoff, Except: d.outbox.claims.ids(), Reason: reason, Actions: d.actions,
	})
	if n > 0 {
		d.log().Error("deliveries are dead; replay sends them again", "count", n, "reason", reason)
		d.notifyDead(probe, reason, now)
		d.outbox.dropAll(ep.buffers)
	}
	return err
}
