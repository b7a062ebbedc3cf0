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
	clock      *clock
	outbox     outbox
	// batcher is nil if the format has no batches.
	batcher *batcher
	places  places
	// forAllAccounts is set if the webhook has no Account. severalAccounts is what the store last said of their number.
	forAllAccounts, severalAccounts bool
	recheckSharingAt                time.Time
	// If pace is set, there is only one place, and no job starts before notBefore.
	pace      time.Duration
	notBefore time.Time
	outage    outage
}

func newEndpoint(opts *QueueOptions, clock *clock, lanes ...db.Lane) *endpoint {
	return &endpoint{
		clock:          clock,
		outbox:         outbox{store: opts.Store, webhook: opts.Row.Number, pageSize: usualPageSize, searches: newSearches(lanes...)},
		places:         places{size: opts.Webhook.Concurrency},
		forAllAccounts: opts.Webhook.Account == "",
	}
}

func newCallbackEndpoint(opts *QueueOptions, clock *clock) *endpoint {
	w, lanes := opts.Webhook, []db.Lane{db.LaneUntried, db.LaneRetried, db.LaneHistory}
	if w.Ordered {
		lanes = lanes[:1]
	}
	ep := newEndpoint(opts, clock, lanes...)
	ep.retries = newRetrySchedule(w, opts.Retention)
	ep.outbox.ordered = w.Ordered
	ep.outbox.pageSize = max(usualPageSize, 2*w.Batch.MaxSize)
	ep.pace = w.Pace
	if w.Pace > 0 {
		ep.places.size = 1
	}
	if f := w.format(); f.Batching != format.NoBatches {
		ep.batcher = &batcher{outbox: &ep.outbox, format: f, limits: w.Batch, withContent: w.renderSettings().Needs().StoredContent()}
		if w.IncludeFiles == FilesInline {
			ep.batcher.maxInline = w.MaxMessageSize
		}
	}
	return ep
}

func newNoticeEndpoint(opts *QueueOptions, clock *clock) *endpoint {
	ep := newEndpoint(opts, clock, db.LaneNotices)
	ep.forNotices = true
	ep.retries = retrySchedule{waits: format.Notice().Retry}
	return ep
}

// configKey names the endpoint in the log, where its URL must not appear.
func (ep *endpoint) configKey() string {
	if ep.forNotices {
		return "failure_notif_url"
	}
	return "callback_url"
}

// retryLane is the lane in which the endpoint's deliveries wait after a failure.
func (ep *endpoint) retryLane() db.Lane {
	if ep.forNotices {
		return db.LaneNotices
	}
	return db.LaneRetried
}

// noteNew is called when new deliveries have been stored. They can be in any lane but the retries.
func (ep *endpoint) noteNew(now time.Time) {
	ep.outage.hasNew = true
	for _, lane := range [...]db.Lane{db.LaneUntried, db.LaneHistory, db.LaneNotices} {
		ep.outbox.searches.expect(lane, now)
	}
}

// noteRetry is called when the store has been given a retry that is due at this time.
func (ep *endpoint) noteRetry(due time.Time) {
	ep.outbox.searches.expect(ep.outbox.indexOf(ep.retryLane()), due)
}

// noteRecorded is called when an outcome has been stored.
func (ep *endpoint) noteRecorded(o *db.Outcome, now time.Time) {
	for _, id := range o.Deliveries {
		ep.outbox.release(id, now)
	}
	if o.State == db.Waiting {
		ep.noteRetry(o.Due)
	}
}

// finish frees the place of a job that a worker has returned.
func (ep *endpoint) finish(j *job, now time.Time) {
	ep.places.finish(j, now)
	ep.outbox.turns.update(j.account, now)
}

// compact frees what an idle endpoint does not need.
func (ep *endpoint) compact(now time.Time) {
	atRest := ep.outbox.claims.len() == 0
	ep.outbox.turns.forgetIdle(atRest, ep.clock, now)
	if atRest {
		ep.outbox.claims.compact()
		ep.places.compact()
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

// resumePace delays the first job of a paced endpoint after the last request of an earlier queue.
// It waits no longer than the pace, even if that request was timed by a clock that was ahead.
func (ep *endpoint) resumePace(lastRequest, now time.Time) {
	if since := max(now.Sub(lastRequest), 0); since < ep.pace {
		ep.notBefore = now.Add(ep.pace - since)
	}
}

// outcome decides whether a job that was sent is delivered, dead or to be retried, and when.
// A failure while the receiver is stillDown does not use up one of the job's retries.
func (ep *endpoint) outcome(j *job, stillDown bool, now time.Time) db.Outcome {
	o := db.Outcome{State: db.Waiting, Lane: ep.retryLane(), Probe: stillDown, LinksUntil: j.linksUntil}
	if j.verdict == format.Done {
		o.State = db.Delivered
	} else if stillDown {
		o.Due = now.Add(j.retryAfter)
	} else if wait, more := ep.retries.after(j.members[0].Tries + 1); more && j.verdict == format.Retry {
		o.Due = now.Add(max(wait, j.retryAfter))
	} else {
		o.State = db.Dead
		o.Refused = j.verdict == format.Final
	}
	return o
}
