package imapwatch

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/background"
)

// longestTurn is how long other work may keep new mail waiting.
const longestTurn = time.Second

// connection is a watcher's main connection and what it knows of the mailbox.
type connection struct {
	*Watcher
	ctx  context.Context
	conn *client.Conn
	box  mailbox
	// open is the folder that was last examined.
	open *folder
	// settled is set once a round of work has ended on this connection.
	settled bool
	// reading is the memory of the batch that is being read, if any.
	reading *allowance
	// committed gives the result of the batch that is being committed, if any.
	committed chan error

	push
	schedule
	// lister is a second connection, kept for surveys while they are slow.
	lister *client.Conn
}

// watch works one connection until it fails. It returns nil when the account
// needs no connection until its next period.
func (w *Watcher) watch(ctx context.Context) error {
	endTurn, err := w.opts.Pool.awaitLogin(ctx, w.account.IMAP.Host)
	if err != nil {
		return err
	}
	defer endTurn()
	select {
	case w.connected <- struct{}{}:
		defer func() { <-w.connected }()
	case <-ctx.Done():
		return ctx.Err()
	}
	c := &connection{Watcher: w, ctx: ctx}
	w.wakeup.take(anyReason)
	if err := onOwnStack(c.connect); err != nil {
		return err
	}
	defer c.close()
	for {
		err := onOwnStack(c.work)
		endTurn()
		switch {
		case isStoreFault(err) && ctx.Err() == nil:
			err = c.awaitStore(err)
		case err != nil:
		case c.nextInBackground() != nil:
			err = c.serveWaiting()
		case c.periodic() && c.nextUnfinished().IsZero():
			return nil
		default:
			err = c.wait()
		}
		if err != nil {
			return err
		}
	}
}

// onOwnStack runs work on a goroutine of its own. The goroutine that waits for
// mail all day then keeps the small stack that it was born with. A panic in work
// becomes its error, so that it costs one account a reconnection and no other anything.
func onOwnStack(work func() error) error {
	done := make(chan error, 1)
	go func() { done <- background.Recover(work) }()
	return <-done
}

func (c *connection) connect() (err error) {
	if err := c.load(); err != nil {
		return err
	}
	if err := c.ensureStartingPoint(); err != nil {
		return err
	}
	c.conn, err = c.dial(c.ctx, c.wakeup.notice)
	return err
}

func (c *connection) close() {
	c.idlers.stop()
	c.closeLister()
	if err := c.conn.Err(); err != nil {
		c.logins.note(err)
	}
	c.conn.Close()
}

// awaitStore keeps the connection while the store is failing. What is in
// memory may be ahead of the store, so it is read again.
func (c *connection) awaitStore(err error) error {
	for isStoreFault(err) {
		if err := c.rest(c.ctx, c.fail(err)); err != nil {
			return err
		}
		err = c.load()
	}
	return err
}

// periodic reports whether the account holds no connection between looks.
func (w *Watcher) periodic() bool { return w.account.Watch == Auto && w.needs.Load().Period > 0 }

// work does whatever is due, and leaves the connection ready to wait.
func (c *connection) work() error {
	c.pushAttended = time.Now()
	for _, step := range [...]func() error{
		c.conn.Err, c.subscribe, c.catchUp, c.act, c.workInBackground, c.closeIndex, c.confirmDeletions, c.returnHome, c.renewNotify,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	c.startIdlers()
	c.succeed()
	return nil
}

// wait idles until there is work or a request.
func (c *connection) wait() error {
	wait := time.Until(c.nextWork())
	if wait <= 0 || c.wakeup.has(anyReason) {
		return c.serveWaiting()
	}
	timer := time.NewTimer(wait)
	defer timer.Stop()
	var next request
	err := c.idleDuring(func() error {
		for !c.wakeup.has(anyReason) {
			select {
			case <-c.wakeup.signal:
			case <-timer.C:
				return nil
			case next = <-c.requests:
				return nil
			case <-c.ctx.Done():
				return c.ctx.Err()
			}
		}
		return nil
	})
	if next != nil {
		return c.serve(next)
	}
	return err
}

// idleDuring runs sleep with the connection in IDLE, if it can be.
func (c *connection) idleDuring(sleep func() error) error {
	if !c.idling() || c.open == nil {
		return sleep()
	}
	if err := onOwnStack(c.conn.StartIdle); isRefusal(err) {
		c.idleRefused = true
		return nil
	} else if err != nil {
		return err
	}
	if err := sleep(); err != nil {
		return err
	}
	return c.conn.StopIdle()
}
