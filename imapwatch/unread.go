package imapwatch

import (
	"cmp"
	"log/slog"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
)

// A message that the server lists but does not give whole is set aside: the
// position passes it, and the store keeps its UID to ask for it again. Only when
// the account's UnreadableAfter is spent is it taken with what is known.

// waits reports whether a candidate is to be set aside.
func (m *candidate) waits() bool { return m.fault != nil && !m.lastTry }

// postponed returns u after a try that failed. Its waits are a second, doubling
// to a minute, and add up to limit.
func postponed(u db.Unread, cause error, limit time.Duration, now time.Time) db.Unread {
	wait := max(min(u.Waited+time.Second, longestWait, limit-u.Waited), 0)
	u.Waited, u.Due, u.Cause = u.Waited+wait, now.Add(wait), cause.Error()
	return u
}

// setAside adds to a change which of a batch's messages are unread from now on.
func (c *connection) setAside(change *db.Change, b batch, found []*candidate) {
	f, now := b.folder, time.Now()
	change.Resolved = b.retried
	if b.retried != nil {
		f.unread = slices.DeleteFunc(f.unread, func(u db.Unread) bool { return b.has(u.UID) })
	}
	for _, m := range found {
		if m.fault != nil && m.lastTry {
			c.log(slog.LevelWarn, "a message could not be read in time; going on with what is known", "folder", f.Name, "uid", m.uid, "error", m.fault)
		}
		if !m.waits() {
			continue
		}
		u := b.history(m.uid)
		if b.retried == nil && u.Origin == live && c.startingPoint().unindexed {
			u.Origin = db.OriginCreated // It may be older mail, and will be read when that can no longer be told.
		}
		// If it ends the connection, that may be over its structure or over its content.
		u.NoStructure = u.NoStructure != (c.conn.Err() != nil)
		change.SetAside = append(change.SetAside, postponed(u, m.fault, c.account.UnreadableAfter, now))
	}
	if len(change.SetAside) == 0 {
		return
	}
	if b.retried == nil {
		c.log(slog.LevelWarn, "the server lists mail that it does not give; asking again", "folder", f.Name,
			"messages", len(change.SetAside), "error", change.SetAside[0].Cause)
	}
	f.unread = append(f.unread, change.SetAside...)
	slices.SortFunc(f.unread, func(a, b db.Unread) int { return cmp.Compare(a.UID, b.UID) })
}

func (b batch) has(uid uint32) bool {
	_, found := slices.BinarySearch(b.uids, uid)
	return found
}

// history returns how one of a batch's messages has fared so far.
func (b batch) history(uid uint32) db.Unread {
	if i, found := slices.BinarySearch(b.uids, uid); found && b.retried != nil {
		return b.retried[i]
	}
	return db.Unread{Folder: b.folder.ID, UID: uid, Origin: b.origin}
}

func (c *connection) lastTry(b batch, uid uint32) bool {
	return b.history(uid).Waited >= c.account.UnreadableAfter
}

func (f *folder) isUnread(uid uint32) bool {
	_, found := slices.BinarySearchFunc(f.unread, uid, func(u db.Unread, uid uint32) int { return cmp.Compare(u.UID, uid) })
	return found
}

// nextRetry returns when the first of a folder's unread messages is due, or zero.
func (f *folder) nextRetry() (next time.Time) {
	for _, u := range f.unread {
		next = earlier(next, u.Due)
	}
	return next
}

// retryUnread asks again for the open folder's unread messages that are due. It
// waits for the connection's second round, since one of them may end it.
func (c *connection) retryUnread(f *folder) error {
	for began := time.Now(); c.settled && time.Since(began) < longestTurn; {
		due := slices.DeleteFunc(slices.Clone(f.unread), func(u db.Unread) bool { return u.Due.After(began) })
		if len(due) == 0 {
			break
		}
		first := slices.MinFunc(due, func(a, b db.Unread) int { return a.Due.Compare(b.Due) })
		due = slices.DeleteFunc(due, func(u db.Unread) bool {
			return u.UID < first.UID || u.Origin != first.Origin || u.NoStructure != first.NoStructure
		})
		b := batch{folder: f, origin: first.Origin, retried: due[:min(len(due), c.batchSize.next(), firstBatch)]}
		for _, u := range b.retried {
			b.uids = append(b.uids, u.UID)
		}
		_, err := c.take(b, func(found []*candidate) { f.Messages -= min(f.Messages, uint32(len(b.uids)-len(found))) })
		if err != nil {
			return err
		}
		if len(f.unread) == 0 && slices.ContainsFunc(c.box.folders, func(f *folder) bool { return !f.current() }) {
			c.surveySoon() // A retired folder was waiting for it.
		}
	}
	return nil
}

// forgetUnread drops the unread messages from the UID lo to below top that are
// not among the server's uids.
func (c *connection) forgetUnread(f *folder, lo, top uint32, uids []uint32) error {
	var change db.Change
	f.unread = slices.DeleteFunc(f.unread, func(u db.Unread) bool {
		_, present := slices.BinarySearch(uids, u.UID)
		gone := !present && lo <= u.UID && u.UID < top
		if gone {
			change.Resolved = append(change.Resolved, u)
		}
		return gone
	})
	if len(change.Resolved) == 0 {
		return nil
	}
	c.log(slog.LevelInfo, "mail left a folder before it could be read", "folder", f.Name, "messages", len(change.Resolved))
	f.Messages -= min(f.Messages, uint32(len(change.Resolved)))
	c.box.unsteady()
	c.surveySoon()
	save(&change, f)
	return c.commit(&change)
}
