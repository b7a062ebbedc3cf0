package delivery

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

// handleResult decides what a finished job means, and queues that to be stored.
func (r *dispatcher) handleResult(j *job) {
	now := r.now()
	j.endpoint.count(j, -1)
	r.workers.busy--
	switch {
	case j.err != nil:
		r.unclaim(j)
		r.dropReadAhead(j.endpoint)
		if !errors.Is(j.err, context.Canceled) {
			r.fault(j.err)
		}
	case j.handshake:
		r.handleHandshake(j, now)
	case j.skipped:
		r.log().Warn("delivery skipped", "delivery", j.members[0].ID, "reason", j.Error)
		r.pending(now).add(j, db.Outcome{State: db.Skipped, Lane: j.members[0].Lane})
	case j.unsupplied:
		o := db.Outcome{State: db.Dead, Lane: db.LaneRetried}
		if wait, more := j.endpoint.schedule.after(j.members[0].Tries + 1); more && !j.unsendable {
			o.State, o.Due = db.Waiting, now.Add(wait)
		} else {
			r.notifyDead(j, j.Error)
		}
		r.pending(now).add(j, o)
		r.report(j, &o, now)
	default:
		if ep := j.endpoint; ep.pace > 0 {
			// A rate limit is on all requests, not on this delivery's alone.
			ep.restUntil = now.Add(ep.pace)
			if j.Status == http.StatusTooManyRequests {
				ep.restUntil = now.Add(max(ep.pace, j.retryAfter))
			}
		}
		verdict := j.endpoint.format.VerdictOf(j.Status)
		o := r.decide(j, verdict, now)
		if verdict != format.Done {
			j.Error = j.explain()
		}
		r.pending(now).add(j, o)
		if j.endpoint == &r.callbacks {
			r.updateHealth(j, verdict, &o, now)
		}
		r.report(j, &o, now)
	}
}

func (r *dispatcher) decide(j *job, verdict format.Verdict, now time.Time) db.Outcome {
	first := &j.members[0]
	o := db.Outcome{State: db.Waiting, Lane: db.LaneRetried, Probe: r.trackOutage(j, now), UsesCopy: r.needs.MaxCopy > 0, LinksUntil: j.linksUntil}
	if j.endpoint == &r.notices {
		o.Lane = db.LaneNotices
	}
	if verdict == format.Done {
		o.State = db.Delivered
		return o
	}
	if o.Probe {
		o.Due = now.Add(j.retryAfter)
	} else if wait, more := j.endpoint.schedule.after(first.Tries + 1); more && verdict == format.Retry {
		o.Due = now.Add(max(wait, j.retryAfter))
	} else {
		o.State = db.Dead
	}
	return o
}

// updateHealth updates the webhook's health from an answer of its callback URL.
func (r *dispatcher) updateHealth(j *job, verdict format.Verdict, o *db.Outcome, now time.Time) {
	h, f, before := &r.health, r.format, r.health
	if verdict == format.Done {
		h.Streak, h.Dying = 0, false
	} else if !o.Probe {
		h.Streak++
	}
	failingFor := r.trackFailureRate(verdict != format.Done, now)
	switch {
	case verdict == format.Disable:
		r.halt(j, db.Disabled, j.Error)
	case verdict == format.End:
		r.halt(j, db.Ended, j.Error)
	case f.MaxFailures > 0 && h.Streak > f.MaxFailures:
		r.halt(j, db.Disabled, fmt.Sprintf("more than %d attempts failed in a row; at the last, %s", f.MaxFailures, j.Error))
	case h.Troubled.IsZero():
		r.leave(db.Failing)
	case verdict == format.Done:
	case failingFor >= f.FailedAfter && h.Failures >= minFailures && now.Sub(r.began) >= minOutage:
		r.halt(j, db.Failed, fmt.Sprintf("nearly every request has failed for %s; at the last, %s", f.FailedAfter, j.Error))
	case failingFor >= f.FailingAfter:
		r.enter(db.Failing, fmt.Sprintf("nearly every request has failed for %s or more", f.FailingAfter))
	}
	if o.State == db.Dead {
		r.notifyDead(j, j.Error)
	}
	if *h != before {
		r.pending(now).healthChanged = true
	}
}

const (
	// minFailures keeps a few failures days apart from passing for an outage.
	minFailures = 20
	// recentRequests is about how many requests the share of failures covers.
	recentRequests = 100
)

// trackFailureRate returns for how long 95 % of requests have failed.
func (r *dispatcher) trackFailureRate(failed bool, now time.Time) time.Duration {
	h := &r.health
	if h.Requests >= recentRequests {
		h.Requests, h.Failures = h.Requests/2, h.Failures/2
	}
	h.Requests++
	if failed {
		h.Failures++
	}
	if r.format.FailingAfter == 0 || 100*h.Failures < 95*h.Requests {
		h.Troubled, h.Requests, h.Failures = time.Time{}, 0, 0
		return 0
	}
	if h.Troubled.IsZero() {
		h.Troubled = now
	}
	return now.Sub(h.Troubled)
}

// enter changes the webhook's condition, unless its receiver has stopped it.
func (r *dispatcher) enter(c db.Condition, reason string) {
	h := &r.health
	if h.Condition.Stopped() || h.Condition == c && h.Reason == reason {
		return
	}
	if h.Condition != c {
		h.Since = time.Now()
	}
	h.Condition, h.Reason = c, reason
	r.pending(r.now()).healthChanged = true
}

func (r *dispatcher) leave(c db.Condition) {
	if r.health.Condition == c {
		r.enter(db.Active, "")
	}
}

// halt stops the callbacks until the webhook is resumed.
func (r *dispatcher) halt(j *job, c db.Condition, reason string) {
	if r.health.Condition.Stopped() {
		return
	}
	r.enter(c, reason)
	r.dropReadAhead(&r.callbacks)
	r.log().Error("the webhook is stopped until it is resumed", "state", c, "reason", reason)
	r.notify(j, fmt.Sprintf("The webhook is disabled (state: %s) until it is resumed: %s.", c, reason))
}

// notifyDead sends a failure notification for the first dead callback since the last success.
func (r *dispatcher) notifyDead(j *job, reason string) {
	if j.endpoint != &r.callbacks || r.health.Dying || r.health.Condition.Stopped() {
		return
	}
	r.health.Dying = true
	r.pending(r.now()).healthChanged = true
	r.notify(j, fmt.Sprintf("The webhook's deliveries have begun to die, and are kept for replay: %s.", reason))
}

func (r *dispatcher) notify(j *job, text string) {
	if r.opts.Webhook.FailureURL != "" {
		p := r.pending(r.now())
		p.Notices = append(p.Notices, db.Notice{Account: j.members[0].Account, Text: text})
	}
}
