package sqldb

import (
	"context"
	"database/sql"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// postgresTx is the executor of one transaction. Round trips are most of a small
// commit's cost, so it holds statements back until the result of one is needed, and then
// sends them as a batch. An error of any of them is returned then, and fails the transaction.
type postgresTx struct {
	conn    *pgx.Conn
	dialect *postgresDialect
	hooks   *Hooks
	unsent  *pgx.Batch
	// bytes is the size of the blobs in unsent.
	bytes int
}

// run calls change between BEGIN and COMMIT, and rolls back if anything fails.
func (t *postgresTx) run(ctx context.Context, change func(Runner) error) error {
	tx := Runner{ctx, t}
	t.queue("BEGIN", nil)
	err := change(tx)
	if err == nil {
		t.queue("COMMIT", nil).Exec(func(tag pgconn.CommandTag) error {
			if tag.String() != "COMMIT" { // The server rolled back, after an error that change ignored.
				return pgx.ErrTxCommitRollback
			}
			return nil
		})
		err = tx.check(t.send(ctx).Close())
	}
	if t.conn.PgConn().TxStatus() != 'I' {
		if _, failure := t.conn.Exec(ctx, "ROLLBACK"); failure != nil {
			_ = t.conn.Close(ctx) // Closing the connection rolls back too.
		}
	}
	return err
}

func (t *postgresTx) errorHooks() *Hooks { return t.hooks }

func (t *postgresTx) queue(query string, args []any) *pgx.QueuedQuery {
	t.bytes += BlobBytes(args)
	return t.unsent.Queue(t.dialect.translate(query), listsToArrays(args)...)
}

func (t *postgresTx) send(ctx context.Context) pgx.BatchResults {
	batch := t.unsent
	t.unsent, t.bytes = &pgx.Batch{}, 0
	return t.conn.SendBatch(ctx, batch)
}

func (t *postgresTx) exec(ctx context.Context, query string, args []any) (sql.Result, error) {
	const mostUnsent = 64
	result := &unsentResult{send: func() error { return t.send(ctx).Close() }}
	t.queue(query, args).Exec(func(tag pgconn.CommandTag) error {
		result.changed, result.send = tag.RowsAffected(), nil
		return nil
	})
	if t.bytes > MaxStatementBytes || t.unsent.Len() > mostUnsent {
		return result, result.send()
	}
	return result, nil
}

// unsentResult is the result of a statement that may still be held back. RowsAffected
// sends it if so.
type unsentResult struct {
	send    func() error
	changed int64
}

func (r *unsentResult) LastInsertId() (int64, error) { return 0, errors.ErrUnsupported }

func (r *unsentResult) RowsAffected() (_ int64, err error) {
	if r.send != nil {
		err = r.send()
	}
	return r.changed, err
}

func (t *postgresTx) query(ctx context.Context, query string, args []any) (_ rows, err error) {
	before := t.unsent.Len()
	t.queue(query, args)
	answers := t.send(ctx)
	for i := 0; i < before && err == nil; i++ {
		_, err = answers.Exec()
	}
	var found pgx.Rows
	if err == nil {
		found, err = answers.Query()
	}
	if err != nil {
		_ = answers.Close() // It has the same error.
		return nil, err
	}
	return batchRows{found, answers}, nil
}

// batchRows are the answer to the last statement of a batch.
type batchRows struct {
	pgx.Rows
	answers pgx.BatchResults
}

func (r batchRows) Close() error {
	r.Rows.Close()
	return r.answers.Close()
}

// Scan reads a blob into a string too, as database/sql does.
func (r batchRows) Scan(columns ...any) error {
	for i, field := range r.FieldDescriptions() {
		if text, ok := columns[i].(*string); ok && field.DataTypeOID == pgtype.ByteaOID {
			columns[i] = (*blobText)(text)
		}
	}
	return r.Rows.Scan(columns...)
}

type blobText string

func (b *blobText) ScanBytes(data []byte) error {
	*b = blobText(data)
	return nil
}
