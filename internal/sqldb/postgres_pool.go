package sqldb

import (
	"context"
	"database/sql"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
)

// postgresPool is the executor that runs each query on any free connection. The
// driver prepares and caches the statements.
type postgresPool struct {
	db      *sql.DB
	dialect *postgresDialect
	hooks   *Hooks
}

func (p *postgresPool) errorHooks() *Hooks { return p.hooks }

func (p *postgresPool) exec(ctx context.Context, query string, args []any) (sql.Result, error) {
	return p.db.ExecContext(ctx, p.dialect.translate(query), listsToArrays(args)...)
}

func (p *postgresPool) query(ctx context.Context, query string, args []any) (rows, error) {
	if strings.HasSuffix(query, "/* replan */") {
		args = append([]any{pgx.QueryExecModeCacheDescribe}, args...)
	}
	return p.db.QueryContext(ctx, p.dialect.translate(query), listsToArrays(args)...) //nolint:rowserrcheck // Result.Each checks and closes.
}

// transact takes a connection, and runs change once in a transaction on it.
func (p *postgresPool) transact(ctx context.Context, change func(Runner) error) error {
	conn, err := p.db.Conn(ctx)
	if err != nil {
		return p.hooks.wrap(err)
	}
	defer conn.Close()
	return conn.Raw(func(raw any) error {
		tx := &postgresTx{conn: raw.(*stdlib.Conn).Conn(), dialect: p.dialect, hooks: p.hooks, unsent: &pgx.Batch{}}
		return tx.run(ctx, change)
	})
}
