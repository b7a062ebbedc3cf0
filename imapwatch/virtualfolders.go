package imapwatch

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// A view is a folder that only shows the mail of others, such as \All. What a
// message in it means is decided by the folder that really holds it. Where labels
// do not tell which that is, it is searched for.

func (f *folder) isView() bool {
	return f.Role == event.All || f.Role == event.Flagged || f.Role == event.Important
}

// showsOnly reports whether f is a view whose messages do not name their folders.
func (c *connection) showsOnly(f *folder) bool { return f.isView() && !c.conn.Can().Labels }

// holdsItself reports whether one of a message's places is a watched folder that is no view.
func (b *mailbox) holdsItself(places []db.Placement) bool {
	return slices.ContainsFunc(places, func(p db.Placement) bool {
		f := b.byID(p.Folder)
		return f != nil && f.watched() && !f.isView()
	})
}

// findRealFolders searches, for the messages that a view alone has shown, among
// the newest mail of each folder that would change what they mean, or is known to
// have mail that has not been read.
func (c *connection) findRealFolders(b batch, found []*candidate) error {
	if !c.showsOnly(b.folder) || c.troubles.of(b.folder).unstable() {
		return nil
	}
	unplaced := slices.DeleteFunc(slices.Clone(found), func(m *candidate) bool {
		return m.origin == db.OriginFirstLook || m.fault != nil || m.Settled || c.box.holdsItself(m.Placements)
	})
	if len(unplaced) == 0 {
		return nil
	}
	var doubt error
	for _, f := range slices.Clone(c.box.folders) {
		unseen := f.watched() && (f.pending != 0 || !f.indexed() || len(f.unread) > 0)
		if !f.current() || f.isView() || f.Role == "" && !unseen && !anyMatches(c.account.ExcludeFolders, f.Folder) {
			continue
		}
		err := errParked
		if !c.troubles.of(f).paused() {
			err = c.searchNewest(f, unplaced)
		}
		if err != nil && c.conn.Err() != nil {
			return c.blame(f, err)
		}
		doubt = cmp.Or(doubt, err)
	}
	unplaced = slices.DeleteFunc(unplaced, func(m *candidate) bool { return m.realFolder != nil })
	for _, m := range unplaced {
		m.fault = errSourceUnreadable
	}
	if err := c.reopen(b.folder); err != nil || doubt != nil {
		return err
	}
	return c.clearStillShown(unplaced)
}

// clearStillShown lifts the fault of the candidates that the open view still has. The
// others may have been in a folder that was searched a moment after they left it.
func (c *connection) clearStillShown(candidates []*candidate) error {
	byUID := make(map[uint32]*candidate, len(candidates))
	for _, m := range candidates {
		byUID[m.uid] = m
	}
	err := c.conn.Fetch(slices.Sorted(maps.Keys(byUID)), client.Items{}, func(m *client.Message) { byUID[m.UID].fault = nil })
	if isRefusal(err) {
		return nil
	}
	return err
}

// searchNewest notes which of the candidates are among a folder's newest mail.
func (c *connection) searchNewest(f *folder, candidates []*candidate) error {
	status, err := c.examine(f)
	if err != nil {
		return err
	}
	c.open = nil
	if f.watched() && (status.Messages != f.Messages || status.UIDNext != f.NextUID) {
		f.pending |= stale
	}
	if _, err := c.conn.Last(); err != nil {
		return err
	}
	page, err := c.conn.UIDsBelow(math.MaxUint32, c.conn.Exists(), len(candidates)+firstPage)
	if err != nil {
		return err
	}
	unanswered := len(page.UIDs)
	err = c.conn.Fetch(page.UIDs, client.Items{Describe: true, NoStructure: true}, func(fetched *client.Message) {
		if !isEmpty(fetched.Header) {
			unanswered--
		}
		id := identify(c.opts.Row, f, fetched)
		for _, m := range candidates {
			if m.fingerprint() == id.fingerprint() && (m.realFolder == nil || f.watched()) {
				m.realFolder = f
			}
		}
	})
	if err == nil && unanswered > 0 {
		return errWithheld
	}
	return err
}

// roleOf returns the role that decides whether a candidate in f can be new, and
// false if it cannot be new here whatever its role: its own folder is excluded, or
// will announce it.
func (c *connection) roleOf(f *folder, m *candidate) (role event.Role, shown bool) {
	switch real := m.realFolder; {
	case !c.showsOnly(f):
		return c.roleByLabels(f, m)
	case real != nil:
		return real.Role, !real.watched() && !anyMatches(c.account.ExcludeFolders, real.Folder)
	}
	return f.Role, !c.box.holdsItself(m.Placements)
}
