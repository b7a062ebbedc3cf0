package session

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
)

const (
	// LongestTurn is how long other work may keep new mail waiting.
	LongestTurn = time.Second
	// longestGrace gives a client that moves mail by deleting and appending it the time to do both.
	longestGrace = 2 * time.Second
)

// Timers say when a session's recurring work is due. They do no I/O.
type Timers struct {
	box      *mailbox.Mailbox
	settings *settings.Settings

	// When these are zero, they are due at once.
	nextPoll, nextKeepalive, nextAudit time.Time
	// When these are zero, they are not due at all. A survey asks for every folder's status.
	nextSurvey, nextActions, nextDeletionCheck time.Time
	// No deletion check begins before deletionPauseEnd.
	deletionPauseEnd time.Time
	polls            int
	// requestWaits is set while an action that an application has requested is among those to be tried again.
	requestWaits bool
	// These bound a single run. retriesEnd is zero in any other.
	retriesEnd       time.Time
	deletionSearches int
}

// Due is the recurring work that a round has to do.
type Due struct {
	// Poll is Polled or Requested if the round is a poll, and zero otherwise.
	Poll      mailbox.Reasons
	Keepalive bool
	Survey    bool
	// AuditBefore, unless zero, asks to audit the folders that were last synced before it.
	AuditBefore time.Time
}

// reset makes a poll due, for a mailbox that has just been loaded. The poll starts the other work.
func (t *Timers) reset() {
	*t = Timers{box: t.box, settings: t.settings}
	if t.box.Login != "" {
		t.nextDeletionCheck = time.Now() // It has been watched before, and messages may still be missing.
	}
}

// takeDue returns what is due, given the reasons for which the watcher woke, and sets the
// timers for the next time.
func (t *Timers) takeDue(why mailbox.Reasons, notifying bool) Due {
	now := time.Now()
	if !now.Before(t.nextPoll) {
		why |= mailbox.Polled
	}
	due := Due{Poll: why & (mailbox.Polled | mailbox.Requested)}
	if (due.Poll != 0 || why&mailbox.ActionsPending != 0) && t.settings.AllowChanges {
		t.nextActions = now
	}
	if due.Poll != 0 {
		t.polls++
		t.nextPoll = now.Add(jitter(t.pollInterval(notifying)))
	}
	due.Survey = why&^mailbox.ActionsPending != 0 || !t.nextSurvey.IsZero() && !now.Before(t.nextSurvey)
	due.Keepalive = due.Poll != 0 || !now.Before(t.nextKeepalive)
	if !due.Keepalive {
		return due
	}
	t.nextKeepalive = now.Add(t.settings.Keepalive)
	if !now.Before(t.nextAudit) {
		t.nextAudit = now.Add(t.settings.Keepalive * 3 / 4) // Polls come early by their jitter.
		due.AuditBefore = now.Add(-t.settings.Keepalive)
	}
	return due
}

func (t *Timers) pollInterval(notifying bool) time.Duration {
	interval := t.settings.PollInterval
	if period := t.settings.Needs().Period; period > 0 {
		interval = min(interval, period)
	}
	needsPolls := func(f *mailbox.Folder) bool { return f.Watched() && !f.Pushable() }
	if notifying && !slices.ContainsFunc(t.box.Folders(), needsPolls) {
		// Push covers every folder. A slow poll still catches a notice that never came.
		return min(4*interval, t.settings.Keepalive)
	}
	return interval
}

func (t *Timers) pollWithin(wait time.Duration) {
	if at := time.Now().Add(wait); at.Before(t.nextPoll) {
		t.nextPoll = at
	}
}

// Polls returns how many polls have begun since the mailbox was loaded.
func (t *Timers) Polls() int { return t.polls }

// SurveySoon asks for every folder's status in the next round.
func (t *Timers) SurveySoon() { t.nextSurvey = time.Now() }

// NoteSurvey records that a survey is beginning.
func (t *Timers) NoteSurvey() { t.nextSurvey = time.Time{} }

// ActionsDue reports whether the store is to be asked for messages to flag or move.
func (t *Timers) ActionsDue() bool {
	return !t.nextActions.IsZero() && !t.nextActions.After(time.Now())
}

// SetNextActions says when actions are next due. The zero time leaves them to the next poll.
// A periodic account keeps its connection for them if one was requested.
func (t *Timers) SetNextActions(at time.Time, requested bool) {
	t.nextActions = at
	t.requestWaits = requested
}

// DeletionGrace returns how long a message may be missing before it is searched for.
func (t *Timers) DeletionGrace() time.Duration { return min(t.settings.PollInterval/2, longestGrace) }

// NoteMissing schedules a deletion check for a message that has left its last folder.
func (t *Timers) NoteMissing() {
	t.nextDeletionCheck = mailbox.Earlier(t.nextDeletionCheck, time.Now().Add(t.DeletionGrace()))
}

// SetNextDeletionCheck says when to search for missing messages. The zero time means that there are none.
func (t *Timers) SetNextDeletionCheck(at time.Time) { t.nextDeletionCheck = at }

// NoteDeletionSearch counts a search for missing messages, and lets no other begin for a while.
// A single run has no other use for the time, so it does not pause.
func (t *Timers) NoteDeletionSearch(pause time.Duration) {
	t.deletionSearches++
	if !t.settings.Once {
		t.deletionPauseEnd = time.Now().Add(pause)
	}
}

// NextDeletionCheck returns when missing messages are next searched for. It returns zero if
// there are none, or if a search could prove nothing.
func (t *Timers) NextDeletionCheck() time.Time {
	if t.nextDeletionCheck.IsZero() || !t.box.CanProveDeletions() {
		return time.Time{}
	}
	if t.nextDeletionCheck.Before(t.deletionPauseEnd) {
		return t.deletionPauseEnd
	}
	return t.nextDeletionCheck
}

// NextUnfinished returns when work that has been begun goes on, or zero if there is none.
// A periodic account keeps its connection until then.
func (t *Timers) NextUnfinished() time.Time {
	next := mailbox.Earlier(t.nextSurvey, t.NextDeletionCheck())
	// A webhook's action may fail for ever, so it must not hold a periodic account's connection open.
	if time.Until(t.nextActions) < LongestTurn || t.requestWaits || !t.settings.Periodic() {
		next = mailbox.Earlier(next, t.nextActions)
	}
	for _, f := range t.box.Folders() {
		if len(f.SetAside) > 0 || f.DueFor() != 0 && f.Fault() == nil {
			next = mailbox.Earlier(next, t.box.NextSync(f))
		}
	}
	return next
}

// next returns when any timer runs out, or any folder is due.
func (t *Timers) next() time.Time {
	next := mailbox.Earlier(t.nextPoll, t.nextKeepalive)
	next = mailbox.Earlier(next, t.NextUnfinished())
	for _, f := range t.box.Folders() {
		next = mailbox.Earlier(next, t.box.NextSync(f))
	}
	return next
}
