package sqldb

import (
	"context"
	"database/sql"
	"errors"
)

// Runner runs queries, in a transaction or outside one. Each distinct query is
// prepared once and kept, so values go into arguments and never into its text.
//
// Queries are written in the SQL that both engines share, with ? for each argument.
// These additions are translated for each engine:
//
//	IN (?...)                    tests membership in an argument of type List
//	EACH(?...)                   is a List as a table, with the one column "value"
//	FOR UPDATE [SKIP LOCKED]     locks rows; SQLite has one writer, and leaves it out
//	/* replan */                 at the end, makes PostgreSQL plan for each call's arguments
//	NOW_MICROS                   is the database's clock, in Unix microseconds
type Runner struct {
	ctx      context.Context
	executor executor
}

// executor translates queries for one engine, and sends them to it.
type executor interface {
	exec(ctx context.Context, query string, args []any) (sql.Result, error)
	query(ctx context.Context, query string, args []any) (rows, error)
	errorHooks() *Hooks
}

// rows is what the results of database/sql and of pgx have in common.
type rows interface {
	Next() bool
	Scan(columns ...any) error
	Err() error
	Close() error
}

// List is the argument of IN (?...) and EACH(?...).
type List []int64

// check passes a driver's error, if there is one, through the hooks.
func (r Runner) check(err error) error {
	if err == nil {
		return nil
	}
	hooks := r.executor.errorHooks()
	err = hooks.wrap(err)
	hooks.observe(err)
	return err
}

// OnPostgres reports whether the queries go to PostgreSQL. It is for the few that
// the shared dialect cannot express.
func (r Runner) OnPostgres() bool {
	switch r.executor.(type) {
	case *postgresPool, *postgresTx:
		return true
	}
	return false
}

// Exec runs a statement. In a PostgreSQL transaction the statement may be sent later,
// and then a later call or the commit returns its error.
func (r Runner) Exec(query string, args ...any) error {
	_, err := r.executor.exec(r.ctx, query, args)
	return r.check(err)
}

// Flush sends the statements that Exec has held back, and returns their error.
func (r Runner) Flush() error {
	if tx, ok := r.executor.(*postgresTx); ok && tx.unsent.Len() > 0 {
		return r.check(tx.send(r.ctx).Close())
	}
	return nil
}

// Affect runs a statement and returns how many rows it changed.
func (r Runner) Affect(query string, args ...any) (int64, error) {
	result, err := r.executor.exec(r.ctx, query, args)
	if err != nil {
		return 0, r.check(err)
	}
	n, err := result.RowsAffected()
	return n, r.check(err)
}

// Query starts a query. The caller must call one method of the Result, which returns
// any error and frees the connection.
func (r Runner) Query(query string, args ...any) Result {
	rows, err := r.executor.query(r.ctx, query, args)
	return Result{r, rows, r.check(err)}
}

// Result is the rows of a query, or its error. It can be read once.
type Result struct {
	runner Runner
	rows   rows
	err    error
}

// Each scans every row into columns and then calls visit. The connection is in use
// meanwhile, so visit must not run queries.
func (r Result) Each(visit func() error, columns ...any) error {
	if r.err != nil {
		return r.err
	}
	defer r.rows.Close()
	for r.rows.Next() {
		if err := r.rows.Scan(columns...); err != nil {
			return r.runner.check(err)
		}
		if err := visit(); err != nil {
			r.runner.executor.errorHooks().observe(err)
			return err
		}
	}
	return r.runner.check(errors.Join(r.rows.Err(), r.rows.Close()))
}

// One scans the only row into columns, or returns ErrNotFound.
func (r Result) One(columns ...any) error {
	found := false
	err := r.Each(func() error {
		found = true
		return nil
	}, columns...)
	if err == nil && !found {
		return ErrNotFound
	}
	return err
}

// Numbers returns the values of the only column.
func (r Result) Numbers() (List, error) {
	var (
		all List
		n   int64
	)
	err := r.Each(func() error {
		all = append(all, n)
		return nil
	}, &n)
	return all, err
}
