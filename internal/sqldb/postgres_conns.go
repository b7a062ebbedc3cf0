package sqldb

import (
	"context"
	"net"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"
)

// connSet is the open connections to a PostgreSQL server.
type connSet struct{ open sync.Map } // of *trackedConn

// trackedConn is a connection that leaves its set when it is closed.
type trackedConn struct {
	net.Conn
	untrack func()
}

// track returns a dial function that adds each new connection to the set.
func (s *connSet) track(dial pgconn.DialFunc) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		opened := &trackedConn{Conn: conn}
		opened.untrack = func() { s.open.Delete(opened) }
		s.open.Store(opened, nil)
		return opened, nil
	}
}

// closeAll closes every connection, which fails whatever waits on one.
func (s *connSet) closeAll() {
	for opened := range s.open.Range {
		_ = opened.(*trackedConn).Close() // Its user may just have closed it.
	}
}

func (c *trackedConn) Close() error {
	c.untrack()
	return c.Conn.Close()
}
