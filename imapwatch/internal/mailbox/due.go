package mailbox

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// NoteStatus records a folder's status. If that is news and disagrees with the position,
// the folder becomes due for the given reason. Nothing else is concluded from a status.
func (b *Mailbox) NoteStatus(f *Folder, status client.Status, why Reasons) {
	if status != f.status && b.differs(f, status) && f.Watched() {
		f.MarkDue(why)
	}
	f.status = status
	f.statusIsFresh = true
}

// StatusDiffers reports whether a folder's latest status disagrees with its position.
func (b *Mailbox) StatusDiffers(f *Folder) bool { return b.differs(f, f.status) }

func (b *Mailbox) differs(f *Folder, status client.Status) bool {
	if b.Server.Profile.AccountModSeq && !b.showsFlagChanges(f) {
		status.ModSeq = f.ModSeq // The change that raised it is found in another folder.
	}
	if status.Messages == 0 && f.Messages == 0 && status.UIDValidity != 0 && !f.OfOtherLogin() {
		// A folder that stays empty has no messages to renumber or to flag.
		status.UIDValidity = f.UIDValidity
		status.ModSeq = f.ModSeq
	}
	if len(f.SetAside) > 0 {
		status.Unseen = f.Unseen // The flags of those messages are not known.
	}
	return status != f.position()
}

// NextSync returns when a folder is to be synced, apart from polls, or zero for never.
func (b *Mailbox) NextSync(f *Folder) time.Time {
	var next time.Time
	t := b.Troubles.Of(f)
	switch {
	case !f.Watched():
	case f.due != 0:
		next = b.loaded // Any time in the past will do.
	case t.Failures > 0:
		next = t.retryAt
	case b.FirstRoundDone:
		next = f.SetAside.NextRetry()
	}
	if !next.IsZero() && t.Paused() {
		return t.retryAt
	}
	return next
}

// IsDue reports whether a folder is to be synced now.
func (b *Mailbox) IsDue(f *Folder) bool {
	next := b.NextSync(f)
	return !next.IsZero() && !next.After(time.Now())
}

// NoteSynced records a sync that began at that time and ran to its end.
func (b *Mailbox) NoteSynced(f *Folder, began time.Time) {
	f.syncedAt = began
	b.Troubles.NoteSuccess(f)
}

// Audit has up to n folders verified again, of those that have not been synced since some
// time. It takes the ones that have waited longest, and so catches a server whose STATUS
// answers come from a cache that is out of date.
func (b *Mailbox) Audit(n int, notSyncedSince time.Time, open *Folder) {
	unsynced := slices.DeleteFunc(slices.Clone(b.folders), func(f *Folder) bool {
		return !f.Watched() || f == open || !f.UIDs.verified || f.syncedAt.After(notSyncedSince)
	})
	slices.SortStableFunc(unsynced, func(x, y *Folder) int { return x.syncedAt.Compare(y.syncedAt) })
	for _, f := range unsynced[:min(n, len(unsynced))] {
		f.UIDs.VerifyAgain()
	}
}

// Earlier returns the earlier of two times. The zero time stands for never.
func Earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
