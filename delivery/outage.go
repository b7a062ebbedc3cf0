package delivery

import "time"

const (
	// failuresUntilDown is how many attempts in a row must find the receiver unreachable before it counts as down.
	failuresUntilDown = 5
	// The wait between probes, and between handshakes, doubles from minBackoff to maxBackoff.
	minBackoff = time.Second
	maxBackoff = 8 * time.Second
	// minOutage is how long this process must itself have seen a receiver fail before it gives up
	// on the strength of stored times. Those may be wrong, if the system's clock has jumped.
	minOutage = time.Hour
)

// outage is a circuit breaker for one receiver. It says whether the receiver is down and,
// if so, when to probe it. The zero value means that the receiver is up.
type outage struct {
	// Until the receiver counts as down, failures counts the attempts in a row that did not reach
	// it, and postponed holds the ids of the deliveries that they put off until a retry.
	failures  int
	postponed []int64
	// answeredAt is when the receiver last answered, and answeredFor is the Number of that job's account.
	answeredAt  time.Time
	answeredFor int64

	// since is when the receiver went down, or zero.
	since     time.Time
	lastProbe time.Time
	backoff   time.Duration
	// hasNew is set if deliveries have been stored since the last probe, and hurry if another account's are yet to be tried.
	hasNew, hurry bool
	// failedProbe is the latest probe whose failure has been stored, until it is taken.
	failedProbe *job
	nextExpiry  time.Time
}

func (o *outage) isDown() bool { return !o.since.IsZero() }

// noteUnreachable counts a job that did not reach a receiver that was thought to be up. If the
// outage began with it, postponed holds the deliveries of the failures that led to the outage.
func (o *outage) noteUnreachable(j *job, now time.Time) (began bool, postponed []int64) {
	if j.retryAfter == 0 { // A wait that the receiver asked for must be kept.
		o.postponed = append(o.postponed, j.ids()...)
	}
	// If the receiver has answered another account while this job hung, the job says nothing about the receiver.
	if j.isSlow(now) && o.answeredAt.After(j.started) && o.answeredFor != j.account.number {
		return false, nil
	}
	o.failures++
	if o.failures < failuresUntilDown {
		return false, nil
	}
	postponed = o.postponed
	*o = outage{since: now, lastProbe: now, backoff: minBackoff}
	return true, postponed
}

// nextProbe returns when the next probe is due. New deliveries shorten the wait.
func (o *outage) nextProbe() time.Time {
	if o.hasNew || o.hurry {
		return o.lastProbe.Add(minBackoff)
	}
	return o.lastProbe.Add(o.backoff)
}

// noteProbe is called when a probe starts. hurry brings the next one forward, as new deliveries do.
func (o *outage) noteProbe(hurry bool, now time.Time) {
	o.lastProbe = now
	o.backoff = nextBackoff(o.backoff)
	o.hasNew = false
	o.hurry = hurry
}

// noteFailedProbe is called when a probe's failure has been stored.
func (o *outage) noteFailedProbe(j *job) {
	if o.isDown() {
		o.failedProbe = j
	}
}

// takeFailedProbe returns the latest probe that has failed since the last call, or nil.
func (o *outage) takeFailedProbe() *job {
	probe := o.failedProbe
	o.failedProbe = nil
	return probe
}

// startExpiry reports whether deliveries whose retries last for span may be expired now. That
// reads the whole backlog, so it is allowed only once in each hundredth of the span.
func (o *outage) startExpiry(span time.Duration, now time.Time) bool {
	if now.Sub(o.since) < min(span, minOutage) || now.Before(o.nextExpiry) {
		return false
	}
	o.nextExpiry = now.Add(span / 100)
	return true
}

func nextBackoff(backoff time.Duration) time.Duration {
	return min(max(2*backoff, minBackoff), maxBackoff)
}
