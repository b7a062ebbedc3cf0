package imapwatch

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// listFolders brings the stored folders into line with the server's list: those
// created, deleted, renamed, included and excluded. Those whose status is news
// become due for a look, for the given reason.
func (c *connection) listFolders(why reasons) error {
	listing, err := c.tryToList()
	if listing != nil && len(c.box.unlisted(listing)) > 0 {
		// A list taken during a rename can have neither name.
		listing, err = c.tryToList()
	}
	var gone []*folder
	switch {
	case err != nil:
	case listing == nil:
		listing, err = c.countKnownFolders()
	default:
		gone, err = c.confirmUnlisted(listing)
	}
	if err != nil {
		return err
	}
	return c.updateFolders(listing, gone, c.caution.listFailure == nil, why)
}

// updateFolders stores what a listing says of its folders, and retires those that are
// gone. complete says that the listing has all that the server has.
func (c *connection) updateFolders(listing []client.Folder, gone []*folder, complete bool, why reasons) (err error) {
	var change db.Change
	origin := db.OriginCreated
	if c.claim(&change) {
		origin = db.OriginReset
	}
	if c.box.listed.IsZero() {
		origin = db.OriginFirstLook
	}
	known := make(map[string]*folder, len(c.box.folders))
	for _, f := range c.box.folders {
		if f.current() {
			known[f.Name] = f
		}
	}
	for _, listed := range listing {
		if f := known[listed.Name]; f != nil {
			unannounced := f.unannounced()
			err = c.update(&change, f, listed, db.OriginIncluded, why)
			if unannounced && !f.unannounced() {
				announceFolder(&change, event.FolderCreated, f.Folder)
			}
		} else {
			gone, err = c.adopt(&change, listed, gone, origin)
		}
		if err != nil {
			return err
		}
	}
	for _, f := range gone {
		if !f.unannounced() {
			announceFolder(&change, event.FolderDeleted, f.Folder)
		}
		c.retire(&change, f)
	}
	if c.box.listed.IsZero() && complete {
		c.box.listed = time.Now()
		change.Mailbox = c.box.row()
	}
	if change.Mailbox == nil && len(change.Folders) == 0 {
		return nil
	}
	c.box.unsteady() // Mail may be in a folder that the list has just missed.
	return c.commit(&change)
}

// unlisted returns the stored folders that are not in a listing.
func (b *mailbox) unlisted(listing []client.Folder) []*folder {
	names := make(map[string]bool, len(listing))
	for _, listed := range listing {
		names[listed.Name] = true
	}
	return slices.DeleteFunc(slices.Clone(b.folders), func(f *folder) bool { return !f.current() || names[f.Name] })
}

// confirmUnlisted returns the folders that are gone. One that the list has left
// out but that still opens, or is only unavailable, is not, and is looked at with every survey.
func (c *connection) confirmUnlisted(listing []client.Folder) (gone []*folder, err error) {
	for _, f := range c.box.unlisted(listing) {
		respelt := slices.ContainsFunc(listing, func(l client.Folder) bool { return strings.EqualFold(l.Name, f.Name) })
		if !f.watched() || respelt {
			gone = append(gone, f)
			continue
		} else if c.troubles.of(f).parked() {
			f.fault = errParked
			continue
		}
		f.wire = cmp.Or(f.wire, client.EncodeName(f.Name))
		_, err := c.examine(f)
		switch c.open = nil; {
		case isRefusal(err) && !client.Passing(err):
			gone = append(gone, f)
		case err != nil:
			if err := c.blame(f, err); err != nil {
				return nil, err
			}
		default:
			f.pending |= stale
		}
	}
	return gone, nil
}

// adopt takes in a folder with a new name. If it is one of those gone, renamed,
// it keeps its position and leaves that list.
func (c *connection) adopt(change *db.Change, listed client.Folder, gone []*folder, origin db.FolderOrigin) ([]*folder, error) {
	for i, f := range gone {
		if same, err := c.renamed(f, listed); err != nil {
			return nil, err
		} else if same {
			announceFolder(change, event.FolderCreated, listed.Folder)
			announceFolder(change, event.FolderDeleted, f.Folder)
			return slices.Delete(gone, i, i+1), c.update(change, f, listed, origin, stale)
		}
	}
	f := &folder{stored: &stored{State: db.FolderExcluded}}
	c.box.folders = append(c.box.folders, f)
	err := c.update(change, f, listed, origin, stale)
	if origin != db.OriginFirstLook && !f.unannounced() {
		announceFolder(change, event.FolderCreated, f.Folder)
	}
	return gone, err
}

// unannounced reports whether a new folder has yet to open. Some servers list
// their lock files for an instant.
func (f *folder) unannounced() bool {
	return f.State == db.FolderPending && f.Origin == db.OriginCreated
}

// renamed reports whether listed has f's mail under f's UIDs. An equal
// UIDVALIDITY is only a hint, since folders may share one.
func (c *connection) renamed(f *folder, listed client.Folder) (bool, error) {
	if !f.watched() || listed.Status.UIDValidity != f.UIDValidity || !c.account.watches(listed) {
		return false, nil
	}
	latest, err := c.opts.Store.Placements(c.ctx, f.ID, 0, verifiedBy)
	if err != nil || len(latest) == 0 {
		return false, err
	}
	found, successor := unclear, &folder{stored: &stored{Folder: listed.Folder}, wire: listed.Wire}
	if c.troubles.of(successor).disconnects > 0 {
		return false, nil
	}
	if _, err = c.examine(successor); err == nil {
		found, err = c.compareKnown(f, latest)
	}
	c.open = nil
	return found == same, c.blame(successor, err)
}

// update applies what the list and the settings say of a folder. If it is to be
// watched and has no position, it gets one.
func (c *connection) update(change *db.Change, f *folder, listed client.Folder, origin db.FolderOrigin, why reasons) (err error) {
	before := *f.stored
	f.Folder, f.wire, f.shared = listed.Folder, listed.Wire, listed.Shared
	switch {
	case !c.account.watches(listed):
		if f.watched() {
			err = c.empty(f, lostSight)
		}
		c.stopWatching(change, f)
		*f.stored = stored{ID: f.ID, Folder: f.Folder, State: db.FolderExcluded}
	case c.troubles.of(f).parked():
		f.fault = errParked
		if !f.watched() {
			f.pend(origin)
		}
	case !f.watched():
		err = c.start(f, listed, origin)
		f.listed = listed.Status
	default:
		c.hear(f, listed.Status, why)
	}
	if *f.stored != before {
		save(change, f)
	}
	return err
}

// pend marks a folder that is to be watched once it opens. Mail may come before that.
func (f *folder) pend(origin db.FolderOrigin) {
	if f.State != db.FolderPending {
		f.State, f.Origin = db.FolderPending, laterOrigin(origin)
	}
}

// start fixes a folder's starting point by its status or, if that cannot be true, by opening it.
func (c *connection) start(f *folder, listed client.Folder, origin db.FolderOrigin) error {
	if f.State == db.FolderPending {
		origin = cmp.Or(f.Origin, origin)
	}
	f.pend(origin)
	status := listed.Status
	if listed.Err == nil && status.UIDValidity != 0 && status.UIDNext > status.Messages {
		f.startAt(status, origin)
		// An empty folder has no UIDs to verify.
		f.verified, f.lookedAt = status.Messages == 0, c.box.loaded
		c.noteSuccess(f)
		return c.blame(f, nil)
	}
	status, err := c.examine(f)
	if err == nil {
		err = c.startAtOpened(f, status, origin)
	}
	if err == nil {
		c.noteSuccess(f)
	}
	return c.blame(f, err)
}

func (c *connection) retire(change *db.Change, f *folder) {
	c.stopWatching(change, f)
	f.State = db.FolderRetired
	save(change, f)
}

func (c *connection) stopWatching(change *db.Change, f *folder) {
	change.Resolved = append(change.Resolved, f.unread...)
	f.unread, f.fault, f.pending = nil, nil, 0
	if c.open == f {
		c.open = nil
	}
}

// clearRetired takes the remaining mail out of retired folders and forgets them.
func (c *connection) clearRetired() error {
	for _, f := range slices.Clone(c.box.folders) {
		if f.State != db.FolderRetired {
			continue
		}
		how := left
		if successor := c.box.byName(f.Name); successor != nil {
			if successor.State != db.FolderExcluded && c.mayHideMail(successor) {
				continue
			}
			if !successor.watched() || c.conn.Profile().WindowFull(successor.Messages) {
				how = lostSight
			}
		}
		if err := c.empty(f, how); err != nil {
			return err
		}
		c.box.folders = slices.DeleteFunc(c.box.folders, func(other *folder) bool { return other == f })
		if err := c.commit(&db.Change{ForgottenFolders: []*db.Folder{f.stored}}); err != nil {
			return err
		}
	}
	return nil
}
