package budget

import (
	"context"
	"fmt"
	"reflect"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

const mib = 1 << 20

// fill takes items for each owner in turn, until none can have another.
func fill(p *Pool, item int64, owners ...Owner) {
	for grew := true; grew; {
		grew = false
		for _, owner := range owners {
			if _, ok := p.For(owner).TryAcquire(item); ok {
				grew = true
			}
		}
	}
}

func many(n int, owner func(name string) Owner) (owners []Owner) {
	for i := range n {
		owners = append(owners, owner(fmt.Sprint("n", i)))
	}
	return owners
}

func TestNobodyTakesTheLastOfAPool(t *testing.T) {
	for name, c := range map[string]struct {
		greedy []Owner
		most   int64
		modest Owner
	}{
		"one webhook": {
			[]Owner{{Account: "a", Peer: "p", Webhook: "w"}}, 32 * mib, Owner{Account: "a", Peer: "p", Webhook: "other"},
		},
		"one account's webhooks at many receivers": {
			many(100, func(n string) Owner { return Owner{Account: "a", Peer: n, Webhook: n} }), 64 * mib, Owner{Account: "b"},
		},
		"one account's webhooks, beside its watcher": {
			many(6, func(n string) Owner { return Owner{Account: "a", Peer: "p", Webhook: n} }), 64 * mib, Owner{Account: "a", Peer: "imap", Part: Watching},
		},
		"the accounts of one server": {
			many(100, func(n string) Owner { return Owner{Account: n, Peer: "p"} }), 64 * mib, Owner{Account: "b", Peer: "q"},
		},
		"ten accounts, beside another of the same server": {
			many(10, func(n string) Owner { return Owner{Account: n, Peer: "p"} }), 64 * mib, Owner{Account: "b", Peer: "p"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := NewPool("memory", Bytes, 128*mib)
			fill(p, 2*mib, c.greedy...)
			if held := p.Held(); held > c.most || held < c.most/2 {
				t.Errorf("they hold %d MiB, want up to %d", held/mib, c.most/mib)
			}
			if _, ok := p.For(c.modest).TryAcquire(2 * mib); !ok {
				t.Error("no room is left for another owner")
			}
		})
	}
}

// ask starts a request, and returns a function that gives its reservation, or nil while it waits.
func ask(ctx context.Context, p *Pool, owner Owner, amount int64) (granted func() *Reservation) {
	var r *Reservation
	go func() { r, _ = p.For(owner).Acquire(ctx, amount) }()
	synctest.Wait()
	return func() *Reservation {
		synctest.Wait()
		return r
	}
}

func TestLargeRequestsPassOneAtATimeAndDelayNoOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool("memory", Bytes, 100)
		first := ask(t.Context(), p, Owner{Account: "a"}, 500)
		second := ask(t.Context(), p, Owner{Account: "b"}, 60)
		small := ask(t.Context(), p, Owner{Account: "a"}, 10)
		if first() == nil || second() != nil || small() == nil || p.Held() != 510 {
			t.Fatalf("got %v, %v and %v, with %d held", first(), second(), small(), p.Held())
		}
		first().Shrink(5)
		if second() == nil || p.Held() != 75 {
			t.Errorf("after the first has shrunk to fit, the second has %v, and %d is held", second(), p.Held())
		}
	})
}

func TestWhoeverHoldsLeastIsServedFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool("memory", Bytes, 100)
		blocker := ask(t.Context(), p, Owner{Account: "blocker"}, 500)
		ask(t.Context(), p, Owner{Account: "rich", Webhook: "one"}, 10)
		rich := ask(t.Context(), p, Owner{Account: "rich", Webhook: "two"}, 500)
		poor := ask(t.Context(), p, Owner{Account: "poor"}, 500)
		later := ask(t.Context(), p, Owner{Account: "later"}, 500)
		blocker().Release()
		if rich() != nil || poor() == nil || later() != nil {
			t.Errorf("got %v, %v and %v, want only the second", rich(), poor(), later())
		}
	})
}

func TestAShortageNamesWhoWaitsAndWhoHolds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(100)
		hanging, huge, waiting := Owner{Account: "a", Webhook: "w"}, Owner{Account: "b"}, Owner{Account: "c"}
		fill(b.Memory, 10, hanging)
		ask(t.Context(), b.Memory, huge, 500)
		began := time.Now()
		ctx, giveUp := context.WithCancel(t.Context())
		ask(ctx, b.Memory, waiting, 50)
		ask(ctx, b.Memory, waiting, 50)
		if found := b.Shortages(began); found != nil {
			t.Errorf("a wait that has just begun gives %v", found)
		}
		want := []Shortage{{Of: "memory", Unit: Bytes, Waiters: []Waiter{{waiting, began}}, Holders: []Holder{{huge, 500}, {hanging, 30}}}}
		if found := b.Shortages(began.Add(time.Second)); !reflect.DeepEqual(found, want) {
			t.Errorf("got %v, want %v", found, want)
		}
		giveUp()
		synctest.Wait()
		if found := b.Shortages(began.Add(time.Second)); found != nil {
			t.Errorf("after the wait was given up, got %v", found)
		}
	})
}

func TestEveryRequestIsGrantedInTheEndAndNothingLeaks(t *testing.T) {
	names := rapid.SampledFrom([]string{"", "a", "b"})
	rapid.Check(t, func(t *rapid.T) {
		p := NewPool("memory", Bytes, 100)
		var open []*Reservation
		for range rapid.IntRange(1, 60).Draw(t, "steps") {
			if len(open) > 0 && rapid.Bool().Draw(t, "shrink") {
				r := rapid.SampledFrom(open).Draw(t, "reservation")
				r.Shrink(rapid.Int64Range(0, 20).Draw(t, "left"))
			} else {
				owner := Owner{Account: names.Draw(t, "account"), Peer: names.Draw(t, "peer"), Webhook: names.Draw(t, "webhook")}
				r := &Reservation{pool: p, owner: owner, amount: rapid.Int64Range(1, 120).Draw(t, "amount")}
				p.request(r)
				open = append(open, r)
			}
			for _, account := range p.ledger.accounts {
				if account.held > 50 || p.free < 0 {
					t.Fatalf("an account holds %d, and %d is free", account.held, p.free)
				}
			}
		}
		for waiting := -1; waiting != 0; {
			if waiting == len(p.waiting) {
				t.Fatalf("%d requests wait for ever", waiting)
			}
			waiting = len(p.waiting)
			for _, r := range open {
				if r.granted == nil {
					r.Release()
				}
			}
		}
		if kept := len(p.ledger.accounts) + len(p.ledger.peers) + len(p.ledger.owners); p.Held() != 0 || kept != 0 {
			t.Fatalf("%d is held, and %d tallies are kept", p.Held(), kept)
		}
	})
}
