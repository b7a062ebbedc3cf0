package room

import (
	"cmp"
	"context"
	"slices"
)

// Usage says who holds the room, for an operator.
type Usage struct {
	// Free and Limited are as in Reading, but Free is never negative.
	Free    int64
	Limited bool
	// Largest is the most that one account could be granted if all stored mail had been delivered.
	Largest int64
	// Holders has those who hold the most first. It may be empty while most of the room is free.
	Holders []Holder
}

// Bounded is false if the store has no limit, and its disk cannot be seen.
func (u Usage) Bounded() bool { return u.Free < Unlimited/2 }

// Holder is an account, and the bytes of copies and content that are stored for it.
type Holder struct{ Account, Bytes int64 }

// Usage returns the state of the room as it was last measured, a moment ago.
func (l *Ledger) Usage(ctx context.Context) (Usage, error) {
	if err := l.refresh(ctx, shortestReuse, false); err != nil {
		return Usage{}, err
	}
	l.mu.Lock()
	reading := l.reading
	largest := standing{size: l.size}.largest()
	l.mu.Unlock()
	usage := Usage{Free: max(reading.Free, 0), Limited: reading.Limited, Largest: largest}
	for account, held := range reading.Held {
		usage.Holders = append(usage.Holders, Holder{account, held.Total()})
	}
	slices.SortFunc(usage.Holders, func(a, b Holder) int {
		return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), cmp.Compare(a.Account, b.Account))
	})
	return usage, nil
}
