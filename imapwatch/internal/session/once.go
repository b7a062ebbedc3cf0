package session

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

// onceDeletionSearches bounds the searches for missing messages in a single run. In a
// mailbox whose mail keeps moving, none may be conclusive.
const onceDeletionSearches = 4

// EndRetriesAt leaves to the next single run the retries that are due after a time, and the work that
// comes after it. So neither failures nor a busy mailbox can keep this run from ending.
func (t *Timers) EndRetriesAt(end time.Time) { t.retriesEnd = end }

// OnceIsDone reports whether a single run has no timer left to wait for. EndRetriesAt must have been called.
func (t *Timers) OnceIsDone() bool {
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
	case trouble.Paused(), trouble.Failures > 1: // A folder that fails gets one retry.
		return false
	case trouble.Failures == 0 && f.SetAside.HasEndedWait():
		return true
	case f.DueFor()&^mailbox.Pushed == 0 && f.DueFor() != 0: // It has changed again during its sync.
		return t.isInWindow(time.Now())
	}
	return t.isInWindow(t.box.NextSync(f))
}

// DueBy returns the latest time at which an action may be due in order to be tried now. That is
// before now only in a single run whose retries have ended.
func (t *Timers) DueBy(now time.Time) time.Time { return mailbox.Earlier(now, t.retriesEnd) }
