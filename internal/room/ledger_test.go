package room

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

// fakeStore has a room of a fixed size, and a margin of 8 MiB beyond it for content.
type fakeStore struct {
	*Ledger
	t        *testing.T
	held     map[int64]Bytes
	nodes    int64
	failure  error
	readings int
}

func newFakeStore(t *testing.T, size int64) *fakeStore {
	s := &fakeStore{t: t, held: map[int64]Bytes{}}
	s.Ledger = NewLedger(func(_ context.Context, limit int64, _ bool) (Reading, error) {
		s.readings++
		free := min(size, limit)
		for _, held := range s.held {
			free -= held.Total()
		}
		return Reading{Free: free, Spare: free + 8*mib, Held: maps.Clone(s.held), Multiple: s.nodes}, s.failure
	})
	return s
}

// put stores one message if there is room for it.
func (s *fakeStore) put(account int64, kind Kind, size int64) bool {
	claim := s.NewClaim(account)
	defer claim.Close()
	err := claim.Add(s.t.Context(), kind, size)
	if errors.Is(err, ErrFull) {
		return false
	}
	if err != nil {
		s.t.Fatal(err)
	}
	var added Bytes
	added[kind] = size
	s.held[account] = s.held[account].plus(added)
	return true
}

// fill stores messages until one is refused, and returns what the account then holds.
func (s *fakeStore) fill(account int64, kind Kind, size int64) int64 {
	for s.put(account, kind, size) {
	}
	return s.held[account][kind]
}

// inVirtualTime makes readings cost nothing, so that every refusal is by a fresh one.
func inVirtualTime(t *testing.T, size int64, test func(t *testing.T, s *fakeStore)) {
	synctest.Test(t, func(t *testing.T) { test(t, newFakeStore(t, size)) })
}

func TestAnAccountAloneGetsFourFifths(t *testing.T) {
	for _, size := range []int64{mib / 16, mib, 10 * mib, 80 * mib} {
		inVirtualTime(t, 100*mib, func(t *testing.T, s *fakeStore) {
			if held := s.fill(1, Copy, size); held != 80*mib {
				t.Errorf("in messages of %d bytes, it got %d", size, held)
			}
		})
	}
}

func TestTenAccountsThatReleaseNothingLeaveRoomForAnother(t *testing.T) {
	inVirtualTime(t, 1000*mib, func(t *testing.T, s *fakeStore) {
		for account := range int64(10) {
			s.fill(account, Copy, mib/4)
		}
		if !s.put(10, Copy, 3*mib) {
			t.Errorf("nothing is left beside %v", s.held)
		}
	})
}

func TestAMessageLargerThanFourFifthsNeverFits(t *testing.T) {
	inVirtualTime(t, 100*mib, func(t *testing.T, s *fakeStore) {
		s.put(2, Copy, mib)
		s.put(3, Copy, 2*mib)
		usage, err := s.Usage(t.Context())
		if s.put(1, Copy, 81*mib) || err != nil || usage.Largest != 80*mib {
			t.Errorf("got %+v, %v", usage, err)
		}
		usage, _ = s.Usage(t.Context())
		if len(usage.Holders) != 2 || usage.Holders[0] != (Holder{3, 2 * mib}) || usage.Free != 97*mib {
			t.Errorf("got %+v", usage)
		}
	})
}

func TestContentGoesOnWhenCopiesStopButNotForEver(t *testing.T) {
	inVirtualTime(t, 100*mib, func(t *testing.T, s *fakeStore) {
		s.fill(1, Copy, mib)
		if held := s.fill(1, Content, mib/4); held != contentAllowance {
			t.Errorf("it got %d bytes of content", held)
		}
		if !s.put(2, Content, mib) {
			t.Error("another account's content must wait too")
		}
	})
}

func TestConcurrentClaimsDoNotOvershoot(t *testing.T) {
	for nodes, most := range map[int64]int64{1: 100 * mib, 4: 25 * mib} {
		s := newFakeStore(t, 100*mib)
		s.nodes = nodes
		var (
			granted  atomic.Int64
			claimers sync.WaitGroup
		)
		for account := range int64(200) {
			claimers.Go(func() {
				if s.NewClaim(account).Add(t.Context(), Copy, mib) == nil {
					granted.Add(mib)
				}
			})
		}
		claimers.Wait()
		if n := granted.Load(); n > most || n < most*9/10 {
			t.Errorf("one of %d nodes granted %d bytes", nodes, n)
		}
	}
}

func TestTheOfferFollowsReleasesAndTheLimit(t *testing.T) {
	inVirtualTime(t, 100*mib, func(t *testing.T, s *fakeStore) {
		wantOffer := func(want int64) {
			t.Helper()
			if offer, err := s.Offer(t.Context(), 1); err != nil || offer[Copy] != want {
				t.Errorf("the offer is %v, %v; want %d", offer, err, want)
			}
		}
		s.fill(1, Copy, mib)
		wantOffer(0)
		clear(s.held)
		time.Sleep(shortestReuse)
		wantOffer(80 * mib)
		s.SetLimit(10 * mib)
		wantOffer(8 * mib)
		s.SetLimit(0)
		wantOffer(80 * mib)
	})
}

func TestAReadingServesManyClaimsAndAFailedOneForgetsNone(t *testing.T) {
	inVirtualTime(t, 100*mib, func(t *testing.T, s *fakeStore) {
		for range 50 {
			s.put(1, Copy, mib)
		}
		if s.readings != 1 {
			t.Errorf("the store was measured %d times", s.readings)
		}
		time.Sleep(shortestReuse)
		s.failure = errors.New("away")
		if err := s.NewClaim(1).Add(t.Context(), Copy, 1); !errors.Is(err, s.failure) {
			t.Errorf("got %v", err)
		}
		s.failure = nil
		if held := s.fill(1, Copy, mib); held != 80*mib {
			t.Errorf("it got %d bytes", held)
		}
	})
}

func TestDiskOf(t *testing.T) {
	if disk, known := DiskOf(t.TempDir()); !known || disk.Free > disk.Size {
		t.Errorf("got %+v, %v", disk, known)
	}
	if _, known := DiskOf(t.TempDir() + "/missing"); known {
		t.Error("a missing path has a disk")
	}
}

func TestAReadingThatWasOnlyShownDoesNotServeAClaim(t *testing.T) {
	prepared := false
	l := NewLedger(func(_ context.Context, _ int64, toStore bool) (Reading, error) {
		prepared = prepared || toStore
		return Reading{Free: 1 << 30, Spare: 1 << 30}, nil
	})
	if _, err := l.Usage(t.Context()); err != nil {
		t.Fatal(err)
	}
	if err := l.NewClaim(1).Add(t.Context(), Copy, 1<<20); err != nil || !prepared {
		t.Errorf("the claim gave %v, and the store is prepared: %t", err, prepared)
	}
}
