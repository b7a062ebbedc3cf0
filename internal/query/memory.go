package query

import (
	"context"
	"iter"
	"net/http"
	"time"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/budget"
)

// A message's size is known only once it is read. So a request first takes one of
// a few turns, which bounds what has been read, and then reserves what it takes to
// answer with that.
const (
	// Requests together draw this part of the budget.
	requestShares = 4
	// There is a turn for so many bytes of the budget, and a download for so many.
	bytesPerTurn     = 32 << 20
	bytesPerDownload = 4 << 20
	turnPatience     = 30 * time.Second
	// answerGrowth is how many times its weight a message takes to become an answer.
	answerGrowth = 4
	// Up to lightWeight is too little to count.
	lightWeight = 64 << 10
)

// memory is what requests share.
type memory struct {
	budget           *budget.Budget
	turns, downloads chan struct{}
}

func newMemory(process *budget.Budget) *memory {
	return &memory{
		budget:    process.Share(requestShares),
		turns:     make(chan struct{}, max(process.Size()/bytesPerTurn, 2)),
		downloads: make(chan struct{}, max(process.Size()/bytesPerDownload, 2)),
	}
}

// claim is what one request has of the memory. A nil one is not bounded.
type claim struct {
	*memory
	// slot is the turns or the downloads, once it has one of them.
	slot chan struct{}
	// weight is the most that it has had to answer with at one time.
	weight   int64
	reserved *budget.Reservation
	listing  bool
}

type claimKey struct{}

// Begin returns the context of one request, under which the mail that is read is
// kept within the budget until end is called. It is for one goroutine. A request
// that reads no mail never waits.
func (r *Reader) Begin(ctx context.Context) (_ context.Context, end func()) {
	c := &claim{memory: r.memory}
	return context.WithValue(ctx, claimKey{}, c), func() {
		c.reserved.Release()
		if c.slot != nil {
			<-c.slot
		}
	}
}

func claimOf(ctx context.Context) *claim {
	c, _ := ctx.Value(claimKey{}).(*claim)
	return c
}

// takeTurn comes before mail is read from the store.
func takeTurn(ctx context.Context) error {
	c := claimOf(ctx)
	if c == nil || c.slot != nil {
		return nil
	}
	return c.await(ctx, c.turns)
}

// takeDownload stands for a turn where a link is followed, so that those who hold
// links, however many and slow, leave the turns to the operator.
func takeDownload(ctx context.Context) error {
	c := claimOf(ctx)
	if c == nil || c.slot != nil {
		return nil
	}
	return c.await(ctx, c.downloads)
}

func (c *claim) await(ctx context.Context, slots chan struct{}) error {
	select {
	case slots <- struct{}{}:
		c.slot = slots
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(turnPatience):
		return &apierr.Error{Status: http.StatusServiceUnavailable, Text: "too many requests are reading mail; try again, or raise memory_budget"}
	}
}

// hold waits until the request may answer with mail of this weight.
func hold(ctx context.Context, weight int) error {
	c := claimOf(ctx)
	if c == nil || int64(weight) <= max(c.weight, lightWeight) {
		return nil
	}
	c.weight = max(int64(weight), 2*c.weight) // A page that grows asks only now and then.
	return c.reserve(ctx)
}

// reserve takes no more than the requests' share, so that a slow client cannot
// keep large mail from being fetched and sent.
func (c *claim) reserve(ctx context.Context) (err error) {
	c.reserved.Release()
	c.reserved, err = c.budget.Acquire(ctx, min(answerGrowth*c.weight, c.budget.Size()))
	return err
}

// listed yields items in a turn, each once it may be answered with.
func listed[T any](ctx context.Context, items iter.Seq2[T, error], weigh func(T) int) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if err := takeTurn(ctx); err != nil {
			yield(*new(T), err)
			return
		}
		if c := claimOf(ctx); c != nil {
			c.listing = true
		}
		for item, err := range items {
			if err == nil {
				err = hold(ctx, weigh(item))
			}
			if !yield(item, err) || err != nil {
				return
			}
		}
	}
}

// fromServer runs read, which returns the weight of what it has read. Meanwhile
// nothing is reserved, since the watcher may be waiting for it. A read that stays
// small gives up its turn, so that a slow server or client delays no list.
func fromServer(ctx context.Context, small bool, read func() (weight int)) error {
	c := claimOf(ctx)
	if c == nil {
		read()
		return nil
	}
	if small {
		c.leaveTurn()
	}
	c.reserved.Release()
	if weight := read(); weight > lightWeight {
		c.weight = max(c.weight, int64(weight))
	}
	return c.reserve(ctx)
}

// leaveTurn makes a download of a request that holds little, if there is room for one.
func (c *claim) leaveTurn() {
	if c == nil || c.slot != c.turns || c.listing || c.weight > 0 {
		return
	}
	select {
	case c.downloads <- struct{}{}:
		<-c.turns
		c.slot = c.downloads
	default:
	}
}
