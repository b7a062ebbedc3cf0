package session

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

const (
	// onceRetryWindow is how long a single run waits for retries, once its first syncs and its
	// indexing are done. An action needs 3.5 s to conclude that its message has gone.
	onceRetryWindow = 5 * time.Second
	// onceDeletionSearches bounds the searches for missing messages in a single run. In a
	// mailbox whose mail keeps moving, none may be conclusive.
	onceDeletionSearches = 4
)

// OnceIsDone reports whether a single run has no timer left to wait for. It is to be called after
// each round that leaves no background work. The first call fixes the time after which retries
// are left to the next run, so that work which keeps failing cannot prolong this one.
func (t *Timers) OnceIsDone() bool {
	if t.retriesEnd.IsZero() {
		t.retriesEnd = time.Now().Add(onceRetryWindow)
	}
	searching := !t.NextDeletionCheck().IsZero() && t.deletionSearches < onceDeletionSearches
	return !searching && t.nextSurvey.IsZero() && !t.isInWindow(t.nextActions) && !slices.ContainsFunc(t.box.Folders(), t.isAwaited)
}

func (t *Timers) isInWindow(at time.Time) bool { return !at.IsZero() && !at.After(t.retriesEnd) }

// isAwaited reports whether a single run waits for the next sync of a folder.
func (t *Timers) isAwaited(f *mailbox.Folder) bool {
	if !f.Watched() {
		return false
	}
	switch trouble := t.box.Troubles.Of(f); {
	case trouble.Paused(), trouble.Failures > 1:
		return false
	case trouble.Failures == 0 && f.SetAside.HasEndedWait():
		return true
	}
	return t.isInWindow(t.box.NextSync(f))
}

// DueBy returns the latest time at which an action may be due in order to be tried now.
func (t *Timers) DueBy(now time.Time) time.Time { return mailbox.Earlier(now, t.retriesEnd) }
