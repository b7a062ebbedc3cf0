package fetch

import (
	"context"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
)

// copier decides which of a batch's messages are copied into the store, so that their
// deliveries need no server. It copies whatever a webhook may want. The commit drops a copy
// that none wants after all.
type copier struct {
	store     *db.Copier
	accountID string
	needs     *settings.Needs
	folder    *event.Folder
}

func newCopier(ctx context.Context, account *Account, needs *settings.Needs, f *db.Folder) *copier {
	return &copier{account.Store.NewCopier(ctx, account.Row), account.ID, needs, &f.Folder}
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

// begin returns the writer for a message's source. It discards the source if no copy is wanted.
func (c *copier) begin(m *message) *limitedCopy {
	if limit := c.limitFor(m, m.Undetermined); limit > 0 {
		return &limitedCopy{c.store.Begin(m.Message), limit}
	}
	return &limitedCopy{}
}

// limitedCopy writes a copy, and abandons it if the message proves larger than the limit.
type limitedCopy struct {
	to   *db.NewCopy
	left int64
}

func (c *limitedCopy) Write(p []byte) (int, error) {
	c.left -= int64(len(p))
	if c.to == nil || c.left < 0 {
		return len(p), nil
	}
	return c.to.Write(p)
}

// finish reports whether there is a complete copy.
func (c *limitedCopy) finish() bool {
	if c.to == nil || c.left < 0 {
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
