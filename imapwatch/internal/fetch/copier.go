package fetch

import (
	"context"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/room"
)

// copier decides which of a batch's messages are copied into the store, so that their
// deliveries need no server. It copies whatever a webhook may want. The commit drops a copy
// that none wants after all.
type copier struct {
	store     *db.Copier
	accountID string
	needs     *settings.Needs
	folder    *event.Folder
	room      storeRoom
}

func newCopier(ctx context.Context, account *Account, needs *settings.Needs, f *db.Folder, claim *room.Claim) *copier {
	return &copier{account.Store.NewCopier(ctx, account.Row), account.ID, needs, &f.Folder, storeRoom{ctx, claim, needs}}
}

// limitFor returns the size up to which a message is to be copied, given the parts of it
// that are not known yet. It returns 0 if no webhook can want it, if it is larger, or if
// it has a copy already.
func (c *copier) limitFor(m *message, unknown event.Parts) (limit int64) {
	if c.needs.MaxCopy == nil || !m.Entered || m.Copier != nil {
		return 0
	}
	for e, unknown := range m.possibleEvents(c.needs, c.accountID, c.folder, unknown) {
		limit = max(limit, c.needs.MaxCopy(e, unknown))
	}
	if m.Size > limit {
		return 0
	}
	return limit
}

// wantedWithoutText reports whether a webhook would want a copy even if the message had no text.
func (c *copier) wantedWithoutText(m *message) bool {
	return c.limitFor(m, m.Undetermined&^(event.TextPart|event.FilesPart)) > 0
}

// retainExisting keeps the copy that a known message already has, if it needs one.
func (c *copier) retainExisting(m *message) error {
	if m.Key == 0 || c.limitFor(m, m.Undetermined) == 0 {
		return nil
	}
	found, err := c.store.Retain(m.Message)
	if found {
		m.Copier = c.store
	}
	return err
}

// admit claims room for the copy of a message, and has the message wait if there is none. If only its
// source can show whether a webhook wants it, it is read once all the same, without being copied.
func (c *copier) admit(m *message) error {
	granted, err := c.room.claimForCopy(m)
	if !granted && (m.history.Awaits == db.RoomForCopy || c.limitFor(m, 0) > 0) {
		m.Awaits = db.RoomForCopy
	}
	return err
}

// begin returns the writer for a message's source. It discards the source if no copy is wanted.
func (c *copier) begin(m *message) *limitedCopy {
	if limit := c.limitFor(m, m.Undetermined); limit > 0 {
		return &limitedCopy{to: c.store.Begin(m.Message), of: m, room: c.room, limit: limit}
	}
	return &limitedCopy{}
}

// limitedCopy writes a copy, and abandons it if the message proves larger than the limit, or
// than the room that it can get.
type limitedCopy struct {
	to          *db.NewCopy
	of          *message
	room        storeRoom
	size, limit int64
	lacksRoom   bool
}

func (c *limitedCopy) Write(p []byte) (int, error) {
	c.size += int64(len(p))
	if c.to == nil || c.size > c.limit || c.lacksRoom {
		return len(p), nil
	}
	// The size that a server states can be too low, so the claim grows with the copy.
	granted, err := c.room.claimFor(c.of, room.Copy, max(c.size, c.of.Size))
	if !granted {
		c.lacksRoom = true
		return len(p), err
	}
	return c.to.Write(p)
}

// onlyLacksRoom reports whether the message, once it has been read, is within the limit but not copied.
func (c *limitedCopy) onlyLacksRoom() bool { return c.lacksRoom && c.size <= c.limit }

// finish reports whether there is a complete copy.
func (c *limitedCopy) finish() bool {
	if c.to == nil || c.size > c.limit || c.lacksRoom {
		return false
	}
	c.to.Finish()
	return true
}

// discard drops the copy unless it was finished.
func (c *limitedCopy) discard() {
	if c.to != nil {
		c.to.Discard()
	}
}
