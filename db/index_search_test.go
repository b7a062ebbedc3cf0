package db

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// newHistories returns the mail of several accounts, and one model of them all.
func newHistories(t *testing.T, s *Store, accounts, each int) (all *history, numbers []int64) {
	all = &history{}
	for i := range accounts {
		h := newHistory(t, s, fmt.Sprint("account", i))
		h.arrive(each + 7*i)
		for range 5 {
			h.disturb()
		}
		all.indexer, all.mails = h.indexer, append(all.mails, h.mails...)
		numbers = append(numbers, h.account.Number)
	}
	return all, numbers
}

func keysFound(t *testing.T, list Messages, keep func(*Message) bool) (keys []int64, read int) {
	t.Helper()
	found, err := collect(list)
	succeed(t, err)
	for _, m := range found {
		if keep(m) {
			keys = append(keys, m.Key)
		}
	}
	return keys, len(found)
}

func TestASearchOfManyAccountsIsOneListByDate(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		model, accounts := newHistories(t, s, 40, 5)
		newHistory(t, s, "left out").arrive(20)
		for name, c := range map[string]struct {
			Search
			keep func(*Message) bool
		}{
			"all": {Search{}, isLive},
			"a sender": {
				Search{Addresses: []string{"p1@example.org"}, Fields: []AddressField{FieldFrom}},
				func(m *Message) bool { return m.From[0].Email == "P1@Example.org" },
			},
			"a type":    {Search{FileName: "*.txt"}, func(m *Message) bool { return len(m.Files) > 2 }},
			"a subject": {Search{Subject: "mail-20"}, func(m *Message) bool { return strings.HasPrefix(m.Subject, "Mail-20") }},
			"received":  {Search{ReceivedSince: new(int64(40))}, func(m *Message) bool { return m.Received.Unix() >= 40 }},
			"received lately": {
				Search{ReceivedSince: new(int64(130))}, func(m *Message) bool { return m.Received.Unix() >= 130 },
			},
		} {
			want := model.want(dated, func(m *Message) bool { return isLive(m) && c.keep(m) })
			slices.Reverse(want)
			c.Accounts = accounts
			for _, from := range []int{0, len(want) / 3, len(want) - 1} {
				var wantKeys []int64
				for _, m := range want[from:] {
					wantKeys = append(wantKeys, m.Key)
				}
				if from > 0 {
					c.Before = Position{want[from-1].Date.Unix(), want[from-1].Key}
				}
				got, read := keysFound(t, s.Search(t.Context(), c.Search), c.keep)
				wantSame(t, fmt.Sprint(name, " from ", from), got, wantKeys)
				if name != "all" && read > len(want)+len(model.mails)/5 {
					t.Errorf("%s: read %d messages to find %d", name, read, len(want))
				}
			}
		}
	})
}

func TestArrivalsYieldEachNewMessageOnce(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		old, quiet := newIndexer(t, s, "old"), newIndexer(t, s, "quiet")
		old.commit(old.arrival(old.mail("before", "before")))
		accounts := []int64{old.account.Number, quiet.account.Number}
		arrivals, err := s.Arrivals(t.Context(), accounts)
		succeed(t, err)
		next := func() string { return old.subjects(collect(arrivals.Next(t.Context(), accounts))) }
		wantSame(t, "at first", next(), "[]")

		old.commit(old.arrival(old.mail("one", "one"), old.mail("two", "two")))
		wantSame(t, "after two", next(), "[two one]")
		wantSame(t, "again", next(), "[]")

		added := newIndexer(t, s, "added")
		added.commit(added.arrival(added.mail("first", "first")))
		accounts = append(accounts, added.account.Number)
		wantSame(t, "of an account that is new", next(), "[first]")
	})
}
