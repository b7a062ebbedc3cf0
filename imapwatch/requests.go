package imapwatch

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/background"
)

// ErrGone means that the message is no longer on the server, or has been moved
// to where the watcher has not yet found it.
var ErrGone = errors.New("the message is no longer in a watched folder")

const (
	// requestLinger is how long a connection waits for the request that follows one.
	requestLinger = 20 * time.Millisecond
	// A connection made only for requests is kept this long after the last, and
	// gives way to the watcher after longestSpare.
	spareLinger  = 500 * time.Millisecond
	longestSpare = 30 * time.Second
)

// request is a short use of the account's main connection. Content is fetched
// by requests, a chunk each, so it costs no connection of its own and a slow
// reader holds nothing up.
type request func(*connection)

// serve runs a request, and those that follow at once, but not for long.
func (c *connection) serve(first request) error {
	return onOwnStack(func() error {
		first(c)
		for began := time.Now(); time.Since(began) < longestTurn && !c.wakeup.has(anyReason); {
			select {
			case next := <-c.requests:
				next(c)
			case <-time.After(requestLinger):
				return nil
			}
		}
		return nil
	})
}

// serveWaiting runs the requests that are waiting.
func (c *connection) serveWaiting() error {
	select {
	case first := <-c.requests:
		return c.serve(first)
	default:
		return nil
	}
}

// send runs use on the main connection, and makes one if there is none.
func (w *Watcher) send(ctx context.Context, use func(*connection) error) error {
	done := make(chan error, 1)
	task := func(c *connection) { done <- background.Recover(func() error { return use(c) }) }
	select {
	case w.requests <- task:
	case w.connected <- struct{}{}:
		go w.runSpare(context.WithoutCancel(ctx), task, done)
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// runSpare connects for the sake of requests. Its caller has taken connected.
func (w *Watcher) runSpare(ctx context.Context, task request, failed chan<- error) {
	defer func() { <-w.connected }()
	// A watcher of its own keeps the real one's notices and memory out of reach.
	c := &connection{Watcher: newWatcher(w.account, w.opts, w.tokens, w.logins), ctx: ctx}
	c.dialSocket = w.dialSocket
	err := c.load()
	if err == nil {
		c.conn, err = c.dialExtra(ctx, c.wakeup.notice)
	}
	if err != nil {
		failed <- err
		return
	}
	defer c.close()
	if err := c.learnWireNames(); err != nil {
		failed <- err
		return
	}
	for began := time.Now(); ; {
		task(c)
		if c.conn.Err() != nil || time.Since(began) > longestSpare {
			return
		}
		select {
		case task = <-w.requests:
		case <-time.After(spareLinger):
			return
		}
	}
}

// learnWireNames finds how the server spells the folders, or guesses if it will not list them.
func (c *connection) learnWireNames() error {
	for _, f := range c.box.folders {
		f.wire = client.EncodeName(f.Name)
	}
	listing, _ := c.conn.Survey(client.SurveyOptions{NoListStatus: true}) // Only the connection's end matters.
	for _, listed := range listing {
		if f := c.box.byName(listed.Name); f != nil {
			f.wire = listed.Wire
		}
	}
	return c.conn.Err()
}

// atFirstPlace runs use on the first of a message's places that still has it.
func (c *connection) atFirstPlace(places []db.Placement, use func(*connection, db.Placement) error) error {
	for _, p := range places {
		f := c.box.byID(p.Folder)
		if f == nil || !f.watched() || f.wire == "" || c.troubles.of(f).paused() {
			continue
		}
		if c.open != f {
			if err := c.openAndCompare(f); err != nil && (!isRefusal(err) || client.Passing(err)) {
				return err
			} else if c.open != f {
				continue
			}
		}
		if err := use(c, p); !errors.Is(err, client.ErrGone) {
			return err
		}
	}
	return ErrGone
}
