package imapwatch

import (
	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// maxCopy returns the size up to which a message is to be copied, or 0 if no webhook
// can want it or it is larger. A copy that none wants after all is dropped by the commit.
func (r *wholeReader) maxCopy(m *candidate) int64 { return r.maxCopyGiven(m, m.open) }

// copiedEvenWithoutText reports whether no filter is likely to turn a message down for its text.
func (r *wholeReader) copiedEvenWithoutText(m *candidate) bool {
	return r.maxCopyGiven(m, m.open&^event.TextPart) > 0
}

func (r *wholeReader) maxCopyGiven(m *candidate, open event.Parts) (limit int64) {
	if r.needs.MaxCopy == nil || !m.entered || m.copier != nil {
		return 0
	}
	unknown := open | event.IndexPart
	if m.whole {
		unknown |= event.FilesPart | event.KindPart
	}
	if m.innerHeader {
		unknown |= event.HeaderPart
	}
	e := event.Event{AccountID: r.account.ID, Message: m.withContent(r.needs), Folder: &r.batch.folder.Folder}
	for _, e.Type = range m.possibleEvents() {
		limit = max(limit, r.needs.MaxCopy(&e, unknown))
	}
	if m.Size > limit {
		return 0
	}
	return limit
}

// retainCopy keeps the copy that a known message has already, if it needs one.
func (r *wholeReader) retainCopy(m *candidate) error {
	if m.Key == 0 || r.maxCopy(m) == 0 {
		return nil
	}
	found, err := r.copier.Retain(m.Message)
	if found {
		m.copier = r.copier
	}
	return err
}

// possibleEvents lists what a message that has entered a folder may cause.
func (m *candidate) possibleEvents() []event.Type {
	types := []event.Type{event.FolderAdded}
	if !m.created {
		return types
	}
	types = append(types, event.MessageCreated)
	if len(m.InReplyTo)+len(m.References) > 0 {
		types = append(types, event.ThreadReplied)
	}
	if m.open&event.KindPart != 0 || m.whole || m.Kind == event.KindInvitation {
		types = append(types, event.MessageBounced, event.MessageDelivered, event.MessageRead, event.MessageComplained,
			event.MeetingCreated, event.MeetingUpdated)
	}
	return types
}

// limitedCopy passes a message on to its copy, and gives that up if the message
// proves larger than the server said. Its zero value copies nothing.
type limitedCopy struct {
	to   *db.NewCopy
	left int64
}

func (r *wholeReader) beginCopy(m *candidate) *limitedCopy {
	if limit := r.maxCopy(m); limit > 0 {
		return &limitedCopy{r.copier.Begin(m.Message), limit}
	}
	return &limitedCopy{}
}

func (c *limitedCopy) Write(p []byte) (int, error) {
	c.left -= int64(len(p))
	if c.to == nil || c.left < 0 {
		return len(p), nil
	}
	return c.to.Write(p)
}

// finish reports whether there is a whole copy.
func (c *limitedCopy) finish() bool {
	if c.to == nil || c.left < 0 {
		return false
	}
	c.to.Finish()
	return true
}

func (c *limitedCopy) discard() {
	if c.to != nil {
		c.to.Discard()
	}
}
