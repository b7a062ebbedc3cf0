package imapwatch_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

func mailFrom(name string) []byte {
	return testbed.Mail{Subject: name, From: name + "@example.org"}.Bytes()
}

func (r *rig) contact(name string) *db.Contact {
	r.t.Helper()
	c, err := r.store.Contacts().Get(r.t.Context(), r.row.ContactID(name+"@example.org"))
	if err != nil {
		r.t.Fatal(err)
	}
	return c
}

// failFirstContactEvent returns a beforeCommit that fails the first commit with an event about a contact.
func failFirstContactEvent() func(*db.Change) error {
	failed := false
	return func(c *db.Change) error {
		if failed || !slices.ContainsFunc(c.Entries, func(e db.Entry) bool { return e.Contact != nil }) {
			return nil
		}
		failed = true
		return errors.New("the commit is lost")
	}
}

func TestNewMailDuringIndexingAnnouncesOnlyNewPeople(t *testing.T) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { mailDuringIndexing(t, sqliteFile(t)) })
	t.Run("postgres", func(t *testing.T) { mailDuringIndexing(t, shared.Postgres(t).NewDatabase(t)) })
}

func mailDuringIndexing(t *testing.T, location string) {
	server := testbed.Memory(t)
	box := server.NewMailbox(t)
	box.Add("INBOX", mailFrom("ann"), yesterday)
	box.Fill("INBOX", 700, func(i int) []byte { return mailFrom(fmt.Sprint("old", i)) }, yesterday)
	r := newRig(t, location, server.Port, box.User, box.Password)
	r.needs.Contacts = true
	var delivered, overtook bool
	failOnce := failFirstContactEvent()
	r.beforeCommit = func(c *db.Change) error {
		if len(c.Messages) > 0 && !delivered {
			delivered = true
			box.Add("INBOX", mailFrom("ann"))
			box.Add("INBOX", mailFrom("bo"))
			r.watcher.Sync()
		}
		overtook = overtook || len(c.Entries) > 0 && len(c.Messages) > 0 && c.Folders[0].Unindexed > 0
		return failOnce(c)
	}
	r.launch()
	events := r.expect(append(arrival("INBOX", "ann", "bo"), "contact.created bo")...)
	r.stop()
	equal(t, "the new mail came before the oldest", overtook, true)
	equal(t, "contact", only(t, events, event.ContactCreated).Contact.ID, r.contact("bo").ID)
	equal(t, "mail from ann", r.contact("ann").Received.Count, 2)
}

func TestHistoryAnnouncesThePeopleWhoAreNewSinceItsStart(t *testing.T) {
	t.Parallel()
	box, r := onServer(t, testbed.Memory(t))
	box.Add("INBOX", mailFrom("ann"), testbed.Received(time.Now().AddDate(-1, 0, 0)))
	wanted := arrival("INBOX", "ann")
	box.Add("INBOX", mailFrom("ann"), yesterday)
	// These are more than one step releases.
	box.Fill("INBOX", 300, func(i int) []byte {
		name := fmt.Sprint("new", i)
		wanted = append(append(wanted, arrival("INBOX", name)...), "contact.created "+name)
		return mailFrom(name)
	}, yesterday)
	r.needs.Contacts = true
	r.account.StartFrom.Offset = -7 * 24 * time.Hour
	r.launch()
	for _, e := range r.expect(wanted...) {
		equal(t, "history", e.History, true)
	}
}

func TestAReleasedStoreGetsItsContactsWithoutEvents(t *testing.T) {
	t.Parallel()
	s := provider.Start(t, provider.Plain())
	releasedMailbox(s)
	s.Add("INBOX", mailFrom("ann"))
	s.Add("INBOX", mailFrom("bo"))
	r := newRig(t, releasedStore(t, "format5"), s.Port, s.User, s.Password)
	r.needs.Contacts = true
	steps := 0
	r.beforeCommit = func(c *db.Change) error {
		if c.ContactsBelow == nil {
			return nil
		}
		steps++
		if steps == 1 {
			return errors.New("the first step is lost")
		}
		return nil
	}
	r.launch()
	r.expect(append(arrival("INBOX", "ann", "bo"), "contact.created bo")...)
	r.start()
	r.expect()
	equal(t, "mail from ann, without her junk", r.contact("ann").Received.Count, 6)
	equal(t, "year of her first mail", r.contact("ann").FirstMail.Year(), 2020)
}
