package db

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Contact is someone with whom an account has exchanged mail. Only the account's watcher
// writes it, so that watcher may read it, change it and commit it whole.
type Contact struct {
	// ID is the account's ContactID of Email, which is spelt as it was first seen.
	ID, Email string
	// AccountID is set when the contact is read.
	AccountID string
	ContactName
	// FirstMail is when the earliest mail from or to the contact was received.
	FirstMail time.Time
	// Received is the mail from the contact, and Sent the mail to it.
	Received, Sent ContactMail
	// Held is set while an event about the contact waits for older mail to be indexed.
	Held *HeldContactEvent

	account int64
}

// ContactName is a contact's name, with what decides whether another name replaces it.
type ContactName struct {
	Name string
	// Own is set if the contact has used the name itself, and LastUsed is when it last did.
	Own      bool
	LastUsed time.Time
	// Former has hashes of other names that it has used.
	Former []int64
}

// ContactMail sums up the mail in one direction. Last is zero if there is none.
type ContactMail struct {
	Count int64
	Last  time.Time
}

// HeldContactEvent is what decides a contact's event, once no older mail can turn up.
type HeldContactEvent struct {
	// Known is set if the contact has mail that was not announced while the event was held.
	// Before is its name by that mail alone.
	Known  bool
	Before ContactName
	// First is the earliest of the announced mail, and Renaming the one that gave the present name.
	First, Renaming ContactCause
}

// ContactCause is a message that may cause an event about a contact. Its zero value is none.
type ContactCause struct {
	MessageID string
	History   bool
}

// ContactProgress says what a watcher has yet to do for its account's contacts.
type ContactProgress struct {
	// Below, unless zero, is the Key below which messages are not in the contacts yet,
	// because they were indexed before the store had contacts.
	Below int64
	// Held is set if a contact may have a held event.
	Held bool
}

// LastMail returns when the latest mail from or to the contact was received.
func (c *Contact) LastMail() time.Time {
	if c.Sent.Last.After(c.Received.Last) {
		return c.Sent.Last
	}
	return c.Received.Last
}

// ForEvent returns the contact as an event carries it.
func (c *Contact) ForEvent() *event.Contact {
	return &event.Contact{ID: c.ID, Address: event.Address{Email: c.Email, Name: c.Name}, FirstMail: c.FirstMail, LastMail: c.LastMail()}
}

const contactTail = 1<<fileBits - 3

// ContactID returns the id of the contact that has an address. Addresses that filters take
// for the same have the same id.
func (a Account) ContactID(email string) string {
	return formatID(a.Hash([]byte("contact"), contactAddress(email)), contactTail)
}

// contactAddress is contacts.address.
func contactAddress(email string) []byte {
	user, domain := foldAddress(email)
	return []byte(user + domain)
}

// contactDetail is contacts.detail.
func (r *record) contactDetail(c *Contact) {
	r.text(&c.Email)
	r.contactName(&c.ContactName)
	r.optionalSeconds(&c.Received.Last)
	r.optionalSeconds(&c.Sent.Last)
	optional(r, &c.Held, func(r *record, held *HeldContactEvent) {
		r.booleans(&held.Known, &held.First.History, &held.Renaming.History)
		r.text(&held.First.MessageID, &held.Renaming.MessageID)
		r.contactName(&held.Before)
	})
}

func (r *record) contactName(n *ContactName) {
	r.text(&n.Name)
	r.booleans(&n.Own)
	r.optionalSeconds(&n.LastUsed)
	repeated(r, &n.Former, (*record).number)
}

// contactRows returns the values that saveContacts stores. It needs no transaction.
func contactRows(account Account, contacts []*Contact) []any {
	values := make([]any, 0, 10*len(contacts))
	for _, c := range contacts {
		hash, _, _ := parseID(c.ID)
		address := contactAddress(c.Email)
		values = append(values, account.Number, address, hash, searchedText(c, string(address)), c.FirstMail.Unix(), c.LastMail().Unix(),
			c.Received.Count, c.Sent.Count, c.Held != nil, encode(func(r *record) { r.contactDetail(c) }))
	}
	return values
}

// searchedText is contacts.searched. It has an international domain in both its spellings.
func searchedText(c *Contact, address string) string {
	if written := event.Fold(c.Email); written != address {
		address += "\n" + written
	}
	return storableText(address + "\n" + event.Fold(c.Name))
}

// saveContacts stores the contacts of changes, and how far their older mail has been gone through.
func saveContacts(tx sqldb.Runner, changes []*accountChange) error {
	var values []any
	for _, c := range changes {
		values = append(values, c.contactRows...)
		if c.ContactsBelow == nil {
			continue
		}
		if err := tx.Exec(`UPDATE mailboxes SET contacts_below = ? WHERE account = ?`, *c.ContactsBelow, c.account.Number); err != nil {
			return err
		}
	}
	return tx.Upsert("contacts (account, address, id, searched, first_mail, last_mail, received, sent, held, detail)", `
		ON CONFLICT (account, address) DO UPDATE SET searched = excluded.searched, first_mail = excluded.first_mail,
			last_mail = excluded.last_mail, received = excluded.received, sent = excluded.sent, held = excluded.held,
			detail = excluded.detail`, values)
}

// contacts deletes an account's contacts, a few in each transaction.
func (p purger) contacts(ctx context.Context, account Account) error {
	return sqldb.InSteps(ctx, func() (done bool, err error) {
		ids, err := p.store.read(ctx).Query(`SELECT id FROM contacts WHERE account IN (?...) ORDER BY account, address`+purgeLimit,
			sqldb.List{account.Number}).Numbers()
		if err != nil || len(ids) == 0 {
			return true, err
		}
		return false, p.store.write(ctx, func(tx sqldb.Runner) error {
			return tx.Exec(`DELETE FROM contacts WHERE id IN (?...) AND account + 0 = ?`, ids, account.Number)
		})
	})
}
