// Package wire stands between an IMAP server and go-imap, whose parser closes
// the connection on any reply it dislikes and has no limits.
//
// A Conn frames whole responses in bounded memory and hands them to a Handler,
// which reads them with this package's lenient parsers. go-imap sees only lines
// written here: a greeting, the results of its own commands, and continuations
// that it waits for. While a reply is due, silence ends the connection.
package wire

import (
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// Handler receives each response on the reading goroutine, and reports whether
// it was part of a reply that is due. Only those put off the deadline. The
// response and its bytes are valid during the call alone.
type Handler func(*Response) (reply bool)

// Conn is the connection that go-imap is given.
type Conn struct {
	net.Conn          // the socket, or TLS above it
	socket   net.Conn // closed directly, as closing TLS can block
	timeout  time.Duration
	handle   Handler
	// Memory may be set before the first read.
	Memory *Memory

	// Owned by the reader.
	buf      *buffers // nil while nothing is due or half read
	passed   []byte   // what go-imap has yet to read
	progress bool     // a reply has come since the deadline was set
	flowing  bool     // the response being read began in time
	ended    bool
	turn     *frameTurn
	asked    uint8 // commands sent by Ask

	parked atomic.Bool // from the acceptance of IDLE to its result

	writing      sync.Mutex
	line         []byte // what go-imap has written of the current line
	substitution Substitution
	unsent       []byte // nil outside a Pipeline

	mu      sync.Mutex
	err     error
	due     time.Time
	pending []command
	invited bool   // go-imap waits for a continuation
	idling  bool   // the server has accepted IDLE, and DONE is unsent
	endWait func() // ends the reader's wait for Memory
}

// New wraps socket. Timeout is the longest silence while a reply is due.
func New(socket net.Conn, timeout time.Duration, handle Handler) *Conn {
	return &Conn{Conn: socket, socket: socket, timeout: timeout, handle: handle, passed: []byte(greeting)}
}

// Fail ends the connection, and returns the first reason given for that.
func (c *Conn) Fail(reason error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = reason
		_ = c.socket.Close()
		if c.endWait != nil {
			c.endWait()
		}
	}
	return c.err
}

// Err returns why the connection ended, or nil while it lives.
func (c *Conn) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}

// Close ends the connection at once, unless go-imap is only leaving for IDLE.
func (c *Conn) Close() error {
	if !c.parked.Load() {
		_ = c.Fail(net.ErrClosed)
	}
	return nil
}

// SetReadDeadline does nothing: go-imap's fixed deadlines would replace ours.
func (c *Conn) SetReadDeadline(time.Time) error { return nil }

// SetWriteDeadline does nothing, like SetReadDeadline.
func (c *Conn) SetWriteDeadline(time.Time) error { return nil }

// Read handles responses until one of them concerns go-imap. Once the
// connection has ended, the handler gets a last response of kind Ended.
func (c *Conn) Read(p []byte) (int, error) {
	for len(c.passed) == 0 {
		if c.parked.Load() {
			return 0, io.EOF
		}
		if err := c.step(p); err != nil {
			return 0, c.end(err)
		}
	}
	n := copy(p, c.passed)
	c.passed = c.passed[n:]
	return n, nil
}

func (c *Conn) end(reason error) error {
	reason = c.Fail(reason)
	if !c.ended {
		c.releaseFrame()
		c.ended, c.buf = true, nil
		c.handle(&Response{Kind: Ended})
	}
	return reason
}

func (c *Conn) step(scratch []byte) error {
	if err := c.Err(); err != nil {
		return err
	}
	r, err := c.next(scratch)
	if err != nil {
		return err
	}
	c.route(r)
	return nil
}

// receive reads from the server under the deadline that applies now.
func (c *Conn) receive(p []byte, midResponse bool) (int, error) {
	c.arm(midResponse)
	n, err := c.Conn.Read(p)
	if n > 0 || err == nil {
		return n, nil
	}
	return 0, c.explain(err)
}

// arm sets the read deadline. A long response may take any time while its bytes
// keep coming, but unless it turns out to be a reply, that time is not credited.
func (c *Conn) arm(midResponse bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if c.progress {
		c.progress, c.due = false, now.Add(c.timeout)
	}
	c.flowing = midResponse && (c.flowing || now.Before(c.due))
	deadline := c.due
	switch {
	case len(c.pending) == 0 || c.idling:
		deadline = time.Time{}
	case c.flowing:
		deadline = now.Add(c.timeout)
	}
	_ = c.socket.SetReadDeadline(deadline) // a closed socket fails the read too
}

func (c *Conn) explain(err error) error {
	if os.IsTimeout(err) {
		return fmt.Errorf("no reply from the server for %v: %w", c.timeout, os.ErrDeadlineExceeded)
	}
	return fmt.Errorf("connection lost: %w", err)
}
