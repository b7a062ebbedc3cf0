package ingest

import (
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// RecordRemoval adds to a change that an indexed message no longer has a place in f. left is
// false if f is only no longer watched. That causes no event, and neither does leaving Gmail's All Mail.
func (b *Mailbox) RecordRemoval(change *db.Change, f *db.Folder, place db.Placement, m *db.Message, left bool) {
	m.Placements = slices.DeleteFunc(m.Placements, func(p db.Placement) bool { return p.Folder == f.ID && p.UID == place.UID })
	m.Folders = b.foldersOf(m)
	m.Flags = strings.Fields(place.Flags)
	if left && b.hasFolderEvents(f) && !IsPlacedIn(m.Placements, f) {
		announce(change, m, event.FolderRemoved, event.Event{Folder: new(f.Folder), Message: new(m.Message)})
	}
	// Mail that is restored from Trash is not new, wherever it was first seen.
	m.Settled = m.Settled || f.Role == event.Trash
	change.Removed = append(change.Removed, place)
	change.Messages = append(change.Messages, m)
}

// RecordFlags adds to a change that an indexed message has other flags at its place in f.
func (b *Mailbox) RecordFlags(change *db.Change, f *db.Folder, place db.Placement, m *db.Message, flags string) {
	places := []db.Placement{place}
	if b.Labels {
		places = m.Placements // All its labels share one set of flags.
	}
	for _, p := range places {
		p.Flags = flags
		change.Removed = append(change.Removed, p)
		change.Added = append(change.Added, db.Arrival{Placement: p, Of: m})
	}
	m.Folders = b.foldersOf(m)
	m.Flags = strings.Fields(flags)
	// The real folder reports the change, so a view does not repeat it.
	if !b.isPlainView(f) || !b.inRealFolder(m.Placements) {
		announce(change, m, event.MessageUpdated, event.Event{})
	}
}

// RecordDeletion adds to a change that a missing message was found in no folder.
func RecordDeletion(change *db.Change, m *db.Message) {
	m.Deleted = time.Now()
	change.Messages = append(change.Messages, m)
	announce(change, m, event.MessageDeleted, event.Event{})
}
