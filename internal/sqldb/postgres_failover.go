package sqldb

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
)

var errReadOnly = errors.New("the server is read-only; name the primary in the URL, beside any standbys")

// primaryCheck tests each new connection, and remembers the server's WAL timeline.
type primaryCheck struct {
	timeline atomic.Pointer[string]
}

// validate rejects a server that cannot be written, so that the driver tries the URL's
// next host. It also reads the server's timeline, which each promotion raises.
func (p *primaryCheck) validate(ctx context.Context, conn *pgconn.PgConn) error {
	ask := func(query string) (string, error) {
		results, err := conn.Exec(ctx, query).ReadAll()
		if err != nil || len(results) != 1 || len(results[0].Rows) != 1 {
			return "", err
		}
		return string(results[0].Rows[0][0]), nil
	}
	if readOnly, err := ask(`SHOW transaction_read_only`); err != nil {
		return err
	} else if readOnly == "on" {
		return errReadOnly
	}
	timeline, err := ask(`SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)`)
	if err == nil {
		p.timeline.Store(&timeline)
	} else if conn.IsClosed() { // Otherwise the server only forbids the function, as hosted ones do.
		return err
	}
	return nil
}

func (p *primaryCheck) lastTimeline() string {
	if timeline := p.timeline.Load(); timeline != nil {
		return *timeline
	}
	return ""
}

// disconnectWhenReadOnly returns hooks that also close every connection when a statement
// fails because its session is read-only. That session would stay read-only, and the
// other connections lead to the same server.
func disconnectWhenReadOnly(hooks Hooks, conns *connSet) *Hooks {
	return &Hooks{Wrap: hooks.Wrap, Observe: func(err error) {
		hooks.observe(err)
		if postgresCode(err) == postgresReadOnly {
			conns.closeAll()
		}
	}}
}
