package reconcile

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/ingest"
)

// folderList follows the folders that are created, deleted, renamed, included and excluded.
type folderList struct {
	ctx        context.Context
	session    *session.Session
	lister     *session.Lister
	box        *mailbox.Mailbox
	index      *index.Index
	selection  *settings.Selection
	verifier   *verifier
	departures *departures
}

// refresh brings the mailbox's folders into line with the server's list. Those whose status
// has changed become due for the given reason. While the server will not list its folders,
// the known ones are asked for by name, and none counts as gone.
func (l *folderList) refresh(why mailbox.Reasons) error {
	listing, err := l.lister.List()
	if listing != nil && len(l.box.Unlisted(listing)) > 0 {
		// A list that is taken during a rename can have neither the old name nor the new one.
		listing, err = l.lister.List()
	}
	var gone []*mailbox.Folder
	switch {
	case err != nil:
	case listing == nil:
		listing, err = l.lister.ListKnown()
	default:
		gone, err = l.confirmUnlisted(listing)
	}
	if err != nil {
		return err
	}
	return l.apply(listing, gone, l.box.Troubles.ListError() == nil, why)
}

// confirmUnlisted returns the folders that are gone. A watched folder that the list has left
// out is not gone if it still opens or is only unavailable. It is then synced at every survey.
// If the list has it in another letter case, opening proves nothing, as servers may ignore the case.
func (l *folderList) confirmUnlisted(listing []client.Folder) (gone []*mailbox.Folder, err error) {
	for _, f := range l.box.Unlisted(listing) {
		listedInOtherCase := slices.ContainsFunc(listing, func(listed client.Folder) bool { return strings.EqualFold(listed.Name, f.Name) })
		if !f.Watched() || listedInOtherCase {
			gone = append(gone, f)
			continue
		}
		if l.box.Troubles.Of(f).Suspended() {
			f.SetFault(mailbox.ErrSuspended)
			continue
		}
		f.Wire = cmp.Or(f.Wire, client.EncodeName(f.Name))
		switch _, err := l.session.Peek(f); {
		case err == nil:
			f.MarkDue(mailbox.Stale)
		case client.IsRefusal(err) && !client.Passing(err):
			gone = append(gone, f)
		default:
			if err := l.session.RecordResult(f, err); err != nil {
				return nil, err
			}
		}
	}
	return gone, nil
}

// apply commits what a listing says of its folders, and retires those that are gone.
// complete says that the listing has every folder of the server.
func (l *folderList) apply(listing []client.Folder, gone []*mailbox.Folder, complete bool, why mailbox.Reasons) (err error) {
	var change db.Change
	originOfNew := db.OriginCreated
	if l.box.ClaimLogin(&change) {
		originOfNew = db.OriginReset
	}
	if l.box.Listed.IsZero() {
		originOfNew = db.OriginFirstLook
	}
	known := make(map[string]*mailbox.Folder, len(l.box.Folders()))
	for _, f := range l.box.Folders() {
		if !f.Retired() {
			known[f.Name] = f
		}
	}
	for _, listed := range listing {
		if f := known[listed.Name]; f != nil {
			err = l.updateKnown(&change, f, listed, why)
		} else {
			gone, err = l.adopt(&change, listed, gone, originOfNew)
		}
		if err != nil {
			return err
		}
	}
	for _, f := range gone {
		if !f.Unannounced() {
			announceFolder(&change, event.FolderDeleted, f.Folder)
		}
		f.Retire(&change)
		l.session.Leave(f)
	}
	if l.box.Listed.IsZero() && complete {
		l.box.Listed = time.Now()
		change.Mailbox = l.box.Row()
	}
	if change.Mailbox == nil && len(change.Folders) == 0 {
		return nil
	}
	l.box.NoteMovement() // Mail may be in a folder that the list has just missed.
	return l.index.Commit(l.ctx, &change)
}

func announceFolder(change *db.Change, kind event.Type, f event.Folder) {
	change.Entries = append(change.Entries, db.Entry{Event: event.Event{Type: kind, Folder: &f}})
}

func (l *folderList) updateKnown(change *db.Change, f *mailbox.Folder, listed client.Folder, why mailbox.Reasons) error {
	wasUnannounced := f.Unannounced()
	err := l.update(change, f, listed, db.OriginIncluded, why)
	if wasUnannounced && !f.Unannounced() {
		announceFolder(change, event.FolderCreated, f.Folder)
	}
	return err
}

// adopt takes in a folder with a new name. If it is one of the gone folders under that name,
// it keeps its position. adopt returns the folders that are still gone.
func (l *folderList) adopt(change *db.Change, listed client.Folder, gone []*mailbox.Folder, origin db.FolderOrigin) ([]*mailbox.Folder, error) {
	for i, f := range gone {
		renamed, err := l.wasRenamed(f, listed)
		if err != nil {
			return nil, err
		}
		if renamed {
			announceFolder(change, event.FolderCreated, listed.Folder)
			announceFolder(change, event.FolderDeleted, f.Folder)
			return slices.Delete(gone, i, i+1), l.update(change, f, listed, origin, mailbox.Stale)
		}
	}
	// It gets its name from update, which therefore sees a change and saves it.
	f := mailbox.NewFolder(client.Folder{})
	l.box.Add(f)
	err := l.update(change, f, listed, origin, mailbox.Stale)
	if origin != db.OriginFirstLook && !f.Unannounced() {
		announceFolder(change, event.FolderCreated, f.Folder)
	}
	return gone, err
}

// wasRenamed reports whether listed has f's mail under f's UIDs. An equal UIDVALIDITY is only
// a hint, since folders may share one.
func (l *folderList) wasRenamed(f *mailbox.Folder, listed client.Folder) (bool, error) {
	if !f.Watched() || listed.Status.UIDValidity != f.UIDValidity || !l.selection.Watches(listed.Folder, listed.NotMail) {
		return false, nil
	}
	newest, err := l.index.Store.Placements(l.ctx, f.ID, 0, verifiedBy)
	if err != nil || len(newest) == 0 {
		return false, err
	}
	other := mailbox.NewFolder(listed)
	if l.box.Troubles.Of(other).Disconnects > 0 {
		return false, nil
	}
	result := ingest.Unclear
	_, err = l.session.Peek(other)
	if err == nil {
		result, _, err = l.verifier.compareKnown(f, newest)
	}
	return result == ingest.Same, l.session.RecordResult(other, err)
}

// update applies what the list and the settings say of a folder. If it is to be watched and
// has no position, it gets one.
func (l *folderList) update(change *db.Change, f *mailbox.Folder, listed client.Folder, origin db.FolderOrigin, why mailbox.Reasons) (err error) {
	before := *f.Row
	f.Folder = listed.Folder
	f.Wire = listed.Wire
	f.Shared = listed.Shared
	switch {
	case !l.selection.Watches(listed.Folder, listed.NotMail):
		if f.Watched() {
			err = l.departures.removeAll(f, outOfSight)
		}
		f.Exclude(change)
		l.session.Leave(f)
	case l.box.Troubles.Of(f).Suspended():
		f.SetFault(mailbox.ErrSuspended)
		if !f.Watched() {
			f.AwaitOpening(origin)
		}
	case !f.Watched():
		err = l.start(f, listed, origin)
		f.SetStatus(listed.Status)
	default:
		l.box.NoteStatus(f, listed.Status, why)
	}
	if *f.Row != before {
		f.Save(change)
	}
	return err
}

// start gives a folder its first position from its status. If that status cannot be true, it opens the folder.
func (l *folderList) start(f *mailbox.Folder, listed client.Folder, origin db.FolderOrigin) (err error) {
	if f.State == db.FolderPending {
		origin = cmp.Or(f.Origin, origin)
	}
	f.AwaitOpening(origin)
	status := listed.Status
	if listed.Err == nil && status.UIDValidity != 0 && status.UIDNext > status.Messages {
		l.box.StartUnopened(f, status, origin)
	} else {
		status, err = l.session.Examine(f)
		if err == nil {
			err = l.verifier.startOpened(f, status, origin)
		}
	}
	if err == nil {
		l.box.Troubles.NoteSuccess(f)
	}
	return l.session.RecordResult(f, err)
}

// clearRetired takes the remaining mail out of retired folders, and forgets them. A folder
// that was renumbered waits until its successor has shown which messages survived.
func (l *folderList) clearRetired() error {
	for _, f := range slices.Clone(l.box.Folders()) {
		if !f.Retired() {
			continue
		}
		why := hasLeft
		if successor := l.box.ByName(f.Name); successor != nil {
			if l.box.MayHideMail(successor) {
				continue
			}
			if !successor.Watched() || l.box.Server.Profile.WindowFull(successor.Messages) {
				why = outOfSight
			}
		}
		if err := l.departures.removeAll(f, why); err != nil {
			return err
		}
		l.box.Forget(f)
		if err := l.index.Commit(l.ctx, &db.Change{ForgottenFolders: []*db.Folder{f.Row}}); err != nil {
			return err
		}
	}
	return nil
}
