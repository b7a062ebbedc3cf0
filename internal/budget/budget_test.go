package budget

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
)

const mib = 1 << 20

// waiter is an Acquire that runs on a goroutine of its own.
type waiter struct {
	*Reservation
	err  error
	done chan struct{}
}

func ask(ctx context.Context, b *Budget, bytes int64) *waiter {
	w := &waiter{done: make(chan struct{})}
	go func() {
		defer close(w.done)
		w.Reservation, w.err = b.Acquire(ctx, bytes)
	}()
	synctest.Wait()
	return w
}

func (w *waiter) want(t *testing.T, what string, served bool) *waiter {
	t.Helper()
	synctest.Wait()
	got := false
	select {
	case <-w.done:
		got = w.err == nil
	default:
	}
	if got != served {
		t.Fatalf("%s: served is %v, want %v", what, got, served)
	}
	return w
}

func TestWaitersAreServedInOrderAndSmallItemsPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, b := t.Context(), New(16*mib)
		first := ask(ctx, b, 8*mib).want(t, "the first", true)
		huge := ask(ctx, b, 100*mib).want(t, "one larger than the budget", false)
		later := ask(ctx, b, mib).want(t, "one that fits but came later", false)
		ask(ctx, b, 4096).want(t, "a small one", true).Release()
		first.Release()
		huge.want(t, "the huge one, alone", true)
		later.want(t, "beside the huge one", false)
		huge.Shrink(2 * mib)
		later.want(t, "after a shrink", true)
		if b.Held() != 3*mib {
			t.Errorf("held %d, want 3 MiB", b.Held())
		}
	})
}

func TestShareLeavesRoomForOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, b := t.Context(), New(16*mib)
		slow := b.Share(4)
		held := ask(ctx, slow, 3*mib).want(t, "within the share", true)
		next := ask(ctx, slow, mib).want(t, "past the share", false)
		ask(ctx, b, 9*mib).want(t, "another owner", true)
		held.Release()
		next.want(t, "once the share is free", true)
	})
}

func TestCancelledWaitHoldsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := New(16 * mib)
		share, all := b.Share(2), ask(t.Context(), b, 12*mib)
		ctx, cancel := context.WithCancel(t.Context())
		w := ask(ctx, share, mib).want(t, "with the parent full", false)
		cancel()
		<-w.done
		all.Release()
		all.Release()
		if !errors.Is(w.err, context.Canceled) || share.Held() != 0 || b.Held() != 0 {
			t.Errorf("error %v, and %d and %d bytes held", w.err, share.Held(), b.Held())
		}
	})
}

func TestNilBudgetHasNoLimit(t *testing.T) {
	var b *Budget
	r, err := b.Share(4).Acquire(t.Context(), 1<<40)
	r.Shrink(1)
	r.Release()
	if err != nil || b.Held() != 0 || b.Size() != 0 {
		t.Errorf("error %v, held %d, size %d", err, b.Held(), b.Size())
	}
}

func TestManyOwnersStayWithinTheBudget(t *testing.T) {
	b := New(8 * mib)
	var owners sync.WaitGroup
	for i := range 32 {
		from := b.Share(1 + i%4)
		owners.Go(func() {
			for range 200 {
				r, err := from.Acquire(t.Context(), rand.Int64N(4*mib)>>rand.IntN(10))
				if err != nil || b.Held() > b.Size() {
					t.Errorf("error %v, held %d of %d", err, b.Held(), b.Size())
				}
				r.Shrink(rand.Int64N(mib))
				r.Release()
			}
		})
	}
	owners.Wait()
	if b.Held() != 0 {
		t.Errorf("%d bytes are still held", b.Held())
	}
}
