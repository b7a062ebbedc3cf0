package mailbox

import (
	"slices"

	"github.com/imaphook/imaphook/event"
)

// missesToBeSilent is how often in a row a poll must find a folder's new mail before push
// is no longer relied on for it.
const missesToBeSilent = 2

// PushRecord is how well IDLE and NOTIFY have covered a folder.
type PushRecord struct {
	// wasOpen is set if it has been open since its status was last asked for. NOTIFY gives no
	// status for the open folder.
	wasOpen bool
	// misses counts the latest arrivals that only a poll found.
	misses uint8
}

// NoteOpen sets whether the folder has been open since its status was last asked for.
func (p *PushRecord) NoteOpen(wasOpen bool) { p.wasOpen = wasOpen }

// WasOpen returns what was last given to NoteOpen.
func (p *PushRecord) WasOpen() bool { return p.wasOpen }

// NoteNotice records that push has told of a change.
func (p *PushRecord) NoteNotice() { p.misses = 0 }

// NoteMiss records that only a poll found new mail, and reports whether that has made the folder Silent.
func (p *PushRecord) NoteMiss() (becameSilent bool) {
	if p.Silent() {
		return false
	}
	p.misses++
	return p.Silent()
}

// Silent reports whether the server has stopped sending notices for the folder.
func (p *PushRecord) Silent() bool { return p.misses >= missesToBeSilent }

// Pushable reports whether NOTIFY can be expected to cover the folder.
func (f *Folder) Pushable() bool { return !f.Shared && !f.Push.Silent() }

// IdleFolders returns the folders that deserve IDLE: INBOX first, then those that filters
// name. It returns no more than the account may have connections.
func (b *Mailbox) IdleFolders() []*Folder {
	usable := func(f *Folder) bool { return f.Watched() && f.fault == nil && !b.Troubles.Of(f).Unstable() }
	var chosen []*Folder
	for _, f := range b.folders {
		switch {
		case f.Role == event.Inbox && usable(f):
			chosen = slices.Insert(chosen, 0, f)
		case b.settings.NamedByFilter(f.Folder) && usable(f):
			chosen = append(chosen, f)
		}
	}
	if len(chosen) == 0 {
		if i := slices.IndexFunc(b.folders, usable); i >= 0 {
			chosen = append(chosen, b.folders[i])
		}
	}
	return chosen[:min(len(chosen), max(b.settings.MaxConnections, 1))]
}

// Home returns the folder in which the main connection waits for mail, or nil.
func (b *Mailbox) Home() *Folder {
	if chosen := b.IdleFolders(); len(chosen) > 0 {
		return chosen[0]
	}
	return nil
}
