package dnscache

import (
	"context"
	"sync"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

const (
	// maxPending is how many names one account may have queued or running.
	maxPending = 1024
	// longestTurn is how long a query counts against the share, so that silent ones hold up no
	// others for long. The queries in flight are thus at most six times the pool.
	longestTurn = timeout / 6
)

// Client runs one account's look-ups. It is safe for concurrent use, and has no goroutine while it is idle.
type Client struct {
	ctx      context.Context
	resolver *Resolver
	share    budget.Share

	mu sync.Mutex
	// pending has the look-ups that are queued or running, by name. A queued one is not in the
	// cache, where another account would have to wait for this one's share.
	pending map[string]*lookup
	// queue is served from its end, so that new mail does not wait behind a flood of silent names.
	queue       []*lookup
	dispatching bool
}

// NewClient returns a client that starts no query after ctx has ended.
func (r *Resolver) NewClient(ctx context.Context, share budget.Share) *Client {
	return &Client{ctx: ctx, resolver: r, share: share}
}

// start returns the look-up of a name without waiting, or nil if the account has too many pending.
func (c *Client) start(name string) *lookup {
	if l := c.resolver.cached(name); l != nil {
		return l
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if l := c.pending[name]; l != nil || len(c.pending) >= maxPending {
		return l
	}
	if c.pending == nil {
		c.pending = map[string]*lookup{}
	}
	l := newLookup(name)
	c.pending[name] = l
	c.queue = append(c.queue, l)
	if !c.dispatching {
		c.dispatching = true
		go c.dispatch()
	}
	return l
}

// dispatch starts the queued look-ups as the share allows, until there are none.
func (c *Client) dispatch() {
	for more := true; more; {
		turn, err := c.share.Acquire(c.ctx, 1)
		var l *lookup
		l, more = c.takeNewest()
		if err == nil && c.ctx.Err() == nil {
			go c.run(l, turn)
			continue
		}
		turn.Release()
		l.finish(nil, temporary(l.name, "the look-up was canceled"), 0)
		c.forget(l)
	}
}

// takeNewest takes from a queue that is not empty. If more is false, the dispatcher must end.
func (c *Client) takeNewest() (l *lookup, more bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := len(c.queue) - 1
	l = c.queue[last]
	c.queue = c.queue[:last]
	if last == 0 {
		c.queue = nil
		c.dispatching = false
	}
	return l, c.dispatching
}

func (c *Client) run(l *lookup, turn *budget.Reservation) {
	overdue := time.AfterFunc(longestTurn, turn.Release)
	c.resolver.resolve(l)
	overdue.Stop()
	turn.Release()
	c.forget(l)
}

func (c *Client) forget(l *lookup) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.pending, l.name)
}
