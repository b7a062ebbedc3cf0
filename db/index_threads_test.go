package db

import (
	"testing"
	"time"
)

func TestAThreadHasItsOpenerOnce(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, x := t.Context(), newIndexer(t, s, "work")
		early, opener := x.mail("early", "opener"), x.mail("opener", "opener")
		namesake := func(subject string) *Message {
			m := x.mail("opener", "opener")
			m.Subject, m.Fingerprint = subject, x.account.Hash([]byte(subject))
			m.Identify()
			return m
		}
		want := func(when, subjects string, n int64) {
			t.Helper()
			wantSame(t, when, x.subjects(collect(s.InThread(ctx, opener.ThreadID))), subjects)
			counted, err := s.CountThread(ctx, opener.ThreadID)
			succeed(t, err)
			wantSame(t, "counted "+when, counted, n)
		}
		setDeleted := func(m *Message, at time.Time) {
			m.Missing, m.Deleted = at, at
			x.commit(&Change{Messages: []*Message{m}})
		}

		x.commit(x.arrival(opener, namesake("beside")))
		last := namesake("later")
		x.commit(x.arrival(last, early))
		want("at first", "[early opener beside later]", 4)
		var posted int
		succeed(t, s.read(ctx).Query(`SELECT count(*) FROM postings WHERE term = ?`, opener.Thread).One(&posted))
		wantSame(t, "postings", posted, 3)
		before, err := s.Conversation(ctx, &last.Message)
		succeed(t, err)
		wantSame(t, "messages before the last", before.Messages, 3)

		setDeleted(opener, time.Now())
		want("once it is deleted", "[early beside later]", 3)
		setDeleted(opener, time.Time{})
		want("once it is back", "[early opener beside later]", 4)
		setDeleted(opener, time.Now())
		succeed(t, s.Prune(ctx, time.Now().Add(time.Hour)))
		wantSame(t, "messages after pruning", rowsOf(t, s, "messages"), 3)
		want("once it is forgotten", "[early beside later]", 3)
	})
}
