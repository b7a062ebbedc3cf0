package intake

import (
	"bytes"
	"container/list"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
)

const (
	// MostConnections is how many are open at once.
	MostConnections = 512
	// A connection that has waited this long, idle or without credentials, gives way to a new one.
	shortestStay = time.Second
	// mostHeaderLines keeps a header of short lines from taking many times its size.
	mostHeaderLines = 200
	// A response may take any time, as long as no write waits longer than this.
	writeTimeout = time.Minute
	// A refused connection is kept for linger, or closing it could destroy its answer.
	linger        = 500 * time.Millisecond
	mostLingering = 128

	busy = "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 1\r\nContent-Type: text/plain\r\n\r\n" +
		"too many connections are open; try again\n"
)

// Serve serves on a TCP listener within the bounds. It sets the server's
// ConnContext and ConnState.
func Serve(server *http.Server, tcp net.Listener) error {
	server.ConnContext = func(ctx context.Context, c net.Conn) context.Context { return context.WithValue(ctx, connKey{}, c) }
	server.ConnState = func(c net.Conn, state http.ConnState) { c.(*conn).enter(state) }
	return server.Serve(&listener{Listener: tcp, table: table{kept: budget.NewPool("a connection", budget.Places, MostConnections)}})
}

type connKey struct{}

// stranger is the client of every request whose credentials have not been checked.
var stranger = budget.Owner{Part: budget.Stranger}

// Trust notes that a request's credentials are right. They open one account, or all if accountID
// is empty. Until the request is answered, its connection does not give way to others, unless
// that account already has its share of such connections.
func Trust(r *http.Request, accountID string) {
	if c, ok := r.Context().Value(connKey{}).(*conn); ok {
		c.table.trust(c, budget.Owner{Account: accountID, Part: budget.Answering})
	}
}

// clientOf returns on whose behalf a request is made.
func clientOf(r *http.Request) (client budget.Owner, trusted bool) {
	c, ok := r.Context().Value(connKey{}).(*conn)
	if !ok {
		return stranger, false
	}
	c.table.mu.Lock()
	defer c.table.mu.Unlock()
	return c.client, c.client != stranger
}

type listener struct {
	net.Listener
	table     table
	lingering atomic.Int32
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		accepted, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{halfCloser: accepted.(*net.TCPConn), table: &l.table, client: stranger}
		if displaced, ok := l.table.add(c); ok {
			if displaced != nil {
				_ = displaced.Close() // Its own goroutine finds that out.
			}
			return c, nil
		}
		l.refuse(c)
	}
}

// refuse ignores errors, which only mean that the client has left.
func (l *listener) refuse(c *conn) {
	_, _ = io.WriteString(c, busy)
	_ = c.CloseWrite()
	wait := linger
	if l.lingering.Add(1) > mostLingering {
		wait = 0
	}
	time.AfterFunc(wait, func() {
		l.lingering.Add(-1)
		_ = c.Close()
	})
}

// table counts the open connections, and queues those that may give way, the one
// that has waited longest first.
type table struct {
	mu      sync.Mutex
	open    int
	waiting list.List
	// kept counts the connections that do not give way.
	kept *budget.Pool
}

// add reports whether there is room, once the displaced connection is closed.
func (t *table) add(c *conn) (displaced *conn, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.open >= MostConnections {
		oldest := t.waiting.Front()
		if oldest == nil || time.Since(oldest.Value.(*conn).since) < shortestStay {
			return nil, false
		}
		displaced = t.waiting.Remove(oldest).(*conn)
		displaced.counted = false
		t.open--
	}
	t.open++
	c.counted, c.since, c.place = true, time.Now(), t.waiting.PushBack(c)
	return displaced, true
}

func (t *table) requeue(c *conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting.Remove(c.place)
	c.kept.Release()
	c.client = stranger
	if c.counted {
		c.since, c.place = time.Now(), t.waiting.PushBack(c)
	}
}

func (t *table) trust(c *conn, client budget.Owner) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.client != stranger {
		return
	}
	c.client = client
	if kept, ok := t.kept.For(client).TryAcquire(1); ok {
		c.kept = kept
		t.waiting.Remove(c.place)
	}
}

func (t *table) remove(c *conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting.Remove(c.place)
	c.kept.Release()
	if c.counted {
		c.counted = false
		t.open--
	}
}

type halfCloser interface {
	net.Conn
	// CloseWrite lets net/http finish a refusal before it drops an unread request.
	CloseWrite() error
}

type conn struct {
	halfCloser
	// pastHeader is set while a request is being answered, and lines counts those before.
	pastHeader atomic.Bool
	lines      atomic.Int64

	// The table guards the rest.
	table   *table
	counted bool
	since   time.Time
	place   *list.Element
	client  budget.Owner
	kept    *budget.Reservation
}

func (c *conn) enter(state http.ConnState) {
	switch state {
	case http.StateActive:
		c.pastHeader.Store(true)
	case http.StateIdle:
		c.pastHeader.Store(false)
		c.lines.Store(0)
		c.table.requeue(c)
	case http.StateClosed, http.StateHijacked:
		c.table.remove(c)
	case http.StateNew:
	}
}

var errTooManyLines = errors.New("the header has too many lines")

// Read counts lines before it reads more, since a read may reach into the body.
func (c *conn) Read(p []byte) (int, error) {
	if c.pastHeader.Load() {
		return c.halfCloser.Read(p)
	} else if c.lines.Load() > mostHeaderLines {
		return 0, errTooManyLines
	}
	n, err := c.halfCloser.Read(p)
	c.lines.Add(int64(bytes.Count(p[:n], []byte("\n"))))
	return n, err
}

// Write has a deadline of its own, where the server's WriteTimeout would cut off
// a long download.
func (c *conn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return 0, err
	}
	return c.halfCloser.Write(p)
}
