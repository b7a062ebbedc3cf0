// Package client is an IMAP connection that is read-only unless it is told otherwise:
// it sends only EXAMINE and BODY.PEEK. Every wait has a deadline, and no list it
// returns is partial.
//
// A *Refusal, and ErrGone, leave the connection working; Err says whether any
// other error has. Commands are for one goroutine at a time, and none may run
// between StartIdle and StopIdle. Err, Notifying, Mute and Abort are for any.
package client

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emersion/go-imap/v2/imapclient"

	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// logoutWait is how long Close waits for the server to say goodbye.
const logoutWait = 500 * time.Millisecond

// Conn is a connection that is logged in.
type Conn struct {
	wire    *wire.Conn
	imap    *imapclient.Client
	notice  func(Notice)
	advice  Advice
	unwatch func() bool // lets go of Dial's context

	open      atomic.Bool // from the end of Dial to the start of Close
	notifying atomic.Bool
	exists    atomic.Uint32 // messages in the open folder
	expunges  atomic.Uint32 // rises whenever sequence numbers shift
	muted     atomic.Bool

	caps       capabilities
	profile    *profile.Profile
	identified bool
	// allowChanges is as in Options, and personalPrefix begins the names of personal folders.
	allowChanges   bool
	personalPrefix string
	// permanentFlags are those that the open folder can store, or nil if the server did not say.
	permanentFlags []string
	// miscounts is set once EXISTS has been found wrong.
	miscounts  bool
	namespace  *wire.Namespaces // once they have been asked for
	idle       chan struct{}    // closed at the end of the running IDLE
	idleAnswer chan bool        // whether the server accepted IDLE

	mu      sync.Mutex   // held while the reader handles a response
	collect wire.Handler // takes the replies to the running command
	secrets []string     // masked in the server's words during login
	details details
}

// handle runs on the reader, for every response.
func (c *Conn) handle(r *wire.Response) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch r.Kind {
	case wire.Exists:
		c.exists.Store(r.Number)
	case wire.Expunge:
		c.exists.Store(max(c.exists.Load(), 1) - 1)
		c.expunges.Add(1)
	case wire.Untagged, wire.Result, wire.IdleResult:
		if endsConnection(r.Condition) {
			_ = c.wire.Fail(c.dismissal(r.Condition))
		}
	}
	if c.collect != nil && c.collect(r) {
		return true
	}
	c.unsolicited(r)
	return false
}

// run gives responses to collect while send runs a command to its end.
func (c *Conn) run(command string, collect wire.Handler, send func() error) error {
	if err := c.Err(); err != nil {
		return err
	}
	c.setCollector(collect)
	defer c.setCollector(nil)
	return c.outcome(command, send())
}

func (c *Conn) setCollector(collect wire.Handler) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.collect = collect
}

// outcome turns an error from go-imap into a refusal or the connection's end.
func (c *Conn) outcome(command string, err error) error {
	if err == nil {
		return nil
	}
	if no, ok := wire.Refused(err); ok && !endsConnection(no) {
		return &Refusal{Command: command, Code: no.Code, Text: no.Text, Bad: no.State == "BAD"}
	}
	return c.wire.Fail(err)
}

// Noop proves the connection alive, and lets the server send what it has held back.
func (c *Conn) Noop() error {
	return c.run("NOOP", nil, func() error { return c.imap.Noop().Wait() })
}

// Err returns why the connection ended, or nil while it lives.
func (c *Conn) Err() error { return c.wire.Err() }

// Close logs out, briefly. When it returns, the reader has ended and no more
// notices come. It must not be called from a notice.
func (c *Conn) Close() {
	if c.open.Swap(false) && c.Err() == nil {
		impatience := time.AfterFunc(logoutWait, func() { _ = c.wire.Fail(net.ErrClosed) })
		defer impatience.Stop()
		if c.StopIdle() == nil {
			_ = c.imap.Logout().Wait() // the connection ends either way
		}
	}
	c.unwatch()
	_ = c.wire.Fail(net.ErrClosed)
	if c.idle != nil {
		<-c.idle
	}
	if c.imap != nil {
		<-c.imap.Closed()
	}
}

// Abort ends the connection at once, and so the command that is running.
func (c *Conn) Abort() { _ = c.wire.Fail(net.ErrClosed) }
