package mailbox

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
)

// A message that has left its last known folder is missing. It counts as deleted only once
// a search of all folders could not have overlooked it.

// NoteMovement records a sign that mail may be on its way between folders. A search that
// began before now proves nothing.
func (b *Mailbox) NoteMovement() { b.lastMovement = time.Now() }

// MovedSince reports whether NoteMovement was called at or after that time.
func (b *Mailbox) MovedSince(t time.Time) bool { return !t.After(b.lastMovement) }

// MayHideMail reports whether a folder may hold mail that is not in the index.
func (b *Mailbox) MayHideMail(f *Folder) bool {
	if f.State == db.FolderPending {
		// It has failed to open. If that goes on for long, nobody can be moving mail into it.
		return b.Troubles.FailsOnlyRecently(f)
	}
	return f.Watched() && (f.fault != nil || !f.Indexed() || f.SetAside.mayBeIndexedMail() || f.UnverifiedBelow != 0)
}

// CanProveDeletions reports whether a search could show that a message is in no folder.
func (b *Mailbox) CanProveDeletions() bool {
	return b.Troubles.ListError() == nil && !slices.ContainsFunc(b.folders, b.MayHideMail)
}

// MustBeSearched reports whether a missing message could be in f and in no other folder.
func (b *Mailbox) MustBeSearched(f *Folder) bool { return f.Watched() && !b.coveredByAllMail(f) }

// IsMissing reports whether a message that has just left f is in no known place. windowFull
// says whether f is open, and may be hiding its oldest mail.
func (b *Mailbox) IsMissing(m *db.Message, f *Folder, windowFull bool) bool {
	if len(m.Placements) == 0 {
		return !m.Missing.IsZero() || !b.mayLieOutsideWindow(m, f)
	}
	// What has left All Mail has left its labels too, but a label whose window is full cannot show that.
	return windowFull && f == b.AllMail() && !slices.ContainsFunc(m.Placements, func(p db.Placement) bool {
		label := b.ByID(p.Folder)
		return label == nil || !b.coveredByAllMail(label)
	})
}
