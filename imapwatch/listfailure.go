package imapwatch

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// A server can refuse LIST and do everything else: on Zimbra, one broken share is enough.
// INBOX and the known folders are then watched by name. No folder counts as gone, and no
// message as deleted, because it may have been moved to a folder that is not known.

// listFailure is why, and since when, the server does not list the folders.
type listFailure struct {
	trouble
	cause error
}

var inbox = client.Folder{Folder: event.Folder{Name: "INBOX", Role: event.Inbox}, Wire: "INBOX"}

// tryToList returns the server's folders, or nil if it will not list them.
func (c *connection) tryToList() ([]client.Folder, error) {
	failure := c.caution.listFailure
	if failure != nil && failure.parked() {
		return nil, nil
	}
	listing, err := c.list()
	refused, ok := errors.AsType[*client.ListError](err)
	switch {
	case err == nil && failure != nil:
		c.caution.listFailure = nil
		c.log(slog.LevelInfo, "the server lists the folders again")
	case ok && c.ctx.Err() == nil && client.Wait(err) == 0:
		c.noteListFailure(refused)
		if c.conn.Err() != nil {
			return nil, explained{err}
		}
		return nil, nil
	}
	return listing, err
}

func (c *connection) noteListFailure(refused *client.ListError) {
	if c.caution.listFailure == nil {
		c.caution.listFailure = new(listFailure)
		c.log(slog.LevelWarn, "cannot list the folders; watching INBOX and the known ones", "error", refused)
	}
	failure := c.caution.listFailure
	failure.trouble, failure.cause = failure.failed(refused.Disconnected, c.account.PollInterval), refused
	c.pollWithin(c.account.PollInterval)
}

// listFailedLately reports whether LIST fails, and has not done so for too long to be expected back.
func (c *connection) listFailedLately() bool {
	failure := c.caution.listFailure
	return failure != nil && time.Since(failure.since) < c.account.UnreadableAfter
}

// countKnownFolders returns INBOX and the folders that were to be watched, with their status.
func (c *connection) countKnownFolders() ([]client.Folder, error) {
	var asked, parked []client.Folder
	if c.box.byName(inbox.Name) == nil {
		asked = append(asked, inbox)
	}
	for _, f := range c.box.folders {
		known := client.Folder{Folder: f.Folder, Wire: cmp.Or(f.wire, client.EncodeName(f.Name)), Shared: f.shared}
		switch {
		case !f.current() || f.State == db.FolderExcluded && f.Role != event.Inbox:
			f.wire = known.Wire // It can still be the target of a move.
		case c.troubles.of(f).parked():
			parked = append(parked, known)
		default:
			asked = append(asked, known)
		}
	}
	err := c.blameStatus(c.conn.Count(asked))
	return append(asked, parked...), err
}

// listWarning is Status.Warning.
func (c *connection) listWarning() string {
	if c.caution.listFailure == nil {
		return ""
	}
	return "the server does not list the folders, so only INBOX and the known ones are watched, and deletions wait: " +
		c.caution.listFailure.cause.Error()
}
