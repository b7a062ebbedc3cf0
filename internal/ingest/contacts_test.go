package ingest_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
)

// contactRig is a rig with the usual folders, whose webhooks want the events about contacts.
type contactRig struct {
	*rig
	inbox, sent *db.Folder
}

func newContactRig(t testing.TB) contactRig {
	r := newRig(t)
	r.wantsContacts = true
	return contactRig{r, r.folder("INBOX", event.Inbox), r.folder("Sent", event.Sent)}
}

// from returns new mail from someone, with further lines of its header.
func from(subject, sender string, fields ...string) mail {
	m := letter(subject)
	m.fields += strings.Join(append([]string{"From: " + sender}, fields...), "\r\n") + "\r\n"
	return m
}

func to(subject, recipients string) mail { return from(subject, "desk@example.com", "To: "+recipients) }

func (m mail) at(received time.Time) mail {
	m.received = received
	return m
}

// expectContacts compares the events about contacts with lines such as "created Hello: Bo <bo@example.org>".
func (r contactRig) expectContacts(entries []db.Entry, want ...string) {
	r.t.Helper()
	var got []string
	for _, e := range entries {
		if c := e.Contact; c != nil {
			got = append(got, fmt.Sprintf("%s %s: %s <%s>", strings.TrimPrefix(string(e.Type), "contact."), e.Message.Subject, c.Name, c.Email))
		}
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("got the events %q, want %q", got, want)
	}
}

// arrive takes new mail, and expects these events about contacts.
func (r contactRig) arrive(f *db.Folder, m mail, want ...string) {
	r.t.Helper()
	r.expectContacts(r.take(f, ingest.Live, m), want...)
}

func (r contactRig) contact(email string) *db.Contact {
	r.t.Helper()
	c, err := r.store.Contacts().Get(r.t.Context(), r.box.Account.ContactID(email))
	must(r.t, err)
	return c
}

func (r contactRig) expectCounts(email string, received, sent int64) {
	r.t.Helper()
	if c := r.contact(email); c.Received.Count != received || c.Sent.Count != sent {
		r.t.Fatalf("%s has %d received and %d sent, want %d and %d", email, c.Received.Count, c.Sent.Count, received, sent)
	}
}

// release ends all held events, and returns those that were logged.
func (r contactRig) release() []db.Entry {
	held, err := r.store.Contacts().Held(r.t.Context(), r.box.Account, 100)
	must(r.t, err)
	change, err := ingest.ReleaseContacts(r.t.Context(), r.store, held)
	must(r.t, err)
	r.commit(change)
	return change.Entries
}

func TestTheFirstMailFromOrToAnAddressMakesAContact(t *testing.T) {
	r := newContactRig(t)
	r.expectContacts(r.take(r.inbox, db.OriginFirstLook, from("old", "ann@example.org").at(lastYear)))
	r.arrive(r.inbox, from("known", "ANN@example.org"))
	r.expectContacts(r.take(r.inbox, ingest.Live, from("first", "Bo <Bo@xn--bcher-kva.example>", "Cc: fellow@example.org"), from("second", "bo@bücher.example")),
		"created first: Bo <Bo@xn--bcher-kva.example>")
	r.arrive(r.sent, from("answer", "alias@example.com", "To: Cy <cy@example.org>, ann@example.org, desk+x@example.com", "Cc: CY@example.org, alias@example.com", "Bcc: di@example.org"),
		"created answer: Cy <cy@example.org>", "created answer:  <di@example.org>")
	r.expectCounts("cy@example.org", 0, 1)
	r.expectCounts("ann@example.org", 2, 1)
	if ann := r.contact("ann@example.org"); !ann.FirstMail.Equal(lastYear) || !ann.LastMail().Equal(aWhileAgo) {
		t.Errorf("her mail is from %v to %v", ann.FirstMail, ann.LastMail())
	}
	r.arrive(r.inbox, from("group", "Ed via Help <help@example.com>", "List-Id: <help.example.com>", "X-Original-From: Ed <ed@example.org>"),
		"created group: Ed <ed@example.org>")
	r.arrive(r.folder("Archive", event.Archive), to("filed", "fay@example.org"), "created filed:  <fay@example.org>")
}

func TestSomeMailMakesNoContact(t *testing.T) {
	r := newContactRig(t)
	for _, kind := range []event.Kind{event.KindAutoReply, event.KindBulk, event.KindBounce, event.KindComplaint, event.KindReceipt} {
		incoming, outgoing := from(string(kind), "Away <bo@example.org>"), to("our "+string(kind), "bo@example.org")
		incoming.kind, outgoing.kind = kind, kind
		r.arrive(r.inbox, incoming)
		r.arrive(r.sent, outgoing)
	}
	var crowd []string
	for i := range 3000 {
		crowd = append(crowd, fmt.Sprint(i, "@example.org"))
	}
	r.arrive(r.sent, to("circular", strings.Join(crowd, ", ")))
	r.arrive(r.inbox, to("forged", "victim@example.org"))
	r.arrive(r.inbox, letter("no sender"))
	r.arrive(r.inbox, from("no address", "postmaster"))
	r.arrive(r.inbox, from("long address", strings.Repeat("a", 300)+"@example.org"))
	if n, err := r.store.Contacts().Count(t.Context(), db.ContactQuery{}); n != 0 || err != nil {
		t.Fatalf("there are %d contacts (%v)", n, err)
	}
	r.arrive(r.inbox, from("back", "Bo <bo@example.org>"), "created back: Bo <bo@example.org>")
}

func TestAMessageCountsOnceAndNotAsADraftOrJunk(t *testing.T) {
	r := newContactRig(t)
	rescued, draft, copied := from("rescued", "bo@example.org"), to("draft", "cy@example.org"), to("copied", "di@example.org")
	r.arrive(r.folder("Junk", event.Junk), rescued)
	r.arrive(r.inbox, rescued, "created rescued:  <bo@example.org>")
	r.arrive(r.folder("Done", ""), rescued)
	r.expectCounts("bo@example.org", 1, 0)

	r.arrive(r.folder("Drafts", event.Drafts), draft)
	r.arrive(r.sent, draft, "created draft:  <cy@example.org>")
	r.arrive(r.inbox, copied)
	r.arrive(r.sent, copied, "created copied:  <di@example.org>")
	r.expectCounts("di@example.org", 0, 1)
}

func TestANameChangesOnlyForANewOne(t *testing.T) {
	r := newContactRig(t)
	r.arrive(r.sent, to("1", `"'bo@example.org'" <bo@example.org>`), "created 1:  <bo@example.org>")
	r.arrive(r.sent, to("2", "Bobby <bo@example.org>"), "updated 2: Bobby <bo@example.org>")
	r.arrive(r.sent, to("3", "The plumber <bo@example.org>"))
	r.arrive(r.inbox, from("4", "Bo Reed <bo@example.org>").at(lastYear), "updated 4: Bo Reed <bo@example.org>")
	r.arrive(r.sent, to("5", "Bobby <bo@example.org>"))
	r.arrive(r.inbox, from("6", "bo@example.org"))
	r.arrive(r.inbox, from("7", `"REED,  bo" <bo@example.org>`).at(lastYear))
	r.arrive(r.inbox, from("8", "Bo Stone <bo@example.org>").at(lastYear.Add(time.Hour)), "updated 8: Bo Stone <bo@example.org>")
	r.arrive(r.inbox, from("9", "Bo Reed <bo@example.org>").at(lastYear.Add(2*time.Hour)))
	r.arrive(r.inbox, from("imported", "Little Bo <bo@example.org>").at(lastYear.AddDate(-5, 0, 0)))
	r.expectContacts(r.take(r.inbox, db.OriginFirstLook, from("indexed", "Young Bo <bo@example.org>").at(lastYear.AddDate(-1, 0, 0))))
	r.arrive(r.inbox, from("much later", "Bo Reed <bo@example.org>"), "updated much later: Bo Reed <bo@example.org>")
}

func TestAHugeNameIsCut(t *testing.T) {
	r := newContactRig(t)
	r.take(r.inbox, ingest.Live, from("huge", `"x`+strings.Repeat("é", 50_000)+`" <bo@example.org>`))
	if name := r.contact("bo@example.org").Name; len(name) != 255 || !utf8.ValidString(name) {
		t.Errorf("the name is %q", name)
	}
}

func TestContactsAreKeptWithoutEventsIfNoneIsWanted(t *testing.T) {
	r := newContactRig(t)
	r.wantsContacts = false
	r.arrive(r.inbox, from("first", "bo@example.org"))
	r.wantsContacts = true
	r.arrive(r.inbox, from("second", "bo@example.org"))
	r.expectCounts("bo@example.org", 2, 0)
}

func TestEventsWaitUntilOlderMailIsIndexed(t *testing.T) {
	r := newContactRig(t)
	r.box.Start.Indexing = true
	older := func(m mail) { r.expectContacts(r.take(r.inbox, db.OriginFirstLook, m.at(lastYear))) }
	older(from("old di", "Di <di@example.org>").at(lastYear))
	for _, name := range []string{"Ann", "Bo", "Cy Stone", "Di Stone"} {
		r.arrive(r.inbox, from("new "+name, fmt.Sprintf("%s <%s@example.org>", name, strings.ToLower(strings.Fields(name)[0]))))
	}
	r.arrive(r.inbox, from("newer Bo", "Bo Reed <bo@example.org>").at(aWhileAgo.Add(time.Minute)))
	older(from("old ann", "Ann <ann@example.org>"))
	older(from("old cy", "Cy <cy@example.org>"))
	r.expectContacts(r.take(r.sent, db.OriginFirstLook, to("to cy", "Cyril <cy@example.org>").at(lastYear)))
	r.expectContacts(r.take(r.inbox, db.OriginFirstLook, from("later di", "Di Stone <di@example.org>").at(lastYear.Add(time.Hour))))

	r.box.Start.Indexing = false
	r.arrive(r.inbox, from("newest Bo", "bo@example.org"))
	r.expectContacts(r.release(), "created new Bo: Bo Reed <bo@example.org>", "updated new Cy Stone: Cy Stone <cy@example.org>")
	r.expectContacts(r.release())
}

func TestHistoryAnnouncesEachContactOnceByItsFirstMail(t *testing.T) {
	r := newContactRig(t)
	r.box.Start.Indexing, r.box.Start.All = true, true
	for years, name := range []string{"Bo Stone", "Bo Reed", "Bobby"} {
		r.expectContacts(r.take(r.inbox, db.OriginFirstLook, from(name, name+" <bo@example.org>").at(lastYear.AddDate(-years, 0, 0))))
	}
	released := r.release()
	r.expectContacts(released, "created Bobby: Bo Stone <bo@example.org>")
	if !released[0].History {
		t.Error("the event is not history")
	}
}

func TestMailThatIsRescuedWhileAStoreIsFilledInCountsOnce(t *testing.T) {
	r := newContactRig(t)
	rescued := from("rescued", "bo@example.org")
	r.arrive(r.folder("Junk", event.Junk), rescued)
	key := r.last[0].Key
	r.box.ContactsBelow = key + 1
	r.arrive(r.inbox, rescued)
	change, err := ingest.AddToContacts(t.Context(), r.store, r.box, []*db.Message{r.message(key)})
	must(t, err)
	r.commit(change)
	r.expectContacts(r.release(), "created rescued:  <bo@example.org>")
	r.expectCounts("bo@example.org", 1, 0)
}

func TestMailWithTheLabelsInboxAndSentCountsOnce(t *testing.T) {
	r := newContactRig(t)
	r.box.Labels = true
	copied := to("copied", "bo@example.org, desk@example.com")
	copied.emailID, copied.labels = "M1", []string{`\Inbox`, `\Sent`}
	r.arrive(r.inbox, copied, "created copied:  <bo@example.org>")
	r.arrive(r.sent, copied)
	r.expectCounts("bo@example.org", 0, 1)
}
