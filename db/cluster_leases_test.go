package db

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
	"github.com/imaphook/imaphook/internal/testbed"
)

// peer is a node with a store of its own, as a daemon has.
type peer struct {
	*Node
	t     *testing.T
	store *Store
}

// newPeers returns nodes on one new database. Their leases end only by lapse.
func newPeers(t *testing.T, count int) (peers []peer) {
	opts := freshPostgres(t)
	opts.Lease = time.Hour
	for i := range count {
		s := openStore(t, opts)
		n, err := s.Join(t.Context(), fmt.Sprint("node", i), Beat{})
		succeed(t, err)
		peers = append(peers, peer{n, t, s})
	}
	return peers
}

func (p peer) lapse() {
	succeed(p.t, p.store.read(p.t.Context()).Exec(`UPDATE nodes SET expires = NOW_MICROS - 1 WHERE number = ?`, p.Number))
}

// take claims an account or webhook, and reports whether it was free.
func (p peer) take(kind Kind, id string) (Registration, bool) {
	p.t.Helper()
	r, err := p.store.Registration(p.t.Context(), kind, id)
	succeed(p.t, err)
	leases, err := p.Claim(p.t.Context(), kind, []int64{r.Number}, 1)
	succeed(p.t, err)
	return r.Under(leases[r.Number]), len(leases) == 1
}

// index takes an account, to commit mail to it.
func (p peer) index(id string) *indexer {
	p.t.Helper()
	x := newIndexer(p.t, p.store, id)
	r, taken := p.take(AccountKind, id)
	wantSame(p.t, "taken", taken, true)
	x.account = r.Account()
	return x
}

func (p peer) evict() string {
	p.t.Helper()
	names, err := p.Evict(p.t.Context())
	succeed(p.t, err)
	return fmt.Sprint(names)
}

func wantFenced(t *testing.T, what string, err error) {
	t.Helper()
	if !errors.Is(err, ErrFenced) {
		t.Errorf("%s: got %v, want ErrFenced", what, err)
	}
}

func TestNodesThatClaimTogetherNeverShare(t *testing.T) {
	ctx, peers := t.Context(), newPeers(t, 4)
	var ids []string
	for i := range 100 {
		ids = append(ids, fmt.Sprint(i))
	}
	succeed(t, peers[0].store.Declare(ctx, ids, nil))
	vacancies, err := peers[0].Vacancies(ctx, AccountKind)
	succeed(t, err)
	var free []int64
	for _, v := range vacancies {
		free = append(free, v.Number)
	}
	claimed := make([]map[int64]Lease, len(peers))
	var claims sync.WaitGroup
	for i, p := range peers {
		claims.Go(func() {
			var err error
			if claimed[i], err = p.Claim(ctx, AccountKind, free, 25); err != nil {
				t.Error(err)
			}
		})
	}
	claims.Wait()
	holders, err := peers[0].store.Holders(ctx, AccountKind, free)
	succeed(t, err)
	wantSame(t, "held", len(holders), 100)
	for i, p := range peers {
		held, err := p.Holdings(ctx, AccountKind)
		succeed(t, err)
		if len(held) != 25 || !maps.Equal(held, claimed[i]) {
			t.Errorf("node %d claimed %d and holds %d", i, len(claimed[i]), len(held))
		}
	}
}

func TestNodePastItsLeaseStoresNothing(t *testing.T) {
	ctx, peers := t.Context(), newPeers(t, 2)
	old, heir := peers[0], peers[1]
	x := old.index("work")
	succeed(t, old.store.Define(ctx, WebhookKind, "hook", "x"))
	queue, _ := old.take(WebhookKind, "hook")
	_, taken := heir.take(AccountKind, "work")
	wantSame(t, "taken from a live node", taken, false)
	wantSame(t, "evicted while live", heir.evict(), "[]")

	old.lapse()
	if err := old.store.Commit(ctx, x.account, x.arrival(x.mail("lapsed", "a"))); !errors.Is(err, errLeaseExpired) {
		t.Errorf("a commit past the lease gave %v", err)
	}
	succeed(t, old.Renew(ctx, Beat{}))
	x.commit(x.arrival(x.mail("renewed", "b")))

	old.lapse()
	wantSame(t, "evicted", heir.evict(), "[node0]")
	// Its sessions were ended, and each fails once.
	testbed.Until(t, "the renewal to be refused", func() bool { return errors.Is(old.Renew(ctx, Beat{}), ErrFenced) })
	wantSame(t, "held after eviction", x.account.Held() || queue.Webhook().Held(), false)
	for _, when := range []string{"unheld", "held by another"} {
		wantFenced(t, "a commit to what is "+when, heir.store.Commit(ctx, x.account, x.arrival(x.mail(when, "c"))))
		wantFenced(t, "progress of what is "+when, heir.store.Record(ctx, queue.Webhook(), &Progress{}))
		heir.take(AccountKind, "work")
		heir.take(WebhookKind, "hook")
	}
	wantSame(t, "messages", x.subjects(heir.store.Messages(ctx, x.account, 0, 9)), "[renewed]")
}

func TestEvictionFreesTheLocksOfAFrozenNode(t *testing.T) {
	ctx, peers := t.Context(), newPeers(t, 2)
	frozen, heir := peers[0], peers[1]
	x := frozen.index("work")
	locked, thaw, outcome := make(chan struct{}), make(chan struct{}), make(chan error)
	go func() {
		outcome <- frozen.store.write(ctx, func(tx sqldb.Runner) error {
			err := errors.Join(x.account.fence(tx), logEvents(tx, x.account, make([]Entry, 1)))
			close(locked)
			<-thaw
			return err
		})
	}()
	<-locked
	frozen.lapse()
	wantSame(t, "evicted", heir.evict(), "[node0]")
	r, taken := heir.take(AccountKind, "work")
	wantSame(t, "taken", taken, true)
	x.store, x.account = heir.store, r.Account()
	x.commit(x.arrival(x.mail("new", "new")))
	close(thaw)
	if <-outcome == nil {
		t.Error("the frozen transaction was committed")
	}
	events, err := heir.store.Events(ctx, EventQuery{Limit: 9})
	succeed(t, err)
	wantSame(t, "events", len(events), 1)
}

func TestAFrozenCommandLosesItsLocks(t *testing.T) {
	ctx, opts := t.Context(), freshPostgres(t)
	x := newIndexer(t, openStore(t, opts), "work")
	opts.Lease = time.Second
	err := openStore(t, opts).write(ctx, func(tx sqldb.Runner) error {
		succeed(t, excludeEnqueue(tx))
		succeed(t, tx.Query(`SELECT 1`).One(new(int))) // which sends that too
		x.commit(x.arrival(x.mail("a", "a")))
		return nil
	})
	if err == nil {
		t.Error("the frozen transaction was committed")
	}
}

func TestLeasesEndByReleaseLeavingAndRetirement(t *testing.T) {
	ctx, peers := t.Context(), newPeers(t, 2)
	a, b := peers[0], peers[1]
	x := a.index("work")
	numbers := []int64{x.account.Number}
	release := func(p peer) int64 {
		released, err := p.Release(ctx, AccountKind, numbers)
		succeed(t, err)
		return released
	}
	wantSame(t, "released by another node", release(b), 0)
	succeed(t, a.store.write(ctx, func(tx sqldb.Runner) error {
		err := x.account.fence(tx)
		wantSame(t, "released during a write", release(a), 0)
		return err
	}))
	wantSame(t, "released", release(a), 1)
	vacancies, err := b.Vacancies(ctx, AccountKind)
	succeed(t, err)
	wantSame(t, "vacancies", vacancies, []Vacancy{{x.account.Number, 1}})
	again, _ := a.take(AccountKind, "work")
	wantFenced(t, "an earlier term of the same node", a.store.Commit(ctx, x.account, &Change{}))
	succeed(t, a.store.Commit(ctx, again.Account(), &Change{}))

	succeed(t, a.Leave(ctx))
	if _, err := a.Claim(ctx, AccountKind, numbers, 1); err == nil {
		t.Error("a node that has left claimed an account")
	}
	heir, taken := b.take(AccountKind, "work")
	wantSame(t, "taken at once", taken, true)

	retire := func() map[int64]Lease {
		leases, err := a.store.Retire(ctx, numbers)
		succeed(t, err)
		return leases
	}
	succeed(t, a.store.Declare(ctx, []string{"work"}, nil))
	wantSame(t, "retired while in the file", len(retire()), 0)
	succeed(t, a.store.Declare(ctx, nil, nil))
	first, last := retire()[heir.Number], retire()[heir.Number]
	wantFenced(t, "the holder of what is retired", b.store.Commit(ctx, heir.Account(), &Change{}))
	wantFenced(t, "the first to retire it", a.store.Commit(ctx, heir.Under(first).Account(), &Change{}))
	succeed(t, a.store.Commit(ctx, heir.Under(last).Account(), &Change{}))
	_, taken = b.take(AccountKind, "work")
	wantSame(t, "taken while dormant", taken, false)
}

func TestNodeKnowsWithoutAskingThatItsLeaseIsOver(t *testing.T) {
	opts := freshPostgres(t)
	opts.Lease = time.Second
	s := openStore(t, opts)
	n, err := s.Join(t.Context(), "lone", Beat{})
	succeed(t, err)
	testbed.Until(t, "the lease to run out", func() bool {
		members, err := s.Members(t.Context())
		return err == nil && len(members) == 0
	})
	wantSame(t, "live", n.Live(), false)
	testbed.Until(t, "a renewal to revive it", func() bool { return n.Renew(t.Context(), Beat{}) == nil && n.Live() })
}

func TestSignalsReachOnlyTheOthers(t *testing.T) {
	peers := newPeers(t, 2)
	ctx, cancel := context.WithCancel(t.Context())
	var sent, got []Signal
	for i := range int64(1000) {
		sent = append(sent, Signal{Enqueued, 1<<62 + i})
	}
	err := peers[0].store.Listen(ctx, func(s Signal) {
		if s.Topic == Listening {
			succeed(t, peers[0].store.Notify(ctx, Signal{Topic: Revised}))
			succeed(t, peers[1].store.Notify(ctx, sent...))
		} else if got = append(got, s); len(got) == len(sent) {
			cancel()
		}
	})
	cancel()
	if !errors.Is(err, context.Canceled) || !slices.Equal(got, sent) {
		t.Errorf("heard %d signals, which are not the %d sent; then %v", len(got), len(sent), err)
	}
}

func TestProgressWhoseAnswerWasLostGivesNoSecondNotice(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		p := &Progress{Notices: []Notice{{o.desk.Number, "deliveries are dying"}}}
		for range 2 {
			succeed(t, o.Record(t.Context(), o.hook, p))
		}
		events, err := o.Events(t.Context(), EventQuery{Limit: 9})
		succeed(t, err)
		wantSame(t, "notices", len(events), 1)
	})
}
