package wire

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

const (
	// smallFrame is the size up to which a frame needs no reservation from the Memory.
	smallFrame = 128 << 10
	// literalBudget is how many bytes may be reserved at once for frames of a known size.
	literalBudget = 32 << 20
	// longestReservation is when a reservation is released even if its frame is still being
	// read, so that one slow server does not hold up the other connections for long.
	longestReservation = 5 * time.Second
)

// Memory bounds the memory that large responses take on all connections that share it.
// A connection stops reading until there is room for its response.
type Memory struct {
	// announced is for frames whose size is known from a literal's {size}.
	announced *budget.Budget
	// unannounced admits one frame at a time. It is for frames of an unknown size, and
	// for those that outgrow their first reservation.
	unannounced *budget.Budget
}

// NewMemory returns a Memory for any number of connections.
func NewMemory() *Memory { return &Memory{budget.New(literalBudget), budget.New(1)} }

// frameReservation is what one frame has reserved from the Memory. The reader releases it,
// unless the overdue timer has fired and done so.
type frameReservation struct {
	allowed int64 // the size that the frame may reach
	held    []*budget.Reservation
	overdue *time.Timer
}

func (r *frameReservation) release() {
	for _, held := range r.held {
		held.Release()
	}
}

// reserveMemory waits until the frame may grow to size, or the connection ends.
func (c *Conn) reserveMemory(size int64, announced bool) {
	previous := c.reservation
	if c.Memory == nil || size <= smallFrame || previous != nil && size <= previous.allowed {
		return
	}
	r, from := &frameReservation{allowed: maxDiscard}, c.Memory.unannounced
	if previous == nil && announced {
		r.allowed, from = size+lineSlack, c.Memory.announced
	} else if previous != nil && previous.overdue.Stop() {
		r.held = previous.held
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	c.mu.Lock()
	c.cancelMemoryWait = cancel
	if c.err != nil {
		cancel()
	}
	c.mu.Unlock()
	held, _ := from.Acquire(ctx, min(size, MaxResponse)) // If the connection has ended, the next read says so.
	r.held = append(r.held, held)
	r.overdue = time.AfterFunc(longestReservation, r.release)
	c.reservation = r
	c.renewDeadline = true // The time spent waiting here does not count against the server.
}

// releaseFrame releases the last frame's reservation, and drops its buffer if that grew large.
func (c *Conn) releaseFrame() {
	if c.buf != nil && cap(c.buf.frame) > 2*smallFrame {
		c.buf.frame, c.buf.response = nil, Response{}
	}
	if c.reservation != nil && c.reservation.overdue.Stop() {
		c.reservation.release()
	}
	c.reservation = nil
}
