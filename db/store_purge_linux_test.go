package db

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/imaphook/imaphook/internal/sqldb"
	"github.com/imaphook/imaphook/internal/testbed"
)

const crowdRows = 30_000

// crowd fills every table that can be large with rows of the account 9 and the webhook 9.
func (o *outbox) crowd() {
	const (
		filler = `'a text that gives the row its usual width, so that it takes a part of a page'`
		key    = `9 * 68719476736 + n`
	)
	inserts := []string{
		`messages (id, fingerprint, twin, reference, thread, settled, missing, deleted, summary) SELECT ` + key + `, n, 0, n, n, TRUE, 0, 0, ` + filler,
		`placements (folder, uid, message, flags) SELECT 99, n, ` + key + `, ` + filler,
		`postings (term, at, message, sketch) SELECT 72, n, ` + key + `, 0`,
		`conversations (thread, at, message, last_key, totals) SELECT n, n, n, n, ` + filler,
		`unread (folder, uid, origin, waited, due, no_structure, cause) SELECT 99, n, '', 0, 0, FALSE, ` + filler,
		`events (id, account, type, at, message, detail) SELECT n, 9, 'message.updated', n, ` + key + `, ` + filler,
		`deliveries (id, webhook, account, state, lane, as_new, ordered, started, changed, batch) SELECT n * 1000000, 9, 9, 'waiting', 0, FALSE, FALSE, 0, 0, n`,
		`attempts (delivery, number, at, status, duration, reply, error) SELECT n * 1000000, 1, 0, 0, 0, '', ` + filler,
		`contents (message, part, content) SELECT ` + key + `, 1, ` + filler,
		`content_uses (delivery, message, parts) SELECT n * 1000000, ` + key + `, 1`,
		`copies (id, account, message, size) SELECT n, 9, ` + key + `, 1`,
		`copy_chunks (copy, number, data) SELECT n, 0, ` + filler,
		`copy_uses (delivery, message, webhook, links_until) SELECT n * 1000000, ` + key + `, 9, n`,
		`meetings (id, account, message, ends, invitation) SELECT n, 9, '', 0, ` + filler,
		`actions (id, message, webhook, account, event, succeeded, since, asked_add, asked_remove, asked_move, add_flags, remove_flags, move_to)
			SELECT ` + key + `, ` + key + `, 9, 9, n, TRUE, 0, '', '', '', '', '', ` + filler,
		`contacts (account, address, id, searched, first_mail, last_mail, received, sent, held, detail)
			SELECT 9, CAST(CAST(n AS TEXT) AS BYTEA), n, '', 0, 0, 0, 0, FALSE, ` + filler,
		`delivered_messages (message, webhook, as_new) SELECT ` + key + `, 9, 1`,
		`failures (webhook, account, reason, since) SELECT 9, 9 + n, ` + filler + `, 0`,
	}
	succeed(o.t, o.write(o.t.Context(), func(tx sqldb.Runner) error {
		for _, insert := range inserts {
			numbers := `(WITH RECURSIVE c (n) AS (SELECT CAST(1000 AS BIGINT) UNION ALL SELECT n + 1 FROM c WHERE n < 1000 + ?) SELECT n FROM c) numbers`
			if err := tx.Exec(`INSERT INTO `+insert+` FROM `+numbers, crowdRows); err != nil {
				return err
			}
		}
		return nil
	}))
}

// purgeBesideACrowd purges a small account and a small webhook, in a store that it closes again.
// It calls starting once the store is full.
func purgeBesideACrowd(t *testing.T, opts Options, starting func()) {
	ctx, random := t.Context(), rand.New(rand.NewPCG(5, 5))
	s, err := Open(ctx, opts)
	succeed(t, err)
	o := newOutbox(t, s)
	for _, account := range []Account{o.desk, o.desk, o.desk, o.sales, o.sales, o.sales} {
		id := o.addMail(account, "a", random)
		succeed(t, o.SealBatch(ctx, o.hook, 7, []int64{id}))
	}
	o.crowd()
	succeed(t, s.Close())
	starting()
	o.Store, err = Open(ctx, opts)
	succeed(t, err)
	eraser := NewEraser(o.Store)
	o.beginErasure(o.sales)
	succeed(t, eraser.Empty(ctx, o.sales))
	_, _, err = eraser.Unfinished(ctx)
	succeed(t, err)
	_, last, err := eraser.Owed(ctx, o.sales)
	wantSame(t, "account.stopped is stored", last.IsZero(), false)
	succeed(t, errors.Join(err, eraser.Finish(ctx, o.sales, []Webhook{o.hook}), o.Close()))
}

func TestAPurgeReadsLittleOfASQLiteFile(t *testing.T) {
	bytesRead := func() (n int64) {
		counters, err := os.ReadFile("/proc/self/io")
		if err != nil {
			t.Skip("the kernel does not count reads: ", err)
		}
		_, err = fmt.Sscanf(string(counters), "rchar: %d", &n)
		succeed(t, err)
		return n
	}
	var before int64
	opts := freshSQLite(t)
	purgeBesideACrowd(t, opts, func() { before = bytesRead() })
	file, err := os.Stat(opts.Location)
	succeed(t, err)
	if read := bytesRead() - before; read > file.Size()/20 {
		t.Errorf("%d bytes were read of a file of %d", read, file.Size())
	}
}

func TestAPurgeReadsFewRowsOfPostgres(t *testing.T) {
	for name, statistics := range map[string]string{"without statistics": "SELECT 1", "with statistics": "ANALYZE"} {
		t.Run(name, func(t *testing.T) {
			opts := freshPostgres(t)
			observer, err := sqldb.OpenPostgres(opts.Location, sqldb.Options{})
			succeed(t, err)
			defer observer.Close()
			ask := observer.Reader(t.Context())
			// A session reports its counts by the time that it ends.
			awaitSessions := func() {
				testbed.Until(t, "the store's sessions to end", func() (ended bool) {
					succeed(t, ask.Query(`SELECT count(*) = 1 FROM pg_stat_activity WHERE datname = current_database()`).One(&ended))
					return ended
				})
			}
			purgeBesideACrowd(t, opts, func() {
				awaitSessions()
				succeed(t, errors.Join(ask.Exec(statistics), ask.Exec(`SELECT pg_stat_reset()`)))
			})
			awaitSessions()
			var (
				table string
				rows  int64
			)
			succeed(t, ask.Query(`
				SELECT relname, seq_tup_read FROM pg_stat_user_tables UNION ALL SELECT indexrelname, idx_tup_read FROM pg_stat_user_indexes`,
			).Each(func() error {
				if rows > crowdRows/10 {
					t.Errorf("%d rows of %s were read", rows, table)
				}
				return nil
			}, &table, &rows))
		})
	}
}
