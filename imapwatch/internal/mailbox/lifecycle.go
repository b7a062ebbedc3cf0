package mailbox

import (
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// StartUnopened gives a folder its first position from a status, without opening it.
func (b *Mailbox) StartUnopened(f *Folder, status client.Status, origin db.FolderOrigin) {
	f.startAt(status, origin)
	f.UIDs.verified = status.Messages == 0 // An empty folder has no UIDs to verify.
	f.syncedAt = b.loaded
}

// StartOpened gives the open folder its first position, from a status that its last
// message has confirmed.
func (b *Mailbox) StartOpened(f *Folder, status client.Status, origin db.FolderOrigin) {
	f.startAt(status, origin)
	if f.Messages == 0 && origin == db.OriginIncluded {
		// Its older mail has left before it was indexed, and may turn up in another folder.
		f.Origin = origin
		b.lastIndexed = time.Now()
	}
	f.UIDs.verified = true
	f.UIDs.lastSeen = 0
}

// Unannounced reports whether a new folder has yet to open. It gets no event until then,
// because some servers list their lock files for an instant.
func (f *Folder) Unannounced() bool {
	return f.State == db.FolderPending && f.Origin == db.OriginCreated
}

// Retire ends a folder that was deleted or renumbered. It keeps its indexed mail.
func (f *Folder) Retire(change *db.Change) {
	f.stopWatching(change)
	f.State = db.FolderRetired
	f.Save(change)
}

// Exclude drops the position of a folder that is not to be watched.
func (f *Folder) Exclude(change *db.Change) {
	f.stopWatching(change)
	*f.Row = Row{ID: f.ID, Folder: f.Folder, State: db.FolderExcluded}
}

func (f *Folder) stopWatching(change *db.Change) {
	change.Resolved = append(change.Resolved, f.SetAside...)
	f.SetAside = nil
	f.fault = nil
	f.due = 0
}
