package ingest

import (
	"context"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// A message is added to the contacts once, when it becomes Settled. So drafts and junk are
// left out until they are sent or rescued, and a move adds nothing.
//
// Whether a person is new cannot be told while older mail is missing from the contacts. The
// event is then held in the contact, and ReleaseContacts decides it afterwards.

// HoldsContactEvents reports whether older mail is still to be added to the contacts.
func (b *Mailbox) HoldsContactEvents() bool { return b.Start.Indexing || b.ContactsBelow != 0 }

// contactState is what decides whether a message's people are in the contacts already.
type contactState struct{ settled, sent bool }

func (b *Mailbox) contactStateOf(m *Candidate) contactState {
	return contactState{m.Settled, m.Settled && b.isSent(m.Message)}
}

// newMentions returns the people whom a candidate that has just been placed adds to the contacts.
func (b *Mailbox) newMentions(m *Candidate, here *db.Folder, before contactState, wanted Wanted) []mention {
	// A copy to oneself can be seen in the inbox before the same message is seen in Sent.
	// With labels, the first sight has shown both.
	foundSent := before.settled && !before.sent && here.Role == event.Sent && !b.Labels
	if !foundSent && (before.settled || !m.Settled) {
		return nil
	}
	mentions := b.mentionsIn(m.Message)
	isNew := m.Created || foundSent && b.Start.isRecent(appearance{origin: db.OriginIncluded, received: m.Received})
	if isNew && wanted.Contacts {
		for i := range mentions {
			mentions[i].arrival = m
		}
	}
	return mentions
}

// contactBook has the contacts that one change touches.
type contactBook map[string]*db.Contact

// readContacts returns the contacts of some mentions, new ones included, and adds them to a change.
func readContacts(ctx context.Context, store *db.Store, account db.Account, change *db.Change, mentions []mention) (contactBook, error) {
	if len(mentions) == 0 {
		return nil, nil
	}
	book := contactBook{}
	var ids []string
	for i := range mentions {
		if p := &mentions[i]; book[p.id] == nil {
			book[p.id] = &db.Contact{ID: p.id, Email: p.Email}
			ids = append(ids, p.id)
			change.Contacts = append(change.Contacts, book[p.id])
		}
	}
	stored, err := store.Contacts().ByID(ctx, account, ids)
	for _, c := range stored {
		*book[c.ID] = *c
	}
	return book, err
}

// recordContacts adds to a change the contacts of a batch, and their events if those are wanted.
func (b *Mailbox) recordContacts(ctx context.Context, store *db.Store, change *db.Change, mentions []mention, wanted Wanted) error {
	book, err := readContacts(ctx, store, b.Account, change, mentions)
	if err != nil {
		return err
	}
	for i := range mentions {
		p := &mentions[i]
		c := book[p.id]
		// A message below ContactsBelow is counted when AddToContacts comes to it.
		if p.of.Key == 0 || p.of.Key >= b.ContactsBelow {
			mailOf(c, p).Count++
		}
		mustWait := c.Held != nil || b.HoldsContactEvents()
		note(c, p)
		if c.Held == nil || mustWait {
			continue
		}
		if kind, _ := takeHeldEvent(c); kind != "" {
			announce(change, p.of, kind, event.Event{Message: p.arrival.ForEvent(wanted.Bodies), Contact: c.ForEvent(), History: p.history()})
			change.Entries[len(change.Entries)-1].Unread = p.arrival.missingParts()
		}
	}
	return nil
}

// AddToContacts returns the change that adds messages to the contacts, without events. They are
// the next below ContactsBelow, which the caller then lowers in the same change.
func AddToContacts(ctx context.Context, store *db.Store, box *Mailbox, messages []*db.Message) (*db.Change, error) {
	var mentions []mention
	for _, m := range messages {
		if m.Settled {
			mentions = append(mentions, box.mentionsIn(m)...)
		}
	}
	change := new(db.Change)
	book, err := readContacts(ctx, store, box.Account, change, mentions)
	if err != nil {
		return nil, err
	}
	for i := range mentions {
		p := &mentions[i]
		c := book[p.id]
		mailOf(c, p).Count++
		// Mail that was rescued from Junk a moment ago is not older mail of its own sender.
		if held := c.Held; held == nil || held.First.MessageID != p.of.ID && held.Renaming.MessageID != p.of.ID {
			note(c, p)
		}
	}
	return change, nil
}

func mailOf(c *db.Contact, p *mention) *db.ContactMail {
	if p.sent {
		return &c.Sent
	}
	return &c.Received
}

// note applies a mention's time and name to its contact. New mail from a new person, or with a
// new name, leaves the contact with a held event.
func note(c *db.Contact, p *mention) {
	known, before := !c.FirstMail.IsZero(), c.ContactName
	isFirst := !known || p.of.Received.Before(c.FirstMail)
	if isFirst {
		c.FirstMail = p.of.Received
	}
	mail := mailOf(c, p)
	mail.Last = later(mail.Last, p.of.Received)
	renamed := rename(&c.ContactName, p)
	if p.arrival == nil {
		if c.Held != nil {
			c.Held.Known = true
			rename(&c.Held.Before, p)
		}
		return
	}
	if c.Held == nil {
		if known && !renamed {
			return
		}
		c.Held = &db.HeldContactEvent{Known: known, Before: before}
	}
	if isFirst {
		c.Held.First = p.cause()
	}
	if renamed {
		c.Held.Renaming = p.cause()
	}
}
