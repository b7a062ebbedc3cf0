package db

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// asGroup stores one change of each indexer as a group, and says which were left out.
func asGroup(t *testing.T, s *Store, indexers []*indexer, changes ...*Change) (leftOut []int) {
	t.Helper()
	var group []*member
	for i, c := range changes {
		group = append(group, &member{accountChange: prepare(indexers[i].account, c), ctx: t.Context(), done: make(chan struct{})})
	}
	s.commits.store(group)
	for i, m := range group {
		if m.leftOut {
			leftOut = append(leftOut, i)
		} else {
			succeed(t, m.err)
		}
	}
	return leftOut
}

func (x *indexer) stored() string {
	x.t.Helper()
	return x.subjects(x.store.Messages(x.t.Context(), x.account, 0, 99))
}

func TestAGroupKeepsItsAccountsApart(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, work, failing, moved := t.Context(), newIndexer(t, s, "work"), newIndexer(t, s, "failing"), newIndexer(t, s, "moved")
		hook, err := s.RegisterWebhook(ctx, "hook")
		succeed(t, err)
		_, err = s.RaiseFailure(ctx, failing.account, hook.Number, "refused", false)
		succeed(t, err)
		succeed(t, s.write(ctx, func(tx sqldb.Runner) error {
			return tx.Exec(`UPDATE accounts SET epoch = epoch + 1 WHERE id = 'moved'`)
		}))
		work.commit(work.arrival(work.mail("old", "old")))
		routed := func(x *indexer, names ...string) *Change {
			var mails []*Message
			for _, name := range names {
				mails = append(mails, x.mail(name, name))
			}
			c := x.arrival(mails...)
			for i := range c.Entries {
				c.Entries[i].Routes = []Route{{Webhook: hook.Number, HoldIfFailure: true}}
			}
			c.Folders = append(c.Folders, &Folder{State: FolderExcluded})
			return c
		}

		leftOut := asGroup(t, s, []*indexer{work, moved, failing, work}, routed(work, "a", "b"), routed(moved, "c"), routed(failing, "d"), routed(work, "e"))
		wantSame(t, "left out: the fenced one, and an account's second", leftOut, []int{1, 3})
		wantSame(t, "messages", work.stored()+moved.stored()+failing.stored(), "[b a old][][d]")
		deliveries, err := s.Deliveries(ctx, DeliveryQuery{})
		succeed(t, err)
		var got []string
		for _, d := range deliveries {
			got = append(got, fmt.Sprintf("%s/%s/%s", d.Event.AccountID, d.Event.Message.Subject, d.State))
		}
		slices.Sort(got)
		wantSame(t, "deliveries", got, []string{"failing/d/held", "work/a/waiting", "work/b/waiting"})
		for x, want := range map[*indexer][2]int{work: {3, 2}, moved: {0, 1}, failing: {1, 2}} {
			n, countErr := s.CountMessages(ctx, x.account)
			box, err := s.Mailbox(ctx, x.account)
			succeed(t, errors.Join(countErr, err))
			wantSame(t, "messages and folders of "+x.account.ID, [2]int{int(n), len(box.Folders)}, want)
		}
	})
}

// quietlyWrong is a change that only the last statement of its transaction refuses.
func (x *indexer) quietlyWrong() *Change {
	c := x.arrival(x.mail("wrong", "wrong"))
	c.Added, c.Entries = append(c.Added, c.Added[0]), nil
	return c
}

func TestAChangeThatFailsTakesNoOtherWithIt(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		good, bad := newIndexer(t, s, "good"), newIndexer(t, s, "bad")
		unannounced := good.arrival(good.mail("a", "a"))
		unannounced.Entries = nil
		wantSame(t, "left out", asGroup(t, s, []*indexer{good, bad}, unannounced, bad.quietlyWrong()), []int{0, 1})
		wantSame(t, "stored", good.stored()+bad.stored(), "[][]")

		const accounts, mails = 12, 20
		var watchers sync.WaitGroup
		for i := range accounts {
			x := newIndexer(t, s, fmt.Sprint(i))
			watchers.Go(func() {
				for n := range mails {
					if i == 0 && s.Commit(t.Context(), x.account, x.quietlyWrong()) == nil {
						t.Error("one UID was stored twice")
					}
					if err := s.Commit(t.Context(), x.account, x.arrival(x.mail(fmt.Sprint(n), "thread"))); err != nil {
						t.Error(err)
					}
				}
			})
		}
		watchers.Wait()
		for _, table := range []string{"messages", "placements", "events"} {
			wantSame(t, table, rowsOf(t, s, table), accounts*mails)
		}
	})
}

func TestAGroupDoesNotWaitForALockedAccount(t *testing.T) {
	s := openStore(t, freshPostgres(t))
	locked, free := newIndexer(t, s, "locked"), newIndexer(t, s, "free")
	succeed(t, s.write(t.Context(), func(tx sqldb.Runner) error {
		succeed(t, lockAccount(tx, locked.account.Number))
		leftOut := asGroup(t, s, []*indexer{locked, free}, locked.arrival(locked.mail("a", "a")), free.arrival(free.mail("b", "b")))
		wantSame(t, "left out", leftOut, []int{0})
		return nil
	}))
	wantSame(t, "stored", locked.stored()+free.stored(), "[][b]")
}

func TestAGroupLastsWhileAnyMemberWaits(t *testing.T) {
	gone, leave := context.WithCancel(t.Context())
	last, leaveLast := context.WithCancel(t.Context())
	leave()
	ctx, release := untilAllEnd([]*member{{ctx: gone}, {ctx: last}})
	defer release()
	s := openStore(t, freshSQLite(t))
	succeed(t, s.write(ctx, func(sqldb.Runner) error { return nil }))
	leaveLast()
	<-ctx.Done()
}
