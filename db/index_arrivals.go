package db

import (
	"context"
	"maps"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Arrivals finds the messages that have been indexed since it last looked, on any node. It relies
// on an account's messages being committed in the order of their keys. It is for one goroutine.
type Arrivals struct {
	store *Store
	// lastKeys has the highest Key that has been seen of each account, by Number.
	lastKeys map[int64]int64
}

// Arrivals starts from what some accounts hold now. All the messages of any other account count as arrivals.
func (s *Store) Arrivals(ctx context.Context, accounts []int64) (*Arrivals, error) {
	lastKeys, err := lastKeysOf(s.read(ctx), accounts)
	return &Arrivals{s, lastKeys}, err
}

// Next yields the messages of some accounts that no earlier call has, but for deleted ones.
func (a *Arrivals) Next(ctx context.Context, accounts []int64) Messages {
	return func(yield func(*Message, error) bool) {
		latest, err := lastKeysOf(a.store.read(ctx), accounts)
		if err != nil {
			yield(nil, err)
			return
		}
		defer maps.Copy(a.lastKeys, latest)
		for account, lastKey := range latest {
			seen := a.lastKeys[account]
			if lastKey <= seen {
				continue
			}
			for m, err := range a.store.Indexed(ctx, Account{Number: account}, lastKey+1) {
				if err == nil && m.Key <= seen {
					break
				}
				if !yield(m, err) || err != nil {
					return
				}
			}
		}
	}
}

// lastKeysOf returns the highest Key of each account's messages, or zero if it has none.
func lastKeysOf(r sqldb.Runner, accounts sqldb.List) (map[int64]int64, error) {
	const span = int64(1) << messageBits
	var account, lastKey int64
	lastKeys := make(map[int64]int64, len(accounts))
	err := r.Query(`SELECT value, coalesce((SELECT id FROM messages WHERE id >= value * ? AND id < (value + 1) * ? ORDER BY id DESC LIMIT 1), 0)
		FROM EACH(?...)`, span, span, accounts,
	).Each(func() error {
		lastKeys[account] = lastKey
		return nil
	}, &account, &lastKey)
	return lastKeys, err
}
