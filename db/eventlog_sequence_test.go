package db

import (
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestSlowCommitHoldsUpNoOtherAndIsNotPagedPast(t *testing.T) {
	pagePastSlowCommit(t, func(s *Store) ([]event.Event, error) { return s.Events(t.Context(), EventQuery{Limit: 9}) })
}

func TestTheHeadOfTheLogWaitsForASlowCommit(t *testing.T) {
	pagePastSlowCommit(t, func(s *Store) ([]event.Event, error) {
		head, err := NewFeed(s).Head(t.Context(), 0)
		if err != nil {
			return nil, err
		}
		return s.Events(t.Context(), EventQuery{Before: head.Sequence + 1, Settled: true, Limit: 9})
	})
}

// pagePastSlowCommit reads a page while the first of two events is still being committed. It must have both.
func pagePastSlowCommit(t *testing.T, page func(*Store) ([]event.Event, error)) {
	ctx, s := t.Context(), openStore(t, freshPostgres(t))
	slow, quick := newIndexer(t, s, "slow"), newIndexer(t, s, "quick")
	numbered, finish, committed := make(chan struct{}), make(chan struct{}), make(chan error)
	go func() {
		committed <- s.write(ctx, func(tx sqldb.Runner) error {
			err := logEvents(tx, slow.account, make([]Entry, 1))
			close(numbered)
			<-finish
			return err
		})
	}()
	<-numbered
	quick.commit(quick.arrival(quick.mail("overtakes", "a")))

	paged := make(chan []int64, 1)
	go func() {
		events, err := page(s)
		if err != nil {
			t.Error(err)
		}
		var numbers []int64
		for _, e := range events {
			numbers = append(numbers, e.Sequence)
		}
		paged <- numbers
	}()
	testbed.Until(t, "the reader to wait or answer", func() bool {
		var waiting bool
		succeed(t, s.read(ctx).Query(`SELECT count(*) > 0 FROM pg_stat_activity
			WHERE wait_event = 'advisory' AND datname = current_database()`).One(&waiting))
		return waiting || len(paged) > 0
	})
	close(finish)
	succeed(t, <-committed)
	wantSame(t, "the page", <-paged, []int64{1, 2})
}
