package budget

import (
	"context"
	"time"
)

// Share is one owner's way to a pool. The zero Share has no limit.
type Share struct {
	pool  *Pool
	owner Owner
}

// Acquire waits until the owner may have an amount, and reserves it. It fails only if ctx ends
// first, and then nothing is held. The caller must hold no other Reservation of the same pool.
func (s Share) Acquire(ctx context.Context, amount int64) (*Reservation, error) {
	r, ok := s.AcquireUnless(ctx, nil, amount)
	if !ok {
		return nil, ctx.Err()
	}
	return r, nil
}

// AcquireUnless is Acquire for a caller that also stops waiting when it receives from interrupt.
func (s Share) AcquireUnless(ctx context.Context, interrupt <-chan struct{}, amount int64) (r *Reservation, ok bool) {
	if s.pool == nil || amount <= 0 {
		return nil, true
	}
	r = &Reservation{pool: s.pool, owner: s.owner, amount: amount}
	granted := s.pool.request(r)
	if granted == nil {
		return r, true
	}
	select {
	case <-granted:
		return r, true
	case <-interrupt:
	case <-ctx.Done():
	}
	r.Release()
	return nil, false
}

// TryAcquire reserves an amount if the owner may have it now. It never waits and never uses
// the overflow, so the caller may hold other Reservations.
func (s Share) TryAcquire(amount int64) (r *Reservation, ok bool) {
	if s.pool == nil || amount <= 0 {
		return nil, true
	}
	r = &Reservation{pool: s.pool, owner: s.owner, amount: amount}
	if !s.pool.tryGrant(r) {
		return nil, false
	}
	return r, true
}

// Reservation is an amount that has been acquired. It is safe for concurrent use. A nil one holds nothing.
type Reservation struct {
	pool  *Pool
	owner Owner

	// The pool's lock guards the rest.
	amount   int64
	standing standing
	// granted is set only while the request waits, which it has done since that time.
	granted chan struct{}
	since   time.Time
}

// Shrink gives back all but an amount. It never takes more.
func (r *Reservation) Shrink(amount int64) {
	if r != nil {
		r.pool.shrink(r, max(amount, 0))
	}
}

// Release gives everything back. It may be called more than once.
func (r *Reservation) Release() { r.Shrink(0) }
