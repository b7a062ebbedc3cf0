package render

import (
	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	// These are the most bytes of memory that one stored byte takes to decode and render.
	// The worst event consists of short addresses, each of which gets an entry in person_info.
	// The worst content consists of short header fields.
	eventGrowth   = 64
	contentGrowth = 16
	copyGrowth    = 8
	// fileMemory is allowed for each file that was found after its event was measured.
	fileMemory = 8 << 10
	// streamMemory is the most memory that streaming a message takes, whatever its size.
	streamMemory = 2 << 20
	// A body of up to uncountedBody bytes costs no more than its connection, and is not counted
	// while it is sent. So a receiver that hangs on ordinary mail holds none of the budget.
	uncountedBody = 32 << 10

	// One Renderer may hold 1/budgetShares of the process's budget.
	budgetShares  = 4
	defaultBudget = 64 << 20
)

func shareOf(process *budget.Budget) *budget.Budget {
	if process == nil {
		return budget.New(defaultBudget / budgetShares)
	}
	return process.Share(budgetShares)
}

// memoryToRender estimates the bytes that rendering takes. first is the first delivery's original.
func (r *Renderer) memoryToRender(deliveries []db.Delivery, first original) (bytes int64) {
	for i := range deliveries {
		bytes += eventGrowth * deliveries[i].Size.Event
		if r.needs.StoredContent() {
			bytes += contentGrowth * deliveries[i].Size.Content
		}
	}
	if first.found != nil {
		bytes += fileMemory * int64(len(first.found.Files))
	}
	bytes *= r.repeats
	if first.raw != nil && (r.files == InlineFiles || r.reads.WholeMessage()) {
		bytes += min(copyGrowth*first.raw.Size(), streamMemory)
		if first.parse {
			bytes += contentGrowth * min(first.raw.Size(), mailread.MaxHeader+mailread.MaxBody)
		}
	}
	return bytes
}

// keepMemory keeps as much of the reservation for rendering as sending the body takes, and releases the rest.
func (b *Body) keepMemory(reserved *budget.Reservation) {
	switch {
	case b.Stream != nil:
		reserved.Shrink(int64(cap(b.Bytes)) + streamMemory)
	case len(b.Bytes) > uncountedBody:
		reserved.Shrink(int64(cap(b.Bytes)))
	default:
		reserved.Release()
		return
	}
	b.reserved = reserved
}
