package dnscache

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

const usualDelay = 20 * time.Millisecond

// nameServer never answers for a name that begins with "silent".
type nameServer struct {
	resolver *Resolver
	pool     *budget.Pool
	ctx      context.Context
	asked    atomic.Int32
}

func withNameServer(t *testing.T, test func(t *testing.T, s *nameServer)) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		s := &nameServer{pool: budget.New(budget.DefaultMemory).Lookups, ctx: ctx}
		s.resolver = New(func(ctx context.Context, name string) ([]string, error) {
			s.asked.Add(1)
			if strings.HasPrefix(name, "silent") {
				<-ctx.Done()
			}
			time.Sleep(usualDelay)
			return []string{"key"}, ctx.Err()
		})
		test(t, s)
		cancel()
		time.Sleep(2 * timeout)
		if held := s.pool.Held(); held != 0 {
			t.Errorf("%d turns were not given back", held)
		}
	})
}

func (s *nameServer) client(account string) *Client {
	return s.resolver.NewClient(s.ctx, s.pool.For(budget.Owner{Account: account}))
}

// flood starts a set for each of n silent names.
func flood(c *Client, n int) (sets []*Set) {
	for i := range n {
		sets = append(sets, c.Start([]string{fmt.Sprint("silent", i, ".test")}))
	}
	return sets
}

func TestLookupsRunTogetherAndEachNameOnce(t *testing.T) {
	withNameServer(t, func(t *testing.T, s *nameServer) {
		began := time.Now()
		first := s.client("desk").Start([]string{"a.test", "b.test", "A.test."})
		second := s.client("sales").Start([]string{"a.test", "c.test"})
		if !first.Await() || !second.Await() || time.Since(began) != usualDelay || s.asked.Load() != 3 {
			t.Errorf("%d queries took %v", s.asked.Load(), time.Since(began))
		}
	})
}

func TestSilentNamesCostOneBriefWaitAndTheirOutcomeIsKept(t *testing.T) {
	withNameServer(t, func(t *testing.T, s *nameServer) {
		began := time.Now()
		sets := flood(s.client("desk"), 10)
		for _, set := range sets {
			if set.Await() {
				t.Error("a silent name was answered")
			}
		}
		if time.Since(began) != patience {
			t.Errorf("waited %v", time.Since(began))
		}
		time.Sleep(time.Hour)
		_, err := sets[0].LookupTXT("silent0.test")
		if !sets[0].Ready() || err == nil || sets[0].TakeMissed() || s.asked.Load() != 10 {
			t.Errorf("got %v after %d queries", err, s.asked.Load())
		}
	})
}

func TestAFloodOfSilentNamesHoldsUpNoOtherLookup(t *testing.T) {
	withNameServer(t, func(t *testing.T, s *nameServer) {
		desk := s.client("desk")
		flood(desk, maxPending-1)
		synctest.Wait()
		desk.mu.Lock()
		queued := desk.queue[0].name
		desk.mu.Unlock()
		other := s.client("sales").Start([]string{"a.test"})
		s.client("sales").Start([]string{queued})
		own := desk.Start([]string{"b.test"})
		time.Sleep(2 * usualDelay)
		if !other.Ready() || s.resolver.cached(queued) == nil {
			t.Error("another account waits")
		}
		time.Sleep(longestTurn)
		if !own.Ready() {
			t.Error("the account's newer mail waits for the whole flood")
		}
	})
}

func TestAnAccountsLookupsAreBoundedAndAllEnd(t *testing.T) {
	withNameServer(t, func(t *testing.T, s *nameServer) {
		desk := s.client("desk")
		sets := flood(desk, 2*maxPending)
		synctest.Wait()
		desk.mu.Lock()
		pending := len(desk.pending)
		desk.mu.Unlock()
		if pending != maxPending || int64(s.asked.Load()) > s.pool.Size()/2 {
			t.Errorf("%d are pending, and %d were asked", pending, s.asked.Load())
		}
		for _, set := range sets {
			for !set.Ready() {
				time.Sleep(time.Second)
			}
		}
		if s.asked.Load() != 2*maxPending || len(s.resolver.entries) > maxEntries {
			t.Errorf("%d were asked, and %d are kept", s.asked.Load(), len(s.resolver.entries))
		}
	})
}

func TestANameThatWasNotStartedIsWaitedForBriefly(t *testing.T) {
	withNameServer(t, func(t *testing.T, s *nameServer) {
		set := s.client("desk").Start(nil)
		if records, err := set.LookupTXT("a.test"); len(records) != 1 || err != nil || set.TakeMissed() {
			t.Errorf("got %v, %v", records, err)
		}
		began := time.Now()
		if _, err := set.LookupTXT("silent.test"); err == nil || !set.TakeMissed() || set.Ready() || time.Since(began) != patience {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
		for i := range 2 * maxSet {
			_, _ = set.LookupTXT(fmt.Sprint(i, ".test"))
		}
		if s.asked.Load() != maxSet {
			t.Errorf("one message caused %d queries", s.asked.Load())
		}
	})
}
