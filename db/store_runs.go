package db

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

const lastRunCounter = "last single run"

// SingleRuns remembers that a store is worked by single runs, as from cron, and not by a daemon.
type SingleRuns struct{ store *Store }

// NewSingleRuns returns the single runs of a store.
func NewSingleRuns(store *Store) SingleRuns { return SingleRuns{store} }

// Last returns the time that SetLast has stored, or zero.
func (r SingleRuns) Last(ctx context.Context) (time.Time, error) {
	var at int64
	err := r.store.read(ctx).Query(`SELECT value FROM counters WHERE name = ?`, lastRunCounter).One(&at)
	if errors.Is(err, ErrNotFound) {
		return time.Time{}, nil
	}
	return fromMicros(at), err
}

// SetLast stores when the latest single run ended. The zero time says that a daemon has taken over.
func (r SingleRuns) SetLast(ctx context.Context, at time.Time) error {
	return r.store.write(ctx, func(tx sqldb.Runner) error {
		return tx.Exec(`INSERT INTO counters (name, value) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value`,
			lastRunCounter, micros(at))
	})
}
