package delivery

import (
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

// endpoint is the scheduling state of one destination. A webhook has two, which fail
// independently: one for callbacks and one for failure notifications.
type endpoint struct {
	forNotices bool
	retries    retrySchedule
	// buffers are in order of priority. There is either one for each lane of callbacks,
	// indexed by db.Lane, or a single one.
	buffers []readAhead
	// inFlight counts the running jobs, and retrying those of them that have failed before.
	inFlight, retrying int
	// If pace is set, only one job runs at a time, and none starts before notBefore.
	pace      time.Duration
	notBefore time.Time
	outage    outage
}

func newCallbackEndpoint(w Webhook, retention time.Duration) endpoint {
	// LaneHistory has the older mail that start_from asks for. It comes last, so it delays no new mail.
	buffers := []readAhead{{lane: db.LaneUntried}, {lane: db.LaneRetried}, {lane: db.LaneHistory}}
	if w.Ordered {
		buffers = []readAhead{{ordered: true}}
	}
	return endpoint{retries: newRetrySchedule(w, retention), buffers: buffers, pace: w.Pace}
}

func newNoticeEndpoint() endpoint {
	return endpoint{forNotices: true, retries: retrySchedule{waits: format.Notice().Retry}, buffers: []readAhead{{lane: db.LaneNotices}}}
}

// configKey names the endpoint in the log, where its URL must not appear.
func (ep *endpoint) configKey() string {
	if ep.forNotices {
		return "failure_notif_url"
	}
	return "callback_url"
}

// countInFlight is called with 1 when a job starts, and with -1 when it ends.
func (ep *endpoint) countInFlight(j *job, change int) {
	ep.inFlight += change
	if !j.isHandshake && j.members[0].Lane == db.LaneRetried {
		ep.retrying += change
	}
}

// noteNew is called when new deliveries have been stored. They can be in any lane but the retries.
func (ep *endpoint) noteNew() {
	ep.outage.hasNew = true
	for i := range ep.buffers {
		if buf := &ep.buffers[i]; buf.lane != db.LaneRetried {
			buf.more = true
		}
	}
}

// noteRetry is called when an outcome has been stored that leaves something to send: a retry
// or, for an ordered webhook, the account's next event.
func (ep *endpoint) noteRetry() {
	if len(ep.buffers) == 1 {
		ep.buffers[0].more = true
	} else {
		ep.buffers[db.LaneRetried].more = true
	}
}

// keepPace delays the next job of a paced endpoint after a response.
func (ep *endpoint) keepPace(r *response, now time.Time) {
	if ep.pace == 0 {
		return
	}
	wait := ep.pace
	if r.rateLimited {
		wait = max(wait, r.retryAfter)
	}
	ep.notBefore = now.Add(wait)
}

// outcome decides whether a job that was sent is delivered, dead or to be retried, and when.
// A failure while the receiver is stillDown does not use up one of the job's retries.
func (ep *endpoint) outcome(j *job, stillDown bool, now time.Time) db.Outcome {
	o := db.Outcome{State: db.Waiting, Lane: db.LaneRetried, Probe: stillDown, LinksUntil: j.linksUntil}
	if ep.forNotices {
		o.Lane = db.LaneNotices
	}
	if j.verdict == format.Done {
		o.State = db.Delivered
	} else if stillDown {
		o.Due = now.Add(j.retryAfter)
	} else if wait, more := ep.retries.after(j.members[0].Tries + 1); more && j.verdict == format.Retry {
		o.Due = now.Add(max(wait, j.retryAfter))
	} else {
		o.State = db.Dead
	}
	return o
}
