package mailbox

import (
	"math"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/ingest"
)

const (
	// foreignValidity marks a position that belongs to another login. No server has this
	// UIDVALIDITY, so the folder counts as renumbered.
	foreignValidity = math.MaxInt64
	// longestUnlistedRun is the most arrivals that are inferred from UIDNEXT without listing them.
	longestUnlistedRun = 1 << 20
)

// position returns the status that the server would give if nothing had changed.
func (f *Folder) position() client.Status {
	return client.Status{UIDValidity: f.UIDValidity, UIDNext: f.NextUID, Messages: f.Messages, Unseen: f.Unseen, ModSeq: f.ModSeq}
}

// OfOtherLogin reports whether the position was stored under another user name or host.
func (f *Folder) OfOtherLogin() bool { return f.UIDValidity == foreignValidity }

// Renumbered reports whether a status has another UIDVALIDITY than the position. A number
// that is missing on either side does not count.
func (f *Folder) Renumbered(status client.Status) bool {
	return f.OfOtherLogin() || status.UIDValidity != f.UIDValidity && status.UIDValidity != 0 && f.UIDValidity != 0
}

// OnlyGained reports whether a status proves that nothing has left, and that each UID past
// the position is a new message. For that, the position must lie just past a real message.
func (f *Folder) OnlyGained(status client.Status) bool {
	newUIDs := int64(status.UIDNext) - int64(f.NextUID)
	newMessages := int64(status.Messages) - int64(f.Messages)
	return f.UIDs.lastSeen+1 == f.NextUID && newUIDs > 0 && newUIDs <= longestUnlistedRun && newUIDs == newMessages
}

// AwaitOpening marks a folder that is to be watched once it opens. Mail may come before that.
func (f *Folder) AwaitOpening(origin db.FolderOrigin) {
	if f.State != db.FolderPending {
		f.State = db.FolderPending
		f.Origin = MixedOrigin(origin)
	}
}

// MixedOrigin returns the origin for older mail among which new mail may have come.
func MixedOrigin(origin db.FolderOrigin) db.FolderOrigin {
	if origin == db.OriginFirstLook || origin == ingest.Live {
		return db.OriginIncluded
	}
	return origin
}

// startAt gives the folder its first position. Whatever it holds now is older mail.
func (f *Folder) startAt(status client.Status, origin db.FolderOrigin) {
	f.State = db.FolderWatched
	f.UIDValidity = status.UIDValidity
	f.NextUID = max(status.UIDNext, 1)
	f.Messages = status.Messages
	f.Unseen = status.Unseen
	f.ModSeq = status.ModSeq
	f.Origin, f.IndexedFrom, f.Unindexed = "", 0, 0
	if status.Messages > 0 {
		f.Origin, f.IndexedFrom, f.Unindexed = origin, f.NextUID, status.Messages
	}
}

// RenumberEmpty takes a new UIDVALIDITY for a folder that held nothing. No message has been
// renumbered, so whatever it holds now has arrived.
func (f *Folder) RenumberEmpty(status client.Status) {
	if status.Messages > 0 || status.UIDNext != f.NextUID {
		f.NextUID = 1
		f.UIDs.lastSeen = 0
	}
	f.UIDValidity = status.UIDValidity
	f.ModSeq = 0
	f.UIDs.firstGap = 0
	f.UIDs.verified = true
}

// Successor returns the folder that takes the place of f when that is renumbered. It is
// open, and has no position yet.
func (f *Folder) Successor() *Folder {
	successor := NewFolder(f.ForClient())
	successor.status = f.status
	successor.Push.NoteOpen(true)
	return successor
}

// MoveTo sets the position at the end of a sync. It moves back if the server has wound back its UIDs.
func (f *Folder) MoveTo(nextUID uint32) {
	f.NextUID = nextUID
	f.IndexedFrom = min(f.IndexedFrom, nextUID)
}

// CountArrivals counts messages that have come, whether or not they could be read.
func (f *Folder) CountArrivals(arrived []*ingest.Candidate) {
	for _, m := range arrived {
		f.Messages++
		f.Unseen += unseen(m.FlagsHere)
		if m.Described {
			f.UIDs.lastSeen = max(f.UIDs.lastSeen, m.UID)
		}
	}
}

// CountDeparture counts an indexed message that has left with these flags.
func (f *Folder) CountDeparture(flags string) {
	f.CountVanished(1)
	f.Unseen -= min(f.Unseen, unseen(flags))
}

// CountVanished counts messages that left before they could be read.
func (f *Folder) CountVanished(n int) { f.Messages -= min(f.Messages, uint32(n)) }

// CountFlagChange counts a message whose flags have changed.
func (f *Folder) CountFlagChange(before, after string) {
	f.Unseen += unseen(after)
	f.Unseen -= min(f.Unseen, unseen(before))
}

// Recount corrects how many messages lie below the position, and how many of them are yet
// to be indexed. If the latter have grown, they are not all older mail.
func (f *Folder) Recount(messages, unindexed uint32) {
	f.Messages = messages
	if f.Indexed() {
		return
	}
	if unindexed > f.Unindexed {
		f.Origin = MixedOrigin(f.Origin)
	}
	f.Unindexed = unindexed
}

// NoteIndexed records that a page of the older mail has been read.
func (f *Folder) NoteIndexed(page client.Page) {
	f.IndexedFrom = 0
	f.Unindexed = page.Before
	if page.Before > 0 {
		f.IndexedFrom = page.UIDs[0]
	}
}

// unseen returns what a message with these flags adds to a folder's count of unseen mail.
func unseen(flags string) uint32 {
	if ingest.HasFlag(flags, `\Seen`) {
		return 0
	}
	return 1
}
