package imapwatch

import (
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// discarded is a UIDVALIDITY that no server has, so the folder counts as reset.
const discarded = math.MaxInt64

// mailbox is the stored position in memory. It is changed just before each
// commit, and read again if one fails.
type mailbox struct {
	// login, started and listed are as in db.Mailbox.
	login           string
	started, listed time.Time
	folders         []*folder

	// loaded is when it was read from the store.
	loaded time.Time
	// lastIndexed is when older mail was last read, if that was since it was loaded.
	lastIndexed time.Time
	// lastSized is as in db.Mailbox.
	lastSized int64
	// nextCheck is when to search for messages that are in no folder and not yet
	// deleted, or zero if there are none. No search begins before restUntil.
	nextCheck, restUntil time.Time
	// lastUnsteady is when a look last found signs of mail on the move.
	lastUnsteady time.Time
}

func (b *mailbox) unsteady() { b.lastUnsteady = time.Now() }

type stored = db.Folder

type folder struct {
	*stored
	// unread are its messages that are set aside, by UID.
	unread []db.Unread

	// wire is the name to give the server, and shared is as in client.Folder.
	wire   string
	shared bool
	// listed is the latest status that the server gave without opening it.
	listed          client.Status
	listedSinceLook bool

	// pending is why it is due for a look, and reflagged the UIDs that notices have named.
	pending   reasons
	reflagged []uint32
	// lookedAt is the start of the last look that ran to its end.
	lookedAt time.Time
	// fault is why the last look failed.
	fault error
	// verified is set once this connection has checked what its UIDs name.
	verified bool
	// suspect, unless zero, is a UID that may no longer name the message that the index has there.
	suspect uint32
	// lastSeen is the highest UID that this connection has seen a message under.
	lastSeen uint32
	// unreconciled is set if arrivals were taken while departures had to wait.
	unreconciled bool
	// firstGap is where a look first passed UIDs that had no message, or zero.
	// A server can give out a UID a moment before it shows the message.
	firstGap uint32

	// wasOpen is set if it has been open in this round, and so out of NOTIFY's sight.
	wasOpen bool
	// missedNotices counts the latest arrivals that only a poll found.
	missedNotices uint8
}

func (f *folder) current() bool { return f.State != db.FolderRetired }

func (f *folder) watched() bool { return f.State == db.FolderWatched }

// indexed reports whether the mail that it held at first has all been read.
func (f *folder) indexed() bool { return f.IndexedFrom <= 1 }

// doubt has the folder's next look check one UID, beside the newest.
func (f *folder) doubt(uid uint32) {
	f.verified, f.suspect = false, uid
	f.pending |= stale
}

// position is the status that the index stands for.
func (f *folder) position() client.Status {
	return client.Status{UIDValidity: f.UIDValidity, UIDNext: f.NextUID, Messages: f.Messages, Unseen: f.Unseen, ModSeq: f.ModSeq}
}

// lostMail reports whether the latest survey shows fewer messages than were added.
func (f *folder) lostMail() bool {
	return f.listedSinceLook && int64(f.listed.Messages)-int64(f.Messages) < int64(f.listed.UIDNext)-int64(f.NextUID)
}

// startAt fixes the starting point: whatever is there now is older mail.
func (f *folder) startAt(status client.Status, origin db.FolderOrigin) {
	f.State, f.UIDValidity, f.NextUID = db.FolderWatched, status.UIDValidity, max(status.UIDNext, 1)
	f.Messages, f.Unseen, f.ModSeq = status.Messages, status.Unseen, status.ModSeq
	f.Origin, f.IndexedFrom, f.Unindexed = "", 0, 0
	if status.Messages > 0 {
		f.Origin, f.IndexedFrom, f.Unindexed = origin, f.NextUID, status.Messages
	}
}

// recount corrects how many messages lie below the position, and how many of
// them are yet to be indexed. If those have grown, not all are older mail.
func (f *folder) recount(messages, unindexed uint32) {
	f.Messages = messages
	if !f.indexed() {
		if unindexed > f.Unindexed {
			f.Origin = laterOrigin(f.Origin)
		}
		f.Unindexed = unindexed
	}
}

func (c *connection) load() error {
	box, err := c.opts.Store.Mailbox(c.ctx, c.opts.Row)
	if err != nil {
		return err
	}
	c.idlers.stop()
	c.box = mailbox{login: box.Login, started: box.Started, listed: box.Listed, loaded: time.Now(), lastSized: box.LastSized}
	if box.Login != "" {
		c.box.nextCheck = c.box.loaded
	}
	for _, f := range box.Folders {
		c.box.folders = append(c.box.folders, &folder{stored: f})
	}
	for _, u := range box.Unread {
		f := c.box.byID(u.Folder)
		u.Due = earlier(u.Due, time.Now().Add(longestWait)) // in case the clock was set back
		f.unread = append(f.unread, u)
	}
	c.open, c.settled, c.schedule = nil, false, schedule{}
	return nil
}

// row returns what is stored of the mailbox itself.
func (b *mailbox) row() *db.Mailbox {
	return &db.Mailbox{Login: b.login, Started: b.started, Listed: b.listed}
}

// ensureStartingPoint stores the start of Run as the starting point of an account that
// has none. It does so before the first login, which may fail for a long time.
func (c *connection) ensureStartingPoint() error {
	if !c.box.started.IsZero() {
		return nil
	}
	c.box.started = c.began
	return c.commit(&db.Change{Mailbox: c.box.row()})
}

// claim notes in change which login the positions belong to, and reports whether that
// is a new one. The positions of another login mean nothing here.
func (c *connection) claim(change *db.Change) (isNew bool) {
	login := c.account.IMAP.Username + "::" + strings.ToLower(c.account.IMAP.Host)
	if login == c.box.login {
		return false
	}
	c.box.login = login
	change.Mailbox = c.box.row()
	for _, f := range c.box.folders {
		f.UIDValidity = discarded
		save(change, f)
	}
	return true
}

func (c *connection) commit(change *db.Change) error {
	for i := range change.Entries {
		change.Entries[i].AccountID = c.account.ID
	}
	if err := c.opts.Commit(c.ctx, change); err != nil {
		return commitError{err}
	}
	return nil
}

// commitError is a commit that has failed. What is in memory may then be ahead of the
// store, so no work may go on until the mailbox has been read again.
type commitError struct{ error }

func (e commitError) Unwrap() error { return e.error }

// mustReload reports whether err is the store's, and not the mail server's.
func mustReload(err error) bool { return isStoreFault(err) || errors.As(err, new(commitError)) }

func save(change *db.Change, f *folder) {
	if !slices.Contains(change.Folders, f.stored) {
		change.Folders = append(change.Folders, f.stored)
	}
}

func announceFolder(change *db.Change, kind event.Type, f event.Folder) {
	change.Entries = append(change.Entries, db.Entry{Event: event.Event{Type: kind, Folder: &f}})
}

func (b *mailbox) byID(id int64) *folder {
	for _, f := range b.folders {
		if f.ID == id {
			return f
		}
	}
	return nil
}

// byName returns the folder that now goes by a name.
func (b *mailbox) byName(name string) *folder {
	for _, f := range b.folders {
		if f.Name == name && f.current() {
			return f
		}
	}
	return nil
}

// indexing reports whether an unknown message could be older mail of that origin.
// A folder keeps its Origin until every folder has been looked at after its indexing, because mail may
// have moved out of it just ahead of the index.
// One that has long been unreadable does not count.
func (c *connection) indexing(origin db.FolderOrigin) bool {
	if origin == db.OriginFirstLook && c.box.listed.IsZero() && c.listFailedLately() {
		return true // The other folders' older mail is not known at all.
	}
	return slices.ContainsFunc(c.box.folders, func(f *folder) bool {
		return f.current() && f.Origin == origin && (f.watched() && f.fault == nil || c.lately(f))
	})
}

// lately reports whether a folder's trouble is recent enough to be expected to pass.
func (c *connection) lately(f *folder) bool {
	return time.Since(c.troubles.of(f).since) < c.account.UnreadableAfter
}
