package query

import (
	"context"
	"net/http"
	"testing"
	"testing/synctest"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/footprint"
)

// requests begins requests on one budget, and checks in the end that they have returned all of it.
type requests struct {
	*testing.T
	budget *budget.Budget
}

func withRequests(t *testing.T, test func(requests)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		b := budget.New(budget.DefaultMemory)
		t.Cleanup(func() {
			if held := b.Memory.Held() + b.Reads.Held() + b.Requests.Held(); held != 0 {
				t.Errorf("%d is still held", held)
			}
		})
		test(requests{t, b})
	})
}

func (r requests) begin(accountID string) context.Context {
	ctx, end := New(nil, nil, nil, nil, r.budget).Begin(r.Context())
	r.Cleanup(end)
	Attribute(ctx, accountID)
	return ctx
}

// exhaust repeats a step with new requests until one is refused, and returns how many were not.
func (r requests) exhaust(accountID string, step func(context.Context) error) (granted int) {
	for ; ; granted++ {
		if err := step(r.begin(accountID)); err != nil {
			if apierr.From(err).Status != http.StatusServiceUnavailable {
				r.Fatal(err)
			}
			return granted
		}
	}
}

func TestOneAccountsTurnsLeaveSomeForAnother(t *testing.T) {
	withRequests(t, func(r requests) {
		if turns := r.exhaust("greedy", takeTurn); turns != 4 {
			r.Errorf("one account has %d turns, want 4", turns)
		}
		if err := takeTurn(r.begin("modest")); err != nil {
			r.Error(err)
		}
	})
}

func TestAListHasNoTurnWhileItsClientIsWritten(t *testing.T) {
	withRequests(t, func(r requests) {
		weights := func(yield func(int, error) bool) {
			for _, weight := range []int{1, 1 << 30, 1} {
				if r.budget.Reads.Held() != 1 {
					r.Error("an item is read outside a turn")
				}
				yield(weight, nil)
			}
		}
		var held []int64
		for _, err := range listed(r.begin("desk"), weights, func(weight int) int { return weight }) {
			if turns := r.budget.Reads.Held(); err != nil || turns != 0 {
				r.Errorf("an item is answered with %d turns held, and the error %v", turns, err)
			}
			held = append(held, r.budget.Memory.Held())
		}
		if len(held) != 3 || held[0] != 0 || held[1] != budget.DefaultMemory/4 {
			r.Errorf("the items held %d bytes, want none for a light one and a quarter of the memory for a heavy one", held)
		}
	})
}

func TestDownloadsDrawOnTheAccountThatTheyWaitFor(t *testing.T) {
	withRequests(t, func(r requests) {
		download := func(ctx context.Context) error {
			if err := takeTurn(ctx); err != nil {
				r.Fatalf("the operator's downloads have used up the operator's share: %v", err)
			}
			if err := hold(ctx, 1<<20); err != nil {
				r.Fatal(err)
			}
			return beginDownload(ctx, "silent", "mail.example.org:993", footprint.Stream)
		}
		if downloads := r.exhaust("", download); downloads != 16 {
			r.Errorf("%d downloads wait for one server, want 16", downloads)
		}
		if held := r.budget.Memory.Held() + r.budget.Reads.Held(); held != 0 {
			r.Errorf("they hold %d of the memory and the turns", held)
		}
		if err := beginDownload(r.begin(""), "other", "mail.example.org:993", footprint.Stream); err != nil {
			r.Error(err)
		}
	})
}
