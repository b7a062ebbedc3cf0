package delivery

import (
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

func TestAnAccountThatLacksMemoryHoldsUpNoOthersItems(t *testing.T) {
	r := newRig(t, "", Webhook{Format: "standard"})
	r.opts.Webhook.Pull = true
	r.opts.Budget = budget.New(budget.DefaultMemory)
	r.start()
	r.mailFor("desk", "starved")
	r.mailFor("sales", "one", "two")
	// Other work of desk has all that an account may, and the overflow.
	var held []*budget.Reservation
	for i, amount := 0, int64(budget.DefaultMemory); amount >= 1024; i++ {
		share := r.opts.Budget.Memory.For(budget.Owner{Account: "desk", Webhook: string(rune('a' + i))})
		if reserved, ok := share.TryAcquire(amount); ok {
			held = append(held, reserved)
		} else {
			amount /= 2
		}
	}
	overflow, err := r.opts.Budget.Memory.For(budget.Owner{Account: "desk"}).Acquire(t.Context(), budget.DefaultMemory)
	must(t, err)

	puller := r.queue.NewPuller(t.Context(), PullerOptions{Changed: func() {}})
	pull := func(items int, preparing bool) *Page {
		t.Helper()
		page, err := puller.Pull(t.Context(), PullLimits{Max: 10, Lease: time.Hour})
		must(t, err)
		page.Close()
		expect(t, "items", len(page.Items), items)
		expect(t, "preparing", page.Preparing, preparing)
		return page
	}
	pull(2, true)
	pull(0, true)
	for _, reserved := range append(held, overflow) {
		reserved.Release()
	}
	expect(t, "the attempt", pull(1, false).Items[0].Attempt, 1)
	expect(t, "memory that is still held", r.opts.Budget.Memory.Held()+r.opts.Budget.Requests.Held(), 0)
}
