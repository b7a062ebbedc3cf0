package ingest

import (
	"context"
	"errors"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/footprint"
)

// ReleasedBytes is about how many bytes of messages one call of ReleaseContacts reads.
const ReleasedBytes = 256 << 10

// ReleaseContacts returns the change that ends the held events of the first of some contacts,
// and logs those that older mail has not made void. Call it only if HoldsContactEvents is false.
func ReleaseContacts(ctx context.Context, store *db.Store, held []*db.Contact) (*db.Change, error) {
	change := new(db.Change)
	bytes := 0
	for _, c := range held {
		if bytes > ReleasedBytes {
			break
		}
		change.Contacts = append(change.Contacts, c)
		kind, cause := takeHeldEvent(c)
		if kind == "" {
			continue
		}
		m, err := store.Message(ctx, cause.MessageID)
		if errors.Is(err, db.ErrNotFound) {
			continue // The message was deleted, and is past retention together with all its events.
		}
		if err != nil {
			return nil, err
		}
		bytes += footprint.JSON(&m.Message)
		announce(change, m, kind, event.Event{Contact: c.ForEvent(), History: cause.History})
	}
	return change, nil
}

// takeHeldEvent ends a contact's held event. It returns the type of the event that is to be
// logged, or "" if there is none.
func takeHeldEvent(c *db.Contact) (event.Type, db.ContactCause) {
	held := c.Held
	c.Held = nil
	switch {
	case !held.Known:
		return event.ContactCreated, held.First
	case held.Renaming.MessageID != "" && !sameName(held.Before.Name, c.Name):
		return event.ContactUpdated, held.Renaming
	}
	return "", db.ContactCause{}
}
