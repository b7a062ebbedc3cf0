package imapwatch

import (
	"cmp"
	"slices"
	"time"
)

// auditedAtOnce is how many folders are opened each keepalive although their
// status shows no change, to catch a status that is frozen.
const auditedAtOnce = 8

// schedule is when a connection's timers run out. A zero time is due at once,
// except those of nextSurvey and nextActions, which are then not due at all.
type schedule struct {
	nextPoll, nextKeepalive, nextAudit time.Time
	// nextSurvey asks for the folders' status before the next poll.
	nextSurvey time.Time
	// nextActions is when to ask the store for the actions that are due.
	nextActions time.Time
	polls       int
}

// catchUp looks at as little as the notices and the timers allow.
func (c *connection) catchUp() error {
	if err := c.collectNotices(); err != nil {
		return err
	}
	now, why := time.Now(), c.wakeup.take(^pushed)
	if !now.Before(c.nextPoll) {
		why |= polled
	}
	poll := why & (polled | requested)
	if (poll != 0 || why&owed != 0) && c.account.AllowChanges {
		c.nextActions = now
	}
	why &^= owed
	if poll != 0 {
		c.polls++
		c.nextPoll = now.Add(jitter(c.pollInterval()))
	}
	if poll != 0 || !now.Before(c.nextKeepalive) {
		if err := c.keepAlive(now, poll); err != nil {
			return err
		}
	}
	if why != 0 || !c.nextSurvey.IsZero() && !now.Before(c.nextSurvey) {
		return c.survey(poll)
	}
	return c.lookAtDue()
}

// keepAlive relies on no silence: it has the open folder reopened, since its
// notices may have stopped and its status be frozen, and NOTIFY renewed.
func (c *connection) keepAlive(now time.Time, poll reasons) error {
	c.nextKeepalive = now.Add(c.account.Keepalive)
	if poll == 0 {
		c.renewalDue = true
	} else if err := c.renewBeforePoll(); err != nil {
		return err
	}
	if !now.Before(c.nextAudit) {
		c.nextAudit = now.Add(c.account.Keepalive * 3 / 4) // polls come early by their jitter
		c.audit(now.Add(-c.account.Keepalive))
	}
	if c.open != nil && c.open.watched() {
		c.open.pending |= cmp.Or(poll, polled)
	} else if poll == 0 {
		_ = c.conn.Noop() // A refusal proves the connection alive too.
		return c.conn.Err()
	}
	return nil
}

// audit has the folders verified that have gone longest without being opened.
func (c *connection) audit(openedBefore time.Time) {
	unopened := slices.DeleteFunc(slices.Clone(c.box.folders), func(f *folder) bool {
		return !f.watched() || f == c.open || !f.verified || f.lookedAt.After(openedBefore)
	})
	slices.SortStableFunc(unopened, func(a, b *folder) int { return a.lookedAt.Compare(b.lookedAt) })
	n := auditedAtOnce
	if c.conn.Notifying() {
		n = 1 // Status and notices would both have to fail.
	}
	for _, f := range unopened[:min(n, len(unopened))] {
		f.verified = false
	}
}

func (c *connection) pollInterval() time.Duration {
	interval := c.account.PollInterval
	if period := c.needs.Load().Period; period > 0 {
		interval = min(interval, period)
	}
	if c.conn.Notifying() && !slices.ContainsFunc(c.box.folders, func(f *folder) bool { return f.watched() && !f.pushable() }) {
		// Push covers every folder; a slow poll catches the notice that never came.
		return min(4*interval, c.account.Keepalive)
	}
	return interval
}

func (c *connection) pollWithin(wait time.Duration) {
	if at := time.Now().Add(wait); at.Before(c.nextPoll) {
		c.nextPoll = at
	}
}

func (c *connection) surveySoon() { c.nextSurvey = time.Now() }

// nextWork returns when there is next something to do.
func (c *connection) nextWork() time.Time {
	next := earlier(c.nextPoll, earlier(c.nextKeepalive, earlier(c.nextRenewal, c.nextUnfinished())))
	for _, f := range c.box.folders {
		next = earlier(next, c.nextLook(f))
	}
	return next
}

// nextUnfinished returns when work that a look left open goes on, or zero if none is.
func (c *connection) nextUnfinished() time.Time {
	next := earlier(c.nextSurvey, c.nextDeletionCheck())
	if time.Until(c.nextActions) < longestTurn || !c.periodic() { // What keeps failing holds no connection open.
		next = earlier(next, c.nextActions)
	}
	for _, f := range c.box.folders {
		if len(f.unread) > 0 || f.pending != 0 && f.fault == nil {
			next = earlier(next, c.nextLook(f))
		}
	}
	return next
}

// nextLook returns when a folder is to be looked at, apart from polls, or zero.
func (c *connection) nextLook(f *folder) time.Time {
	var next time.Time
	t := c.troubles.of(f)
	switch {
	case !f.watched():
	case f.pending != 0:
		next = c.box.loaded // long past
	case t.failures > 0:
		next = t.retryAt
	case c.settled:
		next = f.nextRetry()
	}
	if !next.IsZero() && t.paused() {
		return t.retryAt
	}
	return next
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
