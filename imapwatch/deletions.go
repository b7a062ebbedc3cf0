package imapwatch

import (
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// longestGrace gives a client that moves mail by deleting and appending it the
// time to do both.
const longestGrace = 2 * time.Second

func (c *connection) grace() time.Duration { return min(c.account.PollInterval/2, longestGrace) }

// isMissing reports whether a message that has just left f is in no place that is known.
func (c *connection) isMissing(m *db.Message, f *folder) bool {
	if len(m.Placements) == 0 {
		return !m.Missing.IsZero() || !c.mayLieOutsideWindow(m, f)
	}
	// What has left All Mail has left its labels. Under a window, they could not tell.
	return f == c.allMail() && f == c.open && c.conn.Profile().WindowFull(c.conn.Exists()) &&
		!slices.ContainsFunc(m.Placements, func(p db.Placement) bool {
			label := c.box.byID(p.Folder)
			return label == nil || !c.coveredByAllMail(label)
		})
}

// noteMissing arranges a search for a message that has left its last folder.
func (c *connection) noteMissing() {
	c.box.nextCheck = earlier(c.box.nextCheck, time.Now().Add(c.grace()))
	if !c.conn.Notifying() {
		c.surveySoon()
	}
}

// nextDeletionCheck returns when missing messages are next searched for, or zero
// if there are none or the search could prove nothing.
func (c *connection) nextDeletionCheck() time.Time {
	if c.box.nextCheck.IsZero() || c.caution.listFailure != nil || slices.ContainsFunc(c.box.folders, c.mayHideMail) {
		return time.Time{}
	}
	if c.box.nextCheck.Before(c.box.restUntil) {
		return c.box.restUntil
	}
	return c.box.nextCheck
}

// mayHideMail reports whether a folder may hold mail that is not in the index.
func (c *connection) mayHideMail(f *folder) bool {
	if f.State == db.FolderPending {
		// One that has never opened, for so long, is no place that mail is moved to.
		return c.lately(f)
	}
	return f.watched() && (f.fault != nil || !f.indexed() || len(f.unread) > 0 || f.UnverifiedBelow != 0)
}

// confirmDeletions opens every folder that a missing message could be in. The
// message is deleted if they were all opened after it left, and after the last
// sign of mail on the move: had it been anywhere, it would have been found, or
// left a gap in the UIDs.
func (c *connection) confirmDeletions() error {
	began := time.Now()
	if next := c.nextDeletionCheck(); next.IsZero() || next.After(began) {
		return nil
	}
	missing, err := c.opts.Store.MissingOutlines(c.ctx, c.opts.Row, firstPage)
	c.box.nextCheck = time.Time{}
	if err != nil || len(missing) == 0 {
		return err
	}
	c.box.nextCheck = began.Add(c.grace())
	if !slices.ContainsFunc(missing, func(m *db.Outline) bool { return c.overdue(m, began) }) {
		return nil
	}
	for _, f := range c.box.folders {
		if c.mustBeSearched(f) {
			f.pending |= stale
		}
	}
	if err := c.survey(0); err != nil || c.caution.listFailure != nil {
		return err
	}
	// Searching takes at most a tenth of the time.
	c.box.restUntil = time.Now().Add(min(9*time.Since(began), c.account.PollInterval))
	searched := began
	for _, f := range c.box.folders {
		if c.mayHideMail(f) || f.State == db.FolderRetired {
			return nil
		} else if c.mustBeSearched(f) && f.lookedAt.Before(searched) {
			searched = f.lookedAt // It is paused.
		}
	}
	if !searched.After(c.box.lastUnsteady) {
		return nil
	}
	return c.announceDeleted(searched)
}

// overdue reports whether a missing message should have turned up by some time.
func (c *connection) overdue(m *db.Outline, by time.Time) bool {
	return by.Sub(m.Missing) >= c.grace() || m.Missing.After(time.Now()) // if the clock was set back
}

// announceDeleted deletes the messages that were overdue when every folder was searched.
func (c *connection) announceDeleted(searched time.Time) error {
	for {
		missing, err := c.opts.Store.MissingOutlines(c.ctx, c.opts.Row, pageSize)
		if err != nil {
			return err
		}
		if len(missing) == 0 {
			c.box.nextCheck = time.Time{}
		}
		missing = slices.DeleteFunc(missing, func(m *db.Outline) bool { return !c.overdue(m, searched) })
		err = c.withMessages(missing, func(_ int, messages map[int64]*db.Message) error {
			var change db.Change
			for _, key := range slices.Sorted(maps.Keys(messages)) {
				m := messages[key]
				m.Deleted, change.Messages = time.Now(), append(change.Messages, m)
				announce(&change, m, event.Event{Type: event.MessageDeleted})
			}
			return c.commit(&change)
		})
		if err != nil || len(missing) == 0 {
			return err
		}
	}
}
