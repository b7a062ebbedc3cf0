package db

import (
	"math"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Events are numbered by a counter on SQLite, whose one writer commits them in
// order. On PostgreSQL a counter's row would make all nodes commit one at a
// time. There they draw from a sequence, and share a lock until they commit;
// whoever needs them all to have finished takes that lock alone.
const enqueueLock = `'event_numbers'::regclass::oid::bigint`

// numberEvents returns rising numbers for n events.
func numberEvents(tx sqldb.Runner, n int) (sqldb.List, error) {
	if tx.OnPostgres() {
		return tx.Query(`SELECT nextval('event_numbers')
			FROM pg_advisory_xact_lock_shared(`+enqueueLock+`), generate_series(1, ?::bigint)`, n).Numbers()
	}
	return reserveList(tx, "events", n)
}

// excludeEnqueue waits for every node's enqueue in progress, and keeps others
// from starting until the transaction ends.
func excludeEnqueue(tx sqldb.Runner) error {
	if !tx.OnPostgres() {
		return nil
	}
	return tx.Exec(`SELECT pg_advisory_xact_lock(` + enqueueLock + `)`)
}

// eventWatermark returns a number below which no event after the given one is
// still to appear.
func eventWatermark(r sqldb.Runner, after int64) (int64, error) {
	if !r.OnPostgres() {
		return math.MaxInt64, nil
	}
	var drawn int64
	if err := r.Query(`SELECT last_value FROM event_numbers`).One(&drawn); err != nil || drawn <= after {
		return drawn + 1, err
	}
	return drawn + 1, excludeEnqueue(r)
}

// lastEventNumber returns the last number that has been given out, once no event up to it
// is still to appear. That is known already of the events up to settled.
func lastEventNumber(r sqldb.Runner, settled int64) (last int64, err error) {
	if !r.OnPostgres() {
		err = r.Query(`SELECT coalesce(max(value), 0) FROM counters WHERE name = 'events'`).One(&last)
		return last, err
	}
	// A sequence that has never been drawn from shows its first number.
	if err := r.Query(`SELECT CASE WHEN is_called THEN last_value ELSE 0 END FROM event_numbers`).One(&last); err != nil || last == settled {
		return last, err
	}
	return last, excludeEnqueue(r)
}
