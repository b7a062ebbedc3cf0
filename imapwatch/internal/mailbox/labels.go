package mailbox

import (
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Gmail shows each label as a folder, and All Mail holds every message that is not junk or
// trash. An owner can limit each folder to its newest messages. That limit is called the window.

// AllMail returns Gmail's All Mail, or nil if there is none or it is not watched.
func (b *Mailbox) AllMail() *Folder {
	if !b.Server.Labels {
		return nil
	}
	return b.Find(func(f *Folder) bool { return f.Role == event.All && f.Watched() })
}

// IsPlainView reports whether f is a view whose messages have no labels to say where they really are.
func (b *Mailbox) IsPlainView(f *Folder) bool { return f.IsView() && !b.Server.Labels }

// coveredByAllMail reports whether all of f's messages are also in a watched All Mail.
func (b *Mailbox) coveredByAllMail(f *Folder) bool {
	return f.Role != event.All && f.Role != event.Junk && f.Role != event.Trash && b.AllMail() != nil
}

// showsFlagChanges reports whether f is one of the folders to open when flags have changed
// somewhere in the account.
func (b *Mailbox) showsFlagChanges(f *Folder) bool {
	return f.Messages > 0 && !b.coveredByAllMail(f) && (b.AllMail() != nil || b.settings.Needs().Flags)
}

// mayLieOutsideWindow reports whether a message that has lost its last label, f, may be too
// old for All Mail to show. One that came after the last sync of All Mail is not.
func (b *Mailbox) mayLieOutsideWindow(m *db.Message, f *Folder) bool {
	if f.Role == event.Drafts || !b.coveredByAllMail(f) || !b.Server.Profile.WindowFull(b.AllMail().Messages) {
		return false
	}
	return m.Received.Before(b.Started.Truncate(time.Second)) || m.Indexed.Before(b.AllMail().syncedAt.Truncate(time.Second))
}
