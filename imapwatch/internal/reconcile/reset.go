package reconcile

import (
	"cmp"
	"math"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

// reset starts the open folder afresh, because it was renumbered. It returns errReset,
// unless the folder was empty and its sync can go on.
func (v *verifier) reset(old *mailbox.Folder, status client.Status) error {
	indexed, err := v.index.Store.Placements(v.ctx, old.ID, 0, 1)
	switch {
	case err != nil:
		return err
	case old.OfOtherLogin() || len(indexed) > 0 || len(old.SetAside) > 0:
		return v.replace(old, status)
	case old.Messages == 0:
		old.RenumberEmpty(status)
		return nil
	}
	return v.restart(old, status, mailbox.MixedOrigin(old.Origin))
}

// replace retires a renumbered folder and adds its successor. The retired one keeps its
// mail until indexing the successor has shown which messages survived.
func (v *verifier) replace(old *mailbox.Folder, status client.Status) error {
	origin := db.OriginReset
	if old.Origin == db.OriginFirstLook || old.Origin == db.OriginIncluded {
		origin = db.OriginIncluded // It has older mail that was never indexed.
	}
	f := old.Successor()
	if err := v.startOpened(f, status, origin); err != nil {
		return err
	}
	var change db.Change
	old.Retire(&change)
	v.box.Add(f)
	v.session.AdoptSuccessor(f)
	f.Save(&change)
	if old.OfOtherLogin() || f.Messages > 0 && v.box.Troubles.NoteReset(f) {
		announceFolder(&change, event.FolderReset, f.Folder)
	}
	v.box.NoteMovement()
	v.session.Timers.SurveySoon()
	return cmp.Or(v.index.Commit(v.ctx, &change), errReset)
}

// restart gives the open folder a new starting position, and returns errReset. It is for a
// folder that has no message in the index.
func (v *verifier) restart(f *mailbox.Folder, status client.Status, origin db.FolderOrigin) error {
	if err := v.startOpened(f, status, origin); err != nil {
		return err
	}
	var change db.Change
	f.Save(&change)
	v.box.NoteMovement()
	return cmp.Or(v.index.Commit(v.ctx, &change), errReset)
}

// startOpened sets the starting position of the open folder just past its last message,
// since the count and the UIDNEXT in status may be wrong.
func (v *verifier) startOpened(f *mailbox.Folder, status client.Status, origin db.FolderOrigin) error {
	conn := v.session.Conn()
	last, err := conn.Last()
	if err == nil && len(last.UIDs) == 0 {
		last, err = conn.UIDsBelow(math.MaxUint32, status.Messages, 1)
	}
	if err != nil {
		return err
	}
	status.Messages = last.End()
	if status.Messages > 0 {
		status.UIDNext = max(status.UIDNext, last.UIDs[0]+1)
	}
	v.box.StartOpened(f, status, origin)
	return nil
}
