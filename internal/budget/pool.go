package budget

import (
	"slices"
	"sync"
	"time"
)

// Unit is what a pool counts.
type Unit uint8

// The units.
const (
	Places Unit = iota
	Bytes
)

// Pool is an amount that owners share by the package's rule. It is safe for concurrent use.
type Pool struct {
	name string
	unit Unit
	size int64

	mu     sync.Mutex
	free   int64
	ledger ledger
	// waiting is in order of arrival. None of its requests can be granted.
	waiting []*Reservation
	// overflow is the one reservation that is held beside the pool, or nil.
	overflow *Reservation
}

// NewPool returns a pool. Its name completes the sentence "They wait for ...".
func NewPool(name string, unit Unit, size int64) *Pool {
	return &Pool{name: name, unit: unit, size: size, free: size, ledger: newLedger()}
}

// Size returns how much the pool has, without its overflow.
func (p *Pool) Size() int64 { return p.size }

// Held returns how much is reserved now. It can exceed Size only through the overflow.
func (p *Pool) Held() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.overflow != nil {
		return p.size - p.free + p.overflow.amount
	}
	return p.size - p.free
}

// For returns the way in which an owner draws on the pool. It costs nothing while it is not used.
func (p *Pool) For(owner Owner) Share { return Share{p, owner} }

// tryGrant grants a new request if it fits now, and otherwise forgets it.
func (p *Pool) tryGrant(r *Reservation) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	r.standing = p.ledger.open(r.owner)
	if !p.fits(r) {
		p.ledger.close(r.owner, r.standing)
		return false
	}
	p.grant(r)
	return true
}

// request grants a new request, or else queues it and returns a channel that is closed at the grant.
func (p *Pool) request(r *Reservation) (granted <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	r.standing = p.ledger.open(r.owner)
	if p.canGrant(r) {
		p.grant(r)
		return nil
	}
	r.since = time.Now()
	r.granted = make(chan struct{})
	p.waiting = append(p.waiting, r)
	return r.granted
}

// shrink lowers what a reservation holds. An amount of zero ends it, even if it is still waiting.
func (p *Pool) shrink(r *Reservation, amount int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if amount >= r.amount {
		return
	}
	switch {
	case r == p.overflow:
		r.amount = amount
		if amount == 0 {
			p.overflow = nil
		} else if p.fits(r) {
			p.overflow = nil
			p.grant(r)
		}
	case r.granted != nil:
		p.dequeue(slices.Index(p.waiting, r))
		r.amount = 0
	default:
		p.free += r.amount - amount
		r.standing.add(amount - r.amount)
		r.amount = amount
	}
	if r.amount == 0 {
		p.ledger.close(r.owner, r.standing)
	}
	p.serveWaiting()
}

// fits is the package's rule.
func (p *Pool) fits(r *Reservation) bool { return p.free-r.amount >= r.standing.sumWith(r.amount) }

// canGrant allows the overflow only to an owner that holds less than it asks for. One that
// already has its share of similar requests must wait for those instead.
func (p *Pool) canGrant(r *Reservation) bool {
	return p.fits(r) || p.overflow == nil && r.standing.owner.held < r.amount
}

func (p *Pool) grant(r *Reservation) {
	if !p.fits(r) {
		p.overflow = r
		return
	}
	p.free -= r.amount
	r.standing.add(r.amount)
}

// serveWaiting grants all that it can, beginning with those who hold least and have waited longest.
func (p *Pool) serveWaiting() {
	for {
		next, least := -1, int64(0)
		for i, r := range p.waiting {
			if held := r.standing.sumWith(0); (next < 0 || held < least) && p.canGrant(r) {
				next, least = i, held
			}
		}
		if next < 0 {
			return
		}
		r := p.waiting[next]
		p.grant(r)
		close(r.granted)
		p.dequeue(next)
	}
}

func (p *Pool) dequeue(i int) {
	p.waiting[i].granted = nil
	p.waiting = slices.Delete(p.waiting, i, i+1)
}
