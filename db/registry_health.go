package db

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Checkup is an account's last stored health.
type Checkup struct {
	// Connected says that account.connected has been sent. Announced is the
	// latest of the other account events.
	Connected bool
	Announced event.Type
	LastSync  time.Time
	// Report is the rest, in a form of the caller's choosing.
	Report string
}

// CheckupChange is an account's new Checkup, and the events that tell of it.
type CheckupChange struct {
	Account Account
	Checkup
	Entries []Entry
}

// Checkups returns the stored health of the accounts that have these numbers.
func (s *Store) Checkups(ctx context.Context, accounts []int64) (map[int64]Checkup, error) {
	var (
		found            = make(map[int64]Checkup, len(accounts))
		h                Checkup
		number, lastSync int64
	)
	err := s.read(ctx).Query(`SELECT account, connected, announced, last_sync, report FROM health WHERE account IN (?...)`, sqldb.List(accounts)).
		Each(func() error {
			h.LastSync = fromMicros(lastSync)
			found[number] = h
			return nil
		}, &number, &h.Connected, &h.Announced, &lastSync, &h.Report)
	return found, err
}

// SaveCheckups stores changes together with their events. Those of accounts that
// are no longer held are left out.
func (s *Store) SaveCheckups(ctx context.Context, changes []CheckupChange) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		var held []CheckupChange
		for _, c := range changes {
			if err := c.Account.fence(tx); errors.Is(err, ErrFenced) {
				continue
			} else if err != nil {
				return err
			}
			err := tx.Exec(`
				INSERT INTO health (account, connected, announced, last_sync, report) VALUES (?, ?, ?, ?, ?)
				ON CONFLICT (account) DO UPDATE SET connected = excluded.connected, announced = excluded.announced,
					last_sync = excluded.last_sync, report = excluded.report`,
				c.Account.Number, c.Connected, string(c.Announced), micros(c.LastSync), c.Report)
			if err != nil {
				return err
			}
			held = append(held, c)
		}
		for _, c := range held {
			if err := logEvents(tx, c.Account, c.Entries); err != nil {
				return err
			}
		}
		return nil
	})
}

// SaveLastSyncs stores, to the second, when accounts were last looked at. The
// keys are their numbers.
func (s *Store) SaveLastSyncs(ctx context.Context, times map[int64]time.Time) error {
	bySecond := map[int64]sqldb.List{}
	for number, at := range times {
		second := micros(at.Truncate(time.Second))
		bySecond[second] = append(bySecond[second], number)
	}
	return s.write(ctx, func(tx sqldb.Runner) error {
		for second, accounts := range bySecond {
			if err := tx.Exec(`UPDATE health SET last_sync = ? WHERE account IN (?...)`, second, accounts); err != nil {
				return err
			}
		}
		return nil
	})
}
