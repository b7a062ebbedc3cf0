package db

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

// BenchmarkContacts reads a page of 25 contacts in each way, from an account that has one
// contact for every ten messages.
func BenchmarkContacts(b *testing.B) {
	for _, size := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint("sqlite/", size), func(b *testing.B) { contactPages(b, freshSQLite(b), size) })
		b.Run(fmt.Sprint("postgres/", size), func(b *testing.B) {
			contactPages(b, Options{Location: testbed.Postgres(b).NewDatabase(b), EncryptionKey: postgresKey}, size)
		})
	}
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

func contactPages(b *testing.B, opts Options, size int) {
	ctx, s := b.Context(), openStore(b, opts)
	quiet, x := newIndexer(b, s, "quiet"), newIndexer(b, s, "work")
	quiet.commitFromNewPeople("zoe")
	x.commitFromNewPeople("wilhelmina")
	var middle *Contact
	for n := 500; n < size; n += 500 {
		middle = x.commitFromNewPeople("person")
	}
	if s.Shared() {
		succeed(b, s.read(ctx).Exec(`VACUUM ANALYZE`))
	}
	middle.account = x.account.Number
	queries := map[string]ContactQuery{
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
	for _, name := range slices.Sorted(maps.Keys(queries)) {
		q, want := queries[name], 25
		q.Limit = want
		if q.Email != "" {
			want = 1
		}
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				page, err := s.Contacts().List(ctx, q)
				if err != nil || len(page) != want {
					b.Fatalf("got %d contacts and the error %v", len(page), err)
				}
			}
		})
	}
}
