package query

import (
	"context"
	"iter"
	"net/http"
	"time"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/footprint"
)

const (
	// longestWait is how long a request waits for a share before it is refused.
	longestWait = 30 * time.Second
	// Mail of up to lightWeight fits in a request's buffers.
	lightWeight = 64 << 10
)

// claim is what one request holds of the budget. A nil one is not bounded.
//
// A request that reads mail holds its buffers until it ends. A message's size is known only
// once it has been read, so the request takes a turn to read it, reserves the memory that
// answering takes, and gives the turn up again. It never has a turn while it waits for a mail
// server or for its client.
type claim struct {
	budget *budget.Budget
	owner  budget.Owner

	buffers, turn, memory *budget.Reservation
	// weight is the most that the request has had to answer with at one time. memory covers it
	// unless it is nil.
	weight int
	// gathering is set while a page is collected, which keeps the turn between its items.
	gathering bool
}

type claimKey struct{}

// Begin returns the context of one request, under which the mail that is read is
// kept within the budget until end is called. It is for one goroutine. A request
// that reads no mail never waits.
func (r *Reader) Begin(ctx context.Context) (_ context.Context, end func()) {
	c := &claim{budget: r.budget, owner: budget.Owner{Part: budget.Answering}}
	return context.WithValue(ctx, claimKey{}, c), c.release
}

// Attribute makes a request draw on an account's shares. Otherwise it draws on the operator's.
func Attribute(ctx context.Context, accountID string) {
	if c := claimOf(ctx); c != nil {
		c.owner.Account = accountID
	}
}

func claimOf(ctx context.Context) *claim {
	c, _ := ctx.Value(claimKey{}).(*claim)
	return c
}

func (c *claim) release() {
	if c == nil {
		return
	}
	for _, held := range [...]**budget.Reservation{&c.buffers, &c.turn, &c.memory} {
		drop(held)
	}
}

func drop(held **budget.Reservation) {
	(*held).Release()
	*held = nil
}

// await waits for a share of a pool, and refuses the request if that takes too long.
func (c *claim) await(ctx context.Context, pool *budget.Pool, amount int64) (*budget.Reservation, error) {
	share := pool.For(c.owner)
	if held, ok := share.TryAcquire(amount); ok {
		return held, nil
	}
	bounded, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	held, err := share.Acquire(bounded, amount)
	if err != nil && ctx.Err() == nil {
		return nil, &apierr.Error{Status: http.StatusServiceUnavailable, Text: "too many requests are reading mail; try again, or raise memory_budget"}
	}
	return held, err
}

// takeTurn comes before mail is read from the store.
func takeTurn(ctx context.Context) (err error) {
	c := claimOf(ctx)
	if c == nil || c.turn != nil {
		return nil
	}
	if c.buffers == nil {
		if c.buffers, err = c.await(ctx, c.budget.Requests, footprint.Stream); err != nil {
			return err
		}
	}
	if turn, ok := c.budget.Reads.For(c.owner).TryAcquire(1); ok {
		c.turn = turn
		return nil
	}
	drop(&c.memory) // Those who have the turns may be waiting for it.
	c.turn, err = c.await(ctx, c.budget.Reads, 1)
	return err
}

// hold waits until the request may answer with mail of this weight, and ends its turn.
func hold(ctx context.Context, weight int) (err error) {
	c := claimOf(ctx)
	if c == nil {
		return nil
	}
	defer c.endTurn()
	if weight > max(c.weight, lightWeight) {
		c.weight = max(weight, 2*c.weight) // A page that grows asks only now and then.
		drop(&c.memory)
	}
	if c.memory == nil && c.weight > 0 {
		// A larger amount could only have the overflow, which a slow client would then keep from large mail.
		most := c.budget.Memory.Size() / 4
		c.memory, err = c.await(ctx, c.budget.Memory, min(footprint.Answer(c.weight), most))
	}
	return err
}

func (c *claim) endTurn() {
	if c != nil && !c.gathering {
		drop(&c.turn)
	}
}

// keepTurn lets a request keep its turn until done is called, while it collects a page.
func keepTurn(ctx context.Context) (done func()) {
	c := claimOf(ctx)
	if c == nil {
		return func() {}
	}
	c.gathering = true
	return func() {
		c.gathering = false
		c.endTurn()
	}
}

// listed reads each item in a turn, and yields it once it may be answered with.
func listed[T any](ctx context.Context, items iter.Seq2[T, error], weigh func(T) int) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		defer claimOf(ctx).endTurn()
		tookTurn := func() bool {
			err := takeTurn(ctx)
			if err != nil {
				yield(*new(T), err)
			}
			return err == nil
		}
		if !tookTurn() {
			return
		}
		for item, err := range items {
			if err == nil {
				err = hold(ctx, weigh(item))
			}
			if !yield(item, err) || err != nil || !tookTurn() {
				return
			}
		}
	}
}

// beginDownload comes before a request waits for a message's server or streams the message.
// From then on it draws on the shares of that message's account and server, whoever asked, so
// that one account's downloads cannot hold up the requests for another. It gives up its memory,
// for which the account's watcher may be waiting. buffers is how much it may hold instead.
func beginDownload(ctx context.Context, accountID, server string, buffers int64) (err error) {
	c := claimOf(ctx)
	if c == nil {
		return nil
	}
	if c.gathering {
		buffers += int64(c.weight) // The page so far stays in memory meanwhile.
	}
	c.release()
	c.owner = budget.Owner{Account: accountID, Peer: server, Part: budget.Downloading}
	c.buffers, err = c.await(ctx, c.budget.Requests, buffers)
	return err
}
