package db

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

// BenchmarkContacts reads a page of 25 contacts in each way, from an account that has one
// contact for every ten messages.
func BenchmarkContacts(b *testing.B) {
	b.Run("sqlite", func(b *testing.B) { contactPages(b, freshSQLite(b), freshSQLite(b)) })
	b.Run("postgres", func(b *testing.B) {
		server := testbed.Postgres(b)
		fresh := func() Options { return Options{Location: server.NewDatabase(b), EncryptionKey: postgresKey} }
		contactPages(b, fresh(), fresh())
	})
}

// contactPages reads from the two stores in turn, so that a busy machine slows both alike.
func contactPages(b *testing.B, small, large Options) {
	stores := [...]*Store{openStore(b, small), openStore(b, large)}
	queries := [...]map[string]ContactQuery{fillWithContacts(b, stores[0], 10_000), fillWithContacts(b, stores[1], 1_000_000)}
	for _, name := range slices.Sorted(maps.Keys(queries[0])) {
		b.Run(name, func(b *testing.B) {
			var times [2][]time.Duration
			for b.Loop() {
				for i, s := range stores {
					times[i] = append(times[i], timeContactPage(b, s, queries[i][name]))
				}
			}
			for i, unit := range [...]string{"median-ms/10k", "median-ms/1M"} {
				slices.Sort(times[i])
				b.ReportMetric(times[i][len(times[i])/2].Seconds()*1000, unit)
			}
		})
	}
}

func timeContactPage(b *testing.B, s *Store, q ContactQuery) time.Duration {
	q.Limit = 25
	want := q.Limit
	if q.Email != "" {
		want = 1
	}
	began := time.Now()
	page, err := s.Contacts().List(b.Context(), q)
	if err != nil || len(page) != want {
		b.Fatalf("got %d contacts and the error %v", len(page), err)
	}
	return time.Since(began)
}

// commitFromNewPeople stores 500 messages from 50 people, whose addresses start with a word.
func (x *indexer) commitFromNewPeople(word string) (last *Contact) {
	var (
		mail     []*Message
		contacts []*Contact
	)
	for range 50 {
		email := fmt.Sprintf("%s%x@example.org", word, uint64(x.account.Hash(fmt.Append(nil, x.inbox.NextUID))))
		last = contactOf(x.account, email, "Someone "+word)
		contacts = append(contacts, last)
		for range 10 {
			name := fmt.Sprint(x.inbox.NextUID)
			m := x.mail(name, name)
			m.From, m.Files = []event.Address{{Email: email}}, nil
			mail = append(mail, m)
		}
	}
	change := x.arrival(mail...)
	change.Entries, change.Contacts = nil, contacts
	x.commit(change)
	return last
}

// fillWithContacts stores so many messages with their contacts, and returns the queries to try, by name.
func fillWithContacts(b *testing.B, s *Store, size int) map[string]ContactQuery {
	quiet, x := newIndexer(b, s, "quiet"), newIndexer(b, s, "work")
	quiet.commitFromNewPeople("zoe")
	x.commitFromNewPeople("wilhelmina")
	var middle *Contact
	for n := 500; n < size; n += 500 {
		middle = x.commitFromNewPeople("person")
	}
	if s.Shared() {
		succeed(b, s.read(b.Context()).Exec(`VACUUM ANALYZE`))
	}
	middle.account = x.account.Number
	return map[string]ContactQuery{
		"first":        {Account: x.account.Number},
		"cursor":       {Account: x.account.Number, After: middle.Cursor()},
		"prefix":       {Account: x.account.Number, Prefix: "wilh"},
		"email":        {Account: x.account.Number, Email: middle.Email},
		"quietAccount": {Account: quiet.account.Number},
		"allCursor":    {After: middle.Cursor()},
		"allPrefix":    {Prefix: "wilh"},
		"allEmail":     {Email: middle.Email},
		"rareText":     {Account: x.account.Number, Text: "helmina"},
		"byCount":      {Account: x.account.Number, Order: ByCount, Descending: true},
	}
}
