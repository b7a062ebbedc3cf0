package mailbox

import (
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
)

// Mailbox is an account's folders, as one connection knows them.
type Mailbox struct {
	// Login names the user and the host that the positions belong to.
	Login string
	// Started is when the account was added, and Listed when its folders were first listed.
	Started, Listed time.Time
	// LastSized is only passed on to ingest.Mailbox, which explains it.
	LastSized int64
	// Contacts is what is left to do for the account's contacts.
	Contacts db.ContactProgress

	Server   Server
	Troubles *Troubles
	// FirstRoundDone is set once the watcher has done all that was due after the mailbox was loaded.
	FirstRoundDone bool

	settings *settings.Settings
	folders  []*Folder
	loaded   time.Time
	// lastIndexed is when older mail was last read, or zero if none was since loading.
	lastIndexed time.Time
	// lastMovement is when there was last a sign of mail on its way between folders.
	lastMovement time.Time
}

// Server is what the kind of server means for its folders. It is set at the login.
type Server struct {
	// Labels is as in client.Abilities.
	Labels  bool
	Profile *profile.Profile
}

// New returns a mailbox without folders.
func New(account *settings.Settings, troubles *Troubles) *Mailbox {
	return &Mailbox{settings: account, Troubles: troubles}
}

// Load replaces all that is known of the folders with what the store has.
func (b *Mailbox) Load(stored db.Mailbox) {
	*b = Mailbox{
		Login:     stored.Login,
		Started:   stored.Started,
		Listed:    stored.Listed,
		LastSized: stored.LastSized,
		Contacts:  stored.Contacts,
		Server:    b.Server,
		Troubles:  b.Troubles,
		settings:  b.settings,
		loaded:    time.Now(),
	}
	for _, row := range stored.Folders {
		b.Add(&Folder{Row: row})
	}
	for _, u := range stored.Unread {
		if IsUnreadable(u) {
			u.Due = Earlier(u.Due, time.Now().Add(longestRetryWait)) // The clock may have been set back.
			if b.settings.Once && !u.Due.IsZero() {
				u.Waited += max(time.Since(u.Due), 0) // The time between single runs counts towards unreadable_after.
			}
		}
		f := b.ByID(u.Folder)
		f.SetAside = append(f.SetAside, u)
	}
}

// Row returns the mailbox's own fields that a commit can change.
func (b *Mailbox) Row() *db.Mailbox {
	return &db.Mailbox{Login: b.Login, Started: b.Started, Listed: b.Listed}
}

// Folders returns all folders, including the excluded and the retired. The caller must not
// change the slice, and must clone it to range over it while folders may be added or forgotten.
func (b *Mailbox) Folders() []*Folder { return b.folders }

// Find returns the first folder that passes a test, or nil.
func (b *Mailbox) Find(test func(*Folder) bool) *Folder {
	if i := slices.IndexFunc(b.folders, test); i >= 0 {
		return b.folders[i]
	}
	return nil
}

// ByID returns the folder with that id, or nil if it has been forgotten.
func (b *Mailbox) ByID(id int64) *Folder {
	return b.Find(func(f *Folder) bool { return f.ID == id })
}

// ByName returns the folder that now has exactly that name, or nil.
func (b *Mailbox) ByName(name string) *Folder {
	return b.Find(func(f *Folder) bool { return f.Name == name && !f.Retired() })
}

// Resolve returns the folder that a user means by a name or a role, or nil.
func (b *Mailbox) Resolve(name string) *Folder {
	if f := b.ByName(name); f != nil || name == "" {
		return f
	}
	return b.Find(func(f *Folder) bool { return !f.Retired() && f.Is(name) })
}

// Unlisted returns the folders that are not retired, and are missing from a listing.
func (b *Mailbox) Unlisted(listing []client.Folder) []*Folder {
	names := make(map[string]bool, len(listing))
	for _, listed := range listing {
		names[listed.Name] = true
	}
	return slices.DeleteFunc(slices.Clone(b.folders), func(f *Folder) bool { return f.Retired() || names[f.Name] })
}

// FailingSince is that of the Troubles, less the folders that no longer exist.
func (b *Mailbox) FailingSince() map[string]time.Time {
	since := b.Troubles.FailingSince()
	maps.DeleteFunc(since, func(name string, _ time.Time) bool { return name != listName && b.ByName(name) == nil })
	return since
}

// Add takes in a folder.
func (b *Mailbox) Add(f *Folder) { b.folders = append(b.folders, f) }

// Forget drops a retired folder.
func (b *Mailbox) Forget(f *Folder) {
	b.folders = slices.DeleteFunc(b.folders, func(other *Folder) bool { return other == f })
}

// ClaimLogin makes the positions belong to the account's present login, and reports whether
// that is a new one. The positions of another login mean nothing, so each folder then counts
// as renumbered.
func (b *Mailbox) ClaimLogin(change *db.Change) (isNew bool) {
	if b.Login == b.settings.Login {
		return false
	}
	b.Login = b.settings.Login
	change.Mailbox = b.Row()
	for _, f := range b.folders {
		f.UIDValidity = foreignValidity
		f.Save(change)
	}
	return true
}
