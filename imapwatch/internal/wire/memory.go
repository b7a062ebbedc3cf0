package wire

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

const (
	// A larger frame draws on the Memory, and is not kept for the next response.
	freeFrame = 128 << 10
	// announcedAtOnce is how many bytes of literals may be on their way in at once.
	announcedAtOnce = 32 << 20
	// A frame that takes longer than this stops counting, so that a server that
	// is slow with one holds up no others for long.
	longestFrameTurn = 5 * time.Second
)

// Memory bounds the large responses of many connections together.
type Memory struct {
	// announced is for frames whose size a literal has told. Those that outgrow
	// that, or never told it, take turns at unannounced.
	announced, unannounced *budget.Budget
}

// NewMemory returns a Memory for any number of connections.
func NewMemory() *Memory { return &Memory{budget.New(announcedAtOnce), budget.New(1)} }

// frameTurn is a frame's draw on the Memory. It belongs to the reader until overdue fires.
type frameTurn struct {
	allowed int64
	held    []*budget.Reservation
	overdue *time.Timer
}

func (t *frameTurn) release() {
	for _, held := range t.held {
		held.Release()
	}
}

// allowFrame waits until the frame may grow to size, or the connection ends.
func (c *Conn) allowFrame(size int64, announced bool) {
	before := c.turn
	if c.Memory == nil || size <= freeFrame || before != nil && size <= before.allowed {
		return
	}
	t, from := &frameTurn{allowed: maxDiscard}, c.Memory.unannounced
	if before == nil && announced {
		t.allowed, from = size+lineSlack, c.Memory.announced
	} else if before != nil && before.overdue.Stop() {
		t.held = before.held
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	c.mu.Lock()
	c.endWait = cancel
	if c.err != nil {
		cancel()
	}
	c.mu.Unlock()
	held, _ := from.Acquire(ctx, min(size, MaxResponse)) // If the connection has ended, the next read says so.
	t.held = append(t.held, held)
	t.overdue = time.AfterFunc(longestFrameTurn, t.release)
	c.turn, c.progress = t, true // The wait was not the server's.
}

func (c *Conn) releaseFrame() {
	if c.buf != nil && cap(c.buf.frame) > 2*freeFrame {
		c.buf.frame, c.buf.response = nil, Response{}
	}
	if c.turn != nil && c.turn.overdue.Stop() {
		c.turn.release()
	}
	c.turn = nil
}
