package delivery

import (
	"context"
	"errors"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	// A stored byte can take this many to decode and render. The worst event is all
	// short addresses, each of which gets an entry in person_info; the worst content
	// is all short header fields.
	eventGrowth   = 64
	contentGrowth = 16
	// The same for a copy whose files are sent, up to what streaming one of any size takes.
	copyGrowth   = 8
	streamWeight = 2 << 20
	// freeBody is about what a connection costs. A body no larger is not counted while
	// it is sent, so a receiver that hangs on ordinary mail holds none of the budget.
	freeBody = 32 << 10

	queueShares = 4
	usualBudget = 64 << 20
)

func shareOf(process *budget.Budget) *budget.Budget {
	if process == nil {
		return budget.New(usualBudget / queueShares)
	}
	return process.Share(queueShares)
}

// renderWithinBudget waits for the memory to render a request, and then keeps what
// its body takes, for the caller to release.
func (q *Queue) renderWithinBudget(ctx context.Context, members []db.Delivery, supplies []supply) (*request, *budget.Reservation, error) {
	var need int64
	for i := range members {
		need += eventGrowth * members[i].Size.Event
		if q.needs.stored() {
			need += contentGrowth * members[i].Size.Content
		}
	}
	need *= q.repeats
	if s := supplies[0]; s.copy != nil && (q.opts.Webhook.IncludeFiles == FilesInline || q.reads.WholeMessage()) {
		need += min(copyGrowth*s.copy.Size(), streamWeight)
		if s.reread {
			need += contentGrowth * min(s.copy.Size(), mailread.MaxHeader+mailread.MaxBody)
		}
	}
	held, err := q.memory().Acquire(ctx, need)
	if err != nil {
		return nil, nil, err
	}
	r, err := q.render(ctx, members, supplies)
	if errors.Is(err, errReread) {
		held.Release()
		supplies[0].reread = true
		return q.renderWithinBudget(ctx, members, supplies)
	}
	if err == nil && r.stream != nil {
		held.Shrink(int64(cap(r.body)) + streamWeight)
		return r, held, nil
	}
	if err != nil || len(r.body) <= freeBody {
		held.Release()
		return r, nil, err
	}
	held.Shrink(int64(cap(r.body)))
	return r, held, nil
}
