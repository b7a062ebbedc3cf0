package ingest

import (
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Mailbox is what is known of an account at one moment.
type Mailbox struct {
	Account db.Account
	// Email is the account's own address.
	Email   string
	Folders []Folder
	Start   StartingPoint
	// Labels is set if the folders are labels, as on Gmail. A message then has one id and
	// one set of flags in all of them.
	Labels bool
	// LastSized is the key of the last message that a store of format 5 (the first release's
	// schema) indexed, or zero. The fingerprints of such messages include their size.
	LastSized int64
	// ContactsBelow is the Below of the account's db.ContactProgress.
	ContactsBelow int64
	// Excluded reports whether the account's exclude_folders names a folder.
	Excluded func(event.Folder) bool
}

// Folder is a stored folder, and how well it can be read at the moment.
type Folder struct {
	Row *db.Folder
	// Failing is set if the last attempt to read the folder failed.
	Failing bool
	// Paused is set while the folder must not be opened.
	Paused bool
	// Unstable is set if the server keeps renumbering the folder.
	Unstable bool
}

// The next two methods accept nil, which stands for a folder that has been forgotten.

func (f *Folder) watched() bool { return f != nil && f.Row.State == db.FolderWatched }

func (f *Folder) retired() bool { return f != nil && f.Row.State == db.FolderRetired }

// indexing reports whether some of the folder's older mail has not been read yet.
func (f *Folder) indexing() bool { return f.Row.IndexedFrom > 1 }

// unverified reports whether the folder may have been renumbered without that being known.
func (f *Folder) unverified() bool { return f.Row.UnverifiedBelow != 0 }

// IsView reports whether a folder with this role only shows the mail of other folders.
func IsView(role event.Role) bool {
	return role == event.All || role == event.Flagged || role == event.Important
}

// IsPlacedIn reports whether one of a message's places is in the folder.
func IsPlacedIn(places []db.Placement, f *db.Folder) bool {
	return slices.ContainsFunc(places, func(p db.Placement) bool { return p.Folder == f.ID })
}

func (b *Mailbox) byID(id int64) *Folder {
	for i := range b.Folders {
		if b.Folders[i].Row.ID == id {
			return &b.Folders[i]
		}
	}
	return nil
}

// anyPlace reports whether the folder of one of the places passes a test. The test gets nil
// for a folder that has been forgotten.
func (b *Mailbox) anyPlace(places []db.Placement, test func(*Folder) bool) bool {
	return slices.ContainsFunc(places, func(p db.Placement) bool { return test(b.byID(p.Folder)) })
}

// anyFolder reports whether one of the account's folders passes a test.
func (b *Mailbox) anyFolder(test func(*Folder) bool) bool {
	for i := range b.Folders {
		if test(&b.Folders[i]) {
			return true
		}
	}
	return false
}

// isPlainView reports whether f is a view whose messages have no labels to say where they
// really are.
func (b *Mailbox) isPlainView(f *db.Folder) bool { return IsView(f.Role) && !b.Labels }

// inRealFolder reports whether one of a message's places is a watched folder that is not a view.
func (b *Mailbox) inRealFolder(places []db.Placement) bool {
	return b.anyPlace(places, func(f *Folder) bool { return f.watched() && !IsView(f.Row.Role) })
}

// formerPlace returns the index of the place that a message had in f before f was
// renumbered, or -1.
func (b *Mailbox) formerPlace(f *db.Folder, places []db.Placement) int {
	return slices.IndexFunc(places, func(p db.Placement) bool {
		former := b.byID(p.Folder)
		return former.retired() && former.Row.Name == f.Name
	})
}

// foldersOf returns the watched folders that hold a message.
func (b *Mailbox) foldersOf(m *db.Message) []event.Folder {
	var folders []event.Folder
	for _, p := range m.Placements {
		if f := b.byID(p.Folder); f.watched() && !slices.Contains(folders, f.Row.Folder) {
			folders = append(folders, f.Row.Folder)
		}
	}
	return b.withoutAllMail(folders)
}
