package mailbox

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Older mail is indexed in the background. While that goes on, an unknown message that
// appears in a folder may be older mail that was moved before it was indexed. So a folder
// keeps its Origin until it is indexed, and every readable folder has been synced after that.

// NextInBackground returns the next folder whose UIDs are to be verified or whose older
// mail is to be indexed, or nil.
func (b *Mailbox) NextInBackground() (next *Folder) {
	for _, f := range b.folders {
		done := f.UIDs.verified && f.Indexed()
		blocked := f.fault != nil || f.UnverifiedBelow != 0 && f.UIDs.verified
		if !f.Watched() || done || blocked || b.Troubles.Of(f).Paused() {
			continue
		}
		if next == nil || backgroundRank(f) < backgroundRank(next) {
			next = f
		}
	}
	return next
}

// backgroundRank is lowest for the folders that may be hiding new mail.
func backgroundRank(f *Folder) int {
	switch {
	case !f.UIDs.verified && f.Indexed():
		return 0
	case !f.IsView() && f.Origin != db.OriginFirstLook:
		return 1
	case f.Role == event.Inbox:
		return 2
	case !f.IsView():
		return 3
	}
	return 4
}

// NoteIndexing records that older mail has just been read.
func (b *Mailbox) NoteIndexing() { b.lastIndexed = time.Now() }

// RequireSyncsAfterIndexing makes the folders due that have not been synced since older mail
// was last read. It reports whether none is left to wait for. A folder that has long been
// failing is not waited for.
func (b *Mailbox) RequireSyncsAfterIndexing() (done bool) {
	done = !b.Troubles.listFailsOnlyRecently()
	for _, f := range b.folders {
		switch {
		case f.Watched() && f.syncedAt.Before(b.lastIndexed) && f.fault == nil:
			f.MarkDue(Stale)
			done = false
		case !f.Retired() && f.fault != nil && b.Troubles.FailsOnlyRecently(f):
			done = false
		}
	}
	return done
}

// FinishIndexing clears the Origin of the indexed folders once that is safe. It returns the
// change to commit, or nil.
func (b *Mailbox) FinishIndexing() *db.Change {
	var finished []*Folder
	for _, f := range b.folders {
		isOlderMail := func(u db.Unread) bool { return u.Origin == f.Origin }
		if f.Watched() && f.Origin != "" && f.Indexed() && !slices.ContainsFunc(f.SetAside, isOlderMail) {
			finished = append(finished, f)
		}
	}
	if len(finished) == 0 || b.NextInBackground() != nil || !b.RequireSyncsAfterIndexing() {
		return nil
	}
	change := new(db.Change)
	for _, f := range finished {
		f.Origin = ""
		f.Save(change)
	}
	return change
}

// isIndexing reports whether an unknown message could be older mail of that origin. A
// folder that has been unreadable for long does not count.
func (b *Mailbox) isIndexing(origin db.FolderOrigin) bool {
	if origin == db.OriginFirstLook && b.Listed.IsZero() && b.Troubles.listFailsOnlyRecently() {
		return true // The other folders, and their older mail, are not known at all.
	}
	return slices.ContainsFunc(b.folders, func(f *Folder) bool {
		return !f.Retired() && f.Origin == origin && (f.Watched() && f.fault == nil || b.Troubles.FailsOnlyRecently(f))
	})
}
