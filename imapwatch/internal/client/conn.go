// Package client is a logged-in IMAP connection. It changes nothing in a mailbox
// unless Options.AllowChanges is set: it opens folders with EXAMINE and reads mail
// with BODY.PEEK. Every wait for the server has a deadline, and a list of folders
// or UIDs is either complete or an error.
//
// After a *Refusal or ErrGone the connection still works. After any other error,
// Conn.Err says whether it has ended. A connection that has ended stays so.
//
// Only one goroutine may run commands at a time, and none may run between StartIdle
// and StopIdle. Any goroutine may call Err, Notifying, Mute and Abort. The server's
// responses are handled on a goroutine of their own, called the reader below.
package client

import (
	"net"

	"github.com/imaphook/imaphook/imapwatch/internal/profile"
)

// Conn is a connection that is logged in.
type Conn struct {
	runner  *runner
	notices *notices
	count   *messageCount
	uids    *uidLister
	folders *folderLister

	// These are fixed once Dial has returned.
	caps         *capabilities
	profile      *profile.Profile
	allowChanges bool

	// sentID is set once the ID command has been sent.
	sentID bool
	// permanentFlags are the flags that the open folder can store, or nil if the server did not say.
	permanentFlags []string
}

// Noop checks that the server still answers, and lets it send any updates that it has queued.
func (c *Conn) Noop() error { return c.runner.run(rawCommand("NOOP", "NOOP"), nil) }

// Err returns why the connection ended, or nil while it is open.
func (c *Conn) Err() error { return c.runner.err() }

// Close logs out, waiting half a second at most, and closes the connection. When it returns,
// the reader has ended and no more notices come. It must not be called from Options.Notice.
func (c *Conn) Close() {
	firstCall := c.notices.disable()
	if firstCall && c.Err() == nil {
		c.runner.logout()
	}
	c.runner.close()
}

// Abort ends the connection at once, which makes a running command fail.
func (c *Conn) Abort() { _ = c.runner.wire.Fail(net.ErrClosed) }
