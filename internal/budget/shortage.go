package budget

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// A Shortage lists no more than these.
const (
	listedWaiters = 100
	listedHolders = 5
)

// Shortage says who waits for a pool, and who holds it.
type Shortage struct {
	// Of is the pool's name.
	Of   string `json:"of"`
	Unit Unit   `json:"unit,omitempty"`
	// Waiters are those who have waited longest, in that order.
	Waiters []Waiter `json:"waiters"`
	// Holders are those who hold most, in that order, and OtherHolders counts the rest.
	Holders      []Holder `json:"holders"`
	OtherHolders int      `json:"other_holders,omitempty"`
}

// Waiter is an owner with a request that has not been granted.
type Waiter struct {
	Owner
	Since time.Time `json:"since"`
}

// Holder is an owner and all that it holds.
type Holder struct {
	Owner
	Amount int64 `json:"amount"`
}

// Shortage describes the pool, if a request has been waiting since before a time.
func (p *Pool) Shortage(before time.Time) (s Shortage, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range p.waiting {
		if !r.since.Before(before) || len(s.Waiters) == listedWaiters {
			break
		}
		if !slices.ContainsFunc(s.Waiters, func(w Waiter) bool { return w.Owner == r.owner }) {
			s.Waiters = append(s.Waiters, Waiter{r.owner, r.since})
		}
	}
	if len(s.Waiters) == 0 {
		return s, false
	}
	holders := p.holders()
	s.Of = p.name
	s.Unit = p.unit
	s.Holders = holders[:min(len(holders), listedHolders)]
	s.OtherHolders = len(holders) - len(s.Holders)
	return s, true
}

// holders returns all owners that hold something, the largest first.
func (p *Pool) holders() []Holder {
	held := map[Owner]Holder{}
	for owner, t := range p.ledger.owners {
		if t.held > 0 {
			held[owner] = Holder{owner, t.held}
		}
	}
	if r := p.overflow; r != nil {
		held[r.owner] = Holder{r.owner, held[r.owner].Amount + r.amount}
	}
	return slices.SortedFunc(maps.Values(held), func(a, b Holder) int {
		return cmp.Or(cmp.Compare(b.Amount, a.Amount), cmp.Compare(a.Account, b.Account), cmp.Compare(a.Webhook, b.Webhook), cmp.Compare(a.Part, b.Part))
	})
}
