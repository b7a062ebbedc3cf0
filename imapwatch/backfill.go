package imapwatch

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Two kinds of work give way to new mail: indexing the mail that a folder held
// at first, and verifying each folder's UIDs on a new connection.

// nextInBackground puts first the folders that may hold new mail, and then INBOX.
// Folders that show the mail of others come after those.
func (c *connection) nextInBackground() (next *folder) {
	rank := func(f *folder) int {
		return slices.Index([]bool{!f.verified && f.indexed(), !f.isView() && f.Origin != db.OriginFirstLook, f.Role == event.Inbox, !f.isView(), true}, true)
	}
	for _, f := range c.box.folders {
		if !f.watched() || f.verified && f.indexed() || f.fault != nil || f.UnverifiedBelow != 0 && f.verified || c.troubles.of(f).paused() {
			continue
		}
		if next == nil || rank(f) < rank(next) {
			next = f
		}
	}
	return next
}

// workInBackground verifies folders and reads older mail until something else is due.
func (c *connection) workInBackground() error {
	hasTurn, indexed := false, false
	defer func() {
		if hasTurn {
			<-c.opts.Pool.batches
		}
	}()
	began := time.Now()
	for f := c.nextInBackground(); f != nil; f = c.nextInBackground() {
		if f.Unindexed > smallBatch && !hasTurn {
			if hasTurn = c.awaitTurn(); !hasTurn {
				return c.ctx.Err()
			}
		}
		var err error
		if c.open != f || !f.verified {
			err = c.visit(f)
		}
		if err == nil && c.open == f && f.fault == nil && !f.indexed() {
			indexed = true
			err = c.blame(f, c.takeOlder(f))
		}
		if err != nil {
			return err
		}
		if c.wakeup.has(anyReason) || time.Since(began) > longestTurn {
			break
		}
	}
	if indexed && c.nextInBackground() == nil {
		c.lookedEverywhereSinceIndexing()
		return c.survey(0)
	}
	return nil
}

// awaitTurn waits for the pool to allow a large batch, unless other work comes first.
func (c *connection) awaitTurn() bool {
	select {
	case c.opts.Pool.batches <- struct{}{}:
		return true
	default:
	}
	select {
	case c.opts.Pool.batches <- struct{}{}:
		return true
	case <-c.wakeup.signal:
	case <-time.After(min(time.Until(c.nextWork()), 10*longestTurn)):
	case <-c.ctx.Done():
	}
	return false
}

// indexWhileOpen begins to index a folder that has just been reset. One that is
// unstable is read to its end, as it would not keep its UIDs.
func (c *connection) indexWhileOpen(f *folder) error {
	for began := time.Now(); !f.indexed(); {
		if !c.troubles.of(f).unstable() && (f.Unindexed > firstBatch || f.isView() || time.Since(began) > longestTurn) {
			break
		}
		if err := c.takeOlder(f); err != nil {
			return err
		}
	}
	return nil
}

// takeOlder indexes a batch of the open folder's older mail, newest first.
func (c *connection) takeOlder(f *folder) error {
	page, err := c.conn.UIDsBelow(f.IndexedFrom, f.Unindexed, c.batchSize.next())
	if err != nil {
		return err
	}
	f.recount(f.Messages+page.End()-min(f.Unindexed, f.Messages+page.End()), page.End())
	if f.Origin != db.OriginCreated {
		defer func() { c.box.lastIndexed = time.Now() }()
	}
	unread := len(f.unread)
	_, err = c.take(batch{folder: f, uids: page.UIDs, origin: f.Origin}, func(found []*candidate) {
		f.Messages -= min(f.Messages, uint32(len(page.UIDs)-len(found)))
		f.IndexedFrom, f.Unindexed = 0, page.Before
		if page.Before > 0 {
			f.IndexedFrom = page.UIDs[0]
		}
	})
	switch {
	case err != nil:
	case len(f.unread)-unread == len(page.UIDs) && len(page.UIDs) >= smallBatch:
		// The rest would only be set aside too.
		err = fmt.Errorf("%w: %s", errUnreadable, f.unread[0].Cause)
	case f.indexed() && f.Messages > largestBatch:
		c.log(slog.LevelInfo, "older mail is indexed", "folder", f.Name, "messages", f.Messages)
	}
	return err
}

// lookedEverywhereSinceIndexing reports whether older mail that moved ahead of the
// index must have been seen by now. If not, it asks for the looks that are missing.
func (c *connection) lookedEverywhereSinceIndexing() bool {
	everywhere := !c.listFailedLately()
	for _, f := range c.box.folders {
		switch {
		case f.watched() && f.lookedAt.Before(c.box.lastIndexed) && f.fault == nil:
			f.pending, everywhere = f.pending|stale, false
		case f.current() && f.fault != nil && c.lately(f):
			everywhere = false
		}
	}
	return everywhere
}

// closeIndex ends the special care for folders whose older mail has been read.
func (c *connection) closeIndex() error {
	var closable []*folder
	for _, f := range c.box.folders {
		if f.watched() && f.Origin != "" && f.indexed() && !slices.ContainsFunc(f.unread, func(u db.Unread) bool { return u.Origin == f.Origin }) {
			closable = append(closable, f)
		}
	}
	if len(closable) == 0 || c.nextInBackground() != nil || !c.lookedEverywhereSinceIndexing() {
		return nil
	}
	var change db.Change
	for _, f := range closable {
		f.Origin = ""
		save(&change, f)
	}
	if err := c.commit(&change); err != nil {
		return fmt.Errorf("store the end of indexing: %w", err)
	}
	return nil
}
