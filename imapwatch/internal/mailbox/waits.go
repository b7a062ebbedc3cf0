package mailbox

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/ingest"
)

// A message that waits for room in the store or for DNS is not at fault, and nor is its server.
// It has no Due time, so nothing is fetched until its wait is over, and its Waited does not grow.

// Waiting returns u after an attempt that found it must wait for something other than its server.
func Waiting(u db.Unread, m *ingest.Candidate) db.Unread {
	u.Awaits = m.Awaits
	u.Size = m.RoomNeeded
	u.Unmatched = !m.Known && m.Fault == nil
	u.Due = time.Time{}
	return u
}

// AwaitsRoom reports whether a message waits for room in the store.
func AwaitsRoom(u db.Unread) bool {
	return u.Awaits == db.RoomForCopy || u.Awaits == db.RoomForContent
}

// AwaitsKeys reports whether a message waits for DNS.
func AwaitsKeys(u db.Unread) bool { return u.Awaits == db.SigningKeys }

// IsUnreadable reports whether a message is set aside because reading it has failed.
func IsUnreadable(u db.Unread) bool { return !AwaitsRoom(u) && !AwaitsKeys(u) }

// Count returns how many of the messages pass a test.
func (s SetAside) Count(test func(db.Unread) bool) (n int) {
	for _, u := range s {
		if test(u) {
			n++
		}
	}
	return n
}

// HasEndedWait reports whether a message that has waited for room or for DNS can now be read.
func (s SetAside) HasEndedWait() bool {
	return slices.ContainsFunc(s, func(u db.Unread) bool { return !IsUnreadable(u) && !u.Due.IsZero() })
}

// LastFault returns why the newest of the unreadable messages is so, or "" if there are none.
func (s SetAside) LastFault() string {
	for _, u := range slices.Backward(s) {
		if IsUnreadable(u) {
			return u.Cause
		}
	}
	return ""
}

// mayBeIndexedMail reports whether any of the messages could be one that has left another folder.
func (s SetAside) mayBeIndexedMail() bool {
	return slices.ContainsFunc(s, func(u db.Unread) bool { return !u.Unmatched })
}

// HasSetAside reports whether any message that is set aside passes a test.
func (b *Mailbox) HasSetAside(test func(db.Unread) bool) bool {
	return b.Find(func(f *Folder) bool { return f.Watched() && slices.ContainsFunc(f.SetAside, test) }) != nil
}

// EndWaits makes due the waiting messages that pass a test, and reports whether there were any.
// The test sees new mail before older mail, and each folder's in the order of arrival.
func (b *Mailbox) EndWaits(isOver func(db.Unread) bool) (ended bool) {
	now := time.Now()
	for _, live := range [...]bool{true, false} {
		for _, f := range b.folders {
			for i := range f.SetAside {
				u := &f.SetAside[i]
				if f.Watched() && u.Due.IsZero() && (u.Origin == ingest.Live) == live && isOver(*u) {
					u.Due = now
					ended = true
				}
			}
		}
	}
	return ended
}
