package db

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// contactOf returns a contact from whom one message has come.
func contactOf(account Account, email, name string) *Contact {
	at := time.Unix(1_700_000_000, 0).UTC()
	return &Contact{ID: account.ContactID(email), Email: email, ContactName: ContactName{Name: name}, FirstMail: at, Received: ContactMail{1, at}}
}

// listContacts returns the account and the address of each contact that a query picks, read two to a page.
func listContacts(t *testing.T, s *Store, q ContactQuery) string {
	t.Helper()
	var found []string
	for q.Limit = 2; ; {
		page, err := s.Contacts().List(t.Context(), q)
		succeed(t, err)
		for _, c := range page {
			found = append(found, c.AccountID+":"+c.Email)
		}
		switch {
		case len(page) < q.Limit:
			return strings.Join(found, " ")
		case q.Order == ByAddress && !q.Descending:
			q.After = page[len(page)-1].Cursor()
		default:
			q.Offset += q.Limit
		}
	}
}

func TestAContactIsKeptWhole(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, x := t.Context(), newIndexer(t, s, "desk")
		c := contactOf(x.account, "Bo@Bücher.example", "Bo")
		x.commit(&Change{Contacts: []*Contact{c}})
		c.Sent = ContactMail{2, c.FirstMail.Add(time.Hour)}
		c.ContactName = ContactName{Name: "Bo Reed", Own: true, LastUsed: c.FirstMail, Former: []int64{-1, 7}}
		c.Held = &HeldContactEvent{Known: true, Before: ContactName{Name: "Bo"}, First: ContactCause{"a", true}, Renaming: ContactCause{"b", false}}
		x.commit(&Change{Contacts: []*Contact{c}, ContactsBelow: new(int64(9))})

		c.AccountID, c.account = "desk", x.account.Number
		got, err := s.Contacts().Get(ctx, x.account.ContactID("BO@xn--bcher-kva.EXAMPLE"))
		succeed(t, err)
		wantSame(t, "contact", got, c)
		held, err := s.Contacts().Held(ctx, x.account, 5)
		succeed(t, err)
		wantSame(t, "held", held, []*Contact{c})
		box, err := s.Mailbox(ctx, x.account)
		succeed(t, err)
		wantSame(t, "progress", box.Contacts, ContactProgress{Below: 9, Held: true})
		for _, id := range []string{"", "bo", x.account.ContactID("other@example.org"), x.account.MeetingID("1", time.Time{})} {
			if _, err := s.Contacts().Get(ctx, id); !errors.Is(err, ErrNotFound) {
				t.Errorf("the id %q gives %v", id, err)
			}
		}
	})
}

// Every connection asks for these, however many contacts its account has.
func TestSQLiteFindsHeldContactsByTheirIndex(t *testing.T) {
	var step string
	plan := openStore(t, freshSQLite(t)).read(t.Context()).Query(`EXPLAIN QUERY PLAN `+heldIDs, 1, 1)
	succeed(t, plan.One(new(int), new(int), new(int), &step))
	if !strings.Contains(step, "held_contacts") {
		t.Errorf("the plan is %q", step)
	}
}

func TestContactsAreListedEveryWay(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		desk, sales, gone := newIndexer(t, s, "desk"), newIndexer(t, s, "sales"), newIndexer(t, s, "gone")
		busy := contactOf(desk.account, "cy@x.org", "Zoë 100%")
		busy.Sent = ContactMail{5, busy.FirstMail.Add(time.Hour)}
		desk.commit(&Change{Contacts: []*Contact{
			contactOf(desk.account, "Bo@x.org", "Bo Reed"), busy, contactOf(desk.account, "a_b@x.org", ""), contactOf(desk.account, "bob@bücher.de", ""),
		}})
		sales.commit(&Change{Contacts: []*Contact{contactOf(sales.account, "bo@x.org", "")}})
		gone.commit(&Change{Contacts: []*Contact{contactOf(gone.account, "bo@x.org", "")}})
		succeed(t, NewEraser(s).Begin(t.Context(), Erasure{Account: gone.account}))

		own := desk.account.Number
		for _, test := range []struct {
			query ContactQuery
			want  string
		}{
			{ContactQuery{}, "desk:a_b@x.org desk:Bo@x.org sales:bo@x.org desk:bob@bücher.de desk:cy@x.org"},
			{ContactQuery{Account: own, Descending: true}, "desk:cy@x.org desk:bob@bücher.de desk:Bo@x.org desk:a_b@x.org"},
			{ContactQuery{Email: "BO@X.org"}, "desk:Bo@x.org sales:bo@x.org"},
			{ContactQuery{Prefix: "BO"}, "desk:Bo@x.org sales:bo@x.org desk:bob@bücher.de"},
			{ContactQuery{Account: own, Prefix: "bo@"}, "desk:Bo@x.org"},
			{ContactQuery{Text: "REED"}, "desk:Bo@x.org"},
			{ContactQuery{Text: "ZOË"}, "desk:cy@x.org"},
			{ContactQuery{Text: "büch"}, "desk:bob@bücher.de"},
			{ContactQuery{Text: "_"}, "desk:a_b@x.org"},
			{ContactQuery{Text: "%"}, "desk:cy@x.org"},
			{ContactQuery{Text: "!\x00\xff", Prefix: "\x00\xff"}, ""},
			{ContactQuery{ActiveAfter: busy.Sent.Last}, "desk:cy@x.org"},
			{ContactQuery{ActiveBefore: busy.FirstMail}, ""},
			{ContactQuery{Account: own, Order: ByCount, Descending: true}, "desk:cy@x.org desk:a_b@x.org desk:Bo@x.org desk:bob@bücher.de"},
		} {
			if got := listContacts(t, s, test.query); got != test.want {
				t.Errorf("%+v lists %q, want %q", test.query, got, test.want)
			}
			count, err := s.Contacts().Count(t.Context(), test.query)
			succeed(t, err)
			wantSame(t, "count", int(count), len(strings.Fields(test.want)))
		}
		if _, err := s.Contacts().Get(t.Context(), gone.account.ContactID("bo@x.org")); !errors.Is(err, ErrNotFound) {
			t.Errorf("an erased account's contact gives %v", err)
		}
	})
}

func TestAnOlderStoreKnowsWhichMailIsNotInItsContacts(t *testing.T) {
	eachLocation(t, func(t *testing.T, opts Options) {
		const key = 1<<messageBits + 1
		writeOlderStore(t, opts, 12, func(tx sqldb.Runner) error {
			return errors.Join(
				tx.Exec(`INSERT INTO mailboxes (account, login, started) VALUES (1, '', 1), (2, '', 1)`),
				tx.Exec(`INSERT INTO messages (id, fingerprint, twin, reference, thread, settled, missing, deleted, summary)
					SELECT value, 0, 0, 0, 0, TRUE, 0, 0, ? FROM EACH(?...)`, summarise(new(Message)).summary, sqldb.List{key, key + 1}),
			)
		})
		s := openStore(t, opts)
		for number, want := range map[int64][]int64{1: {key + 1, key}, 2: nil} {
			box, err := s.Mailbox(t.Context(), Account{Number: number})
			succeed(t, err)
			keys, err := s.Contacts().KeysBelow(t.Context(), Account{Number: number}, box.Contacts.Below, 10)
			succeed(t, err)
			wantSame(t, "keys", keys, want)
			wantSame(t, "has work", box.Contacts.Below != 0, want != nil)
		}
	})
}
