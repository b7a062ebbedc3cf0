package delivery

import (
	"context"
	"fmt"
	"time"

	"github.com/imaphook/imaphook/db"
)

const (
	failuresUntilDown = 5
	minBackoff        = time.Second
	maxBackoff        = 8 * time.Second
	// minOutage is how long an outage must have been watched before a long
	// schedule's time counts as passed, so that a wrong clock cannot end it.
	minOutage = time.Hour
)

// outage is what an endpoint knows of its receiver being down.
type outage struct {
	// failures counts the unreachable answers in a row, and deferred holds the deliveries
	// that those rescheduled.
	failures int
	deferred []int64

	since, lastProbe time.Time
	backoff          time.Duration
	probes           int
	// hasNew is set if deliveries have been stored since the last probe.
	hasNew bool
	// failedProbe is the last probe to have failed, until expiry has followed it.
	failedProbe *job
	nextExpiry  time.Time
}

func (o *outage) isDown() bool { return !o.since.IsZero() }

func nextBackoff(backoff time.Duration) time.Duration {
	return min(max(2*backoff, minBackoff), maxBackoff)
}

// trackOutage follows an answer, and reports whether it only confirms that the
// receiver is down.
func (r *dispatcher) trackOutage(j *job, now time.Time) (stillDown bool) {
	ep := j.endpoint
	switch {
	case !j.unreachable():
		if ep.isDown() {
			r.log().Info("the receiver is back", "url", r.urlKey(ep), "after", now.Sub(ep.since).Round(time.Second))
			r.setDown(ep, nil)
		}
		ep.outage = outage{}
		return false
	case ep.isDown():
		return true
	}
	if j.retryAfter == 0 {
		ep.deferred = append(ep.deferred, j.ids()...)
	}
	ep.failures++
	if ep.failures == failuresUntilDown {
		r.log().Warn("the receiver is down; deliveries wait while it is probed", "url", r.urlKey(ep), "reason", j.explain())
		// They failed for no fault of their own, so they go with the backlog.
		p := r.pending(now)
		p.Hastened = append(p.Hastened, ep.deferred...)
		ep.outage = outage{since: now, lastProbe: now, backoff: minBackoff}
		r.setDown(ep, &Outage{time.Now(), j.explain()})
	}
	return false
}

func (r *dispatcher) setDown(ep *endpoint, down *Outage) {
	r.dropReadAhead(ep)
	if ep == &r.callbacks {
		r.down.Store(down)
	}
}

// urlKey names an endpoint's URL without showing it.
func (r *dispatcher) urlKey(ep *endpoint) string {
	if ep == &r.notices {
		return "failure_notif_url"
	}
	return "callback_url"
}

// probe sends one delivery, if it is time. Untried ones go first, and of those
// the newest and the oldest by turns, so that a run of events that the receiver
// cannot handle cannot keep it down.
func (r *dispatcher) probe(ctx context.Context, ep *endpoint, now time.Time) error {
	if err := r.expire(ctx, ep, now); err != nil {
		return err
	}
	backoff := ep.backoff
	if ep.hasNew {
		backoff = minBackoff
	}
	if !r.hasRoom(ep) || !r.reached(ep.lastProbe.Add(backoff), now) {
		return nil
	}
	for _, i := range [...]db.Lane{db.LaneUntried, db.LaneHistory, db.LaneRetried} {
		if int(i) >= len(ep.buffers) {
			continue
		}
		buf, q := &ep.buffers[i], db.DueQuery{Now: now, Limit: 1}
		if size := r.opts.Webhook.Batch.MaxSize; size > 0 && !buf.heads {
			q.Limit = size
		} else {
			q.Backwards = buf.id == db.LaneUntried && (ep.hasNew || ep.probes%2 == 1)
		}
		j, err := r.take(ctx, ep, buf, q)
		if err != nil {
			return err
		}
		if j != nil {
			r.dropBuffer(buf)
			ep.lastProbe, ep.backoff, ep.probes, ep.hasNew = now, nextBackoff(ep.backoff), ep.probes+1, false
			r.reached(now.Add(ep.backoff), now)
			j.probed = now
			r.start(j)
			return nil
		}
	}
	return nil
}

// expire gives up what has waited out its schedule's whole time. It follows a
// failed probe, so nothing dies of an outage that may already be over.
func (r *dispatcher) expire(ctx context.Context, ep *endpoint, now time.Time) error {
	probe := ep.failedProbe
	ep.failedProbe = nil
	if probe == nil {
		return nil
	}
	span := ep.schedule.span()
	cutoff := probe.probed.Add(-span)
	if wall := probe.At.Round(0).Add(-span); wall.Before(cutoff) {
		cutoff = wall
	}
	if now.Sub(ep.since) < min(span, minOutage) || now.Before(ep.nextExpiry) || ep == &r.callbacks && cutoff.Before(r.resumed) {
		return nil
	}
	ep.nextExpiry = now.Add(span / 100) // It reads the whole backlog.
	reason := fmt.Sprintf("given up, as the receiver stayed down past the %s that retries last: %s", span, probe.Error)
	n, err := r.opts.Store.Expire(ctx, r.opts.Row, db.Expiry{
		Notices: ep == &r.notices, Before: cutoff, Except: r.claimedIDs(), Reason: reason, Actions: r.actions(),
	})
	if n > 0 {
		r.log().Error("deliveries are dead; replay sends them again", "count", n, "reason", reason)
		r.notifyDead(probe, reason)
		r.dropReadAhead(ep)
	}
	return err
}
