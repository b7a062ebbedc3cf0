package imapwatch

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// succeed publishes the status after a round of work.
func (c *connection) succeed() {
	c.retry, c.settled = backoff{}, true
	before := c.Status()
	now := Status{LastSync: time.Now(), Folders: c.describeFolders(), Err: c.box.fault(), Warning: c.listWarning()}
	if errors.Is(now.Err, errNoFolder) && now.Warning != "" {
		now.Err = errors.New(now.Warning)
	}
	if now.Err != nil {
		now.LastSync = before.LastSync
	} else if before.Err != nil || before.LastSync.IsZero() {
		count := map[Method]int{}
		for _, f := range now.Folders {
			count[f.Method]++
		}
		c.log(slog.LevelInfo, "watching", "server", c.account.IMAP.Host, "folders", len(now.Folders)-count[Excluded],
			"by_notify", count[ByNotify], "by_idle", count[ByIdle], "by_poll", count[ByPoll])
	}
	c.publish(now)
}

var errNoFolder = errors.New("no folder matches the account's folders and exclude_folders")

// fault is why the account as a whole is not watched although it is connected.
func (b *mailbox) fault() error {
	fault := errNoFolder
	working := false
	for _, f := range b.folders {
		if f.fault == nil {
			working = working || f.watched()
			continue
		}
		fault = fmt.Errorf("folder %q: %w", f.Name, f.fault)
		if f.Role == event.Inbox {
			return fault
		}
	}
	if working {
		return nil
	}
	return fault
}

func (c *connection) describeFolders() []FolderStatus {
	idled, notifying := c.worthIdling(), c.conn.Notifying()
	if notifying {
		idled = idled[:min(len(idled), 1)]
	}
	described := make([]FolderStatus, 0, len(c.box.folders))
	for _, f := range c.box.folders {
		status := FolderStatus{Folder: f.Folder, Method: ByPoll, Messages: f.Messages, Unindexed: f.Unindexed}
		status.Unreadable, status.Warning = uint32(len(f.unread)), c.warning(f)
		switch {
		case f.State == db.FolderRetired:
			continue
		case f.State == db.FolderExcluded:
			status.Method = Excluded
		case f.fault != nil:
			status.Error = f.fault.Error()
		case f.deaf() || c.troubles.of(f).unstable():
		case notifying && f.pushable():
			status.Method = ByNotify
		case c.idling() && slices.Contains(idled, f):
			status.Method = ByIdle
		}
		described = append(described, status)
	}
	return described
}

func (c *connection) warning(f *folder) string {
	switch {
	case !f.watched():
		return ""
	case len(f.unread) > 0:
		return fmt.Sprintf("%d listed message(s) cannot be read, and are asked for again: %s", len(f.unread), f.unread[len(f.unread)-1].Cause)
	case c.troubles.of(f).unstable():
		return "the server keeps resetting this folder's UIDs, so it is looked at less often"
	case f.UnverifiedBelow != 0:
		return "the server will not show that this folder's UIDs are unchanged; moves and deletions wait for that"
	}
	return ""
}
