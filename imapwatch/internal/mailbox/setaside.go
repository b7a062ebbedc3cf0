package mailbox

import (
	"cmp"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
)

// longestRetryWait is the longest wait between two attempts at a message that is set aside.
const longestRetryWait = time.Minute

// SetAside holds, in order of UID, the messages of a folder that the server has not given
// in full, or that wait for room or for DNS. The position has passed them, and the store keeps their UIDs, so they
// are asked for again even after a restart.
type SetAside []db.Unread

// Has reports whether the message with this UID is set aside.
func (s SetAside) Has(uid uint32) bool {
	_, found := slices.BinarySearchFunc(s, uid, func(u db.Unread, uid uint32) int { return cmp.Compare(u.UID, uid) })
	return found
}

// Add sets more messages aside.
func (s *SetAside) Add(messages []db.Unread) {
	*s = append(*s, messages...)
	slices.SortFunc(*s, func(a, b db.Unread) int { return cmp.Compare(a.UID, b.UID) })
}

// Remove takes out and returns the messages whose UIDs pass a test.
func (s *SetAside) Remove(test func(uid uint32) bool) (removed []db.Unread) {
	*s = slices.DeleteFunc(*s, func(u db.Unread) bool {
		if !test(u.UID) {
			return false
		}
		removed = append(removed, u)
		return true
	})
	return removed
}

// NextRetry returns when the first of the messages is due, or zero if none has a time.
func (s SetAside) NextRetry() (next time.Time) {
	for _, u := range s {
		next = Earlier(next, u.Due)
	}
	return next
}

// DueBatch returns the message that has been due longest, and the due messages after it that
// can be fetched in the same way.
func (s SetAside) DueBatch(now time.Time) []db.Unread {
	due := slices.DeleteFunc(slices.Clone(s), func(u db.Unread) bool { return u.Due.IsZero() || u.Due.After(now) })
	if len(due) == 0 {
		return nil
	}
	first := slices.MinFunc(due, func(a, b db.Unread) int { return a.Due.Compare(b.Due) })
	return slices.DeleteFunc(due, func(u db.Unread) bool {
		return u.UID < first.UID || u.Origin != first.Origin || u.NoStructure != first.NoStructure
	})
}

// Postponed returns u after an attempt that failed. The waits double from a second to a
// minute, and add up to limit.
func Postponed(u db.Unread, cause error, limit time.Duration, now time.Time) db.Unread {
	wait := max(min(u.Waited+time.Second, longestRetryWait, limit-u.Waited), 0)
	u.Waited += wait
	u.Due = now.Add(wait)
	u.Cause = cause.Error()
	u.Awaits = ""
	u.Unmatched = false
	return u
}
