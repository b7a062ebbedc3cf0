package wire

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

const (
	// smallFrame is the size up to which a frame needs no reservation from the Memory.
	smallFrame = 128 << 10
	// unknownSize is reserved for a frame whose size no literal has announced, and for one that
	// outgrows its first reservation. No pool has that much, so such frames are read one at a time.
	unknownSize = maxDiscard
	// longestReservation is when a reservation is released even if its frame is still being
	// read, so that one slow server does not hold up the other connections for long.
	longestReservation = 5 * time.Second
)

// frameReservation is what one frame has reserved from the connection's Memory. The reader releases it,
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
	if size <= smallFrame || previous != nil && size <= previous.allowed {
		return
	}
	r, amount := &frameReservation{allowed: maxDiscard}, int64(unknownSize)
	if previous == nil && announced {
		r.allowed = size + lineSlack
		amount = min(size, MaxResponse)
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
	held, _ := c.Memory.Acquire(ctx, amount) // If the connection has ended, the next read says so.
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
