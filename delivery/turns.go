package delivery

import (
	"cmp"
	"container/heap"
	"iter"
	"maps"
	"time"

	"github.com/imaphook/imaphook/db"
)

const (
	// Every turnsPerOldest-th turn ignores lanes, so that one account's new mail cannot
	// keep another's retries and history waiting for ever.
	turnsPerOldest = 8
	// forgetEvery is how often a busy endpoint forgets its idle accounts.
	forgetEvery = time.Minute
)

// turns keeps an endpoint's accounts, and says which of those that have work is next. That is the
// one with the fewest jobs running. Among equals, one whose work has only just become due goes
// first, then the one in the first lane, and then the one that has waited longest.
type turns struct {
	accounts map[int64]*account
	// lines hold the accounts that have work. It is nil while there are no accounts.
	lines *[standingCount * standing(laneCount)]line
	// tickets numbers the accounts as they go to the back, and given counts the turns.
	tickets, given uint64
	// kept is how many accounts were left when the idle ones were last forgotten.
	kept     int
	forgetAt time.Time
}

// turn is an account's position in turns.
type turn struct {
	// line is nil if the account has no work. lane is that of its next job.
	line  *line
	index int
	lane  db.Lane
	// fresh is set if the account has had no turn since it got this work.
	fresh bool
	// ticket and since say when it last had a turn, or began to wait for one.
	ticket uint64
	since  time.Time
}

// open returns an account, which it adds if necessary.
func (t *turns) open(number int64, id string) *account {
	if t.accounts == nil {
		t.accounts = map[int64]*account{}
		t.lines = new([standingCount * standing(laneCount)]line)
	}
	if t.accounts[number] == nil {
		t.accounts[number] = &account{number: number, id: id}
	}
	return t.accounts[number]
}

// update must be called whenever an account's buffers, share or turn have changed.
func (t *turns) update(a *account, now time.Time) {
	waited := a.turn.line != nil
	if waited {
		heap.Remove(a.turn.line, a.turn.index)
		a.turn.line = nil
	}
	index, hasWork := a.next(true)
	if !hasWork {
		a.share.noteNoWork()
		return
	}
	if !waited {
		t.moveToBack(a, now)
	}
	a.turn.lane = a.buffers[index].lane
	a.turn.line = &t.lines[int(a.share.standing())*int(laneCount)+int(a.turn.lane)]
	heap.Push(a.turn.line, a)
}

// give notes that an account has had its turn.
func (t *turns) give(a *account, now time.Time) {
	t.given++
	a.turn.fresh = false
	t.moveToBack(a, now)
	t.update(a, now)
}

func (t *turns) moveToBack(a *account, now time.Time) {
	t.tickets++
	a.turn.ticket = t.tickets
	a.turn.since = now
}

// first returns the account that is next, of those that are eligible, or nil. It asks
// only about the first of each standing and lane.
func (t *turns) first(eligible func(*account) bool) (best *account) {
	order := byTurn
	if t.given%turnsPerOldest == turnsPerOldest-1 {
		order = byWait
	}
	for _, l := range t.allLines() {
		if len(l) > 0 && (best == nil || order(l[0], best) < 0) && eligible(l[0]) {
			best = l[0]
		}
	}
	return best
}

// firstToProbe is first for a receiver that is down.
func (t *turns) firstToProbe(eligible func(*account) bool) (best *account) {
	for a := range t.waiting() {
		if eligible(a) && (best == nil || byPromise(a, best) < 0) {
			best = a
		}
	}
	return best
}

// upcoming returns up to n other accounts whose turns will probably come soon after this one's, and
// whose next job is from the buffer with this index. Either all of them are failing or none, as it is.
func (t *turns) upcoming(after *account, index db.Lane, n int) (found []*account) {
	collect := func(l *line) {
		for _, a := range l.front(n - len(found)) {
			if next, _ := a.next(true); next == index && a != after && a.share.failing == after.share.failing {
				found = append(found, a)
			}
		}
	}
	collect(after.turn.line)
	for i := range t.lines {
		if l := &t.lines[i]; l != after.turn.line {
			collect(l)
		}
	}
	return found
}

func (t *turns) allLines() []line {
	if t.lines == nil {
		return nil
	}
	return t.lines[:]
}

// waiting yields the accounts that have work, in no order. They must not be updated meanwhile.
func (t *turns) waiting() iter.Seq[*account] {
	return func(yield func(*account) bool) {
		for _, l := range t.allLines() {
			for _, a := range l {
				if !yield(a) {
					return
				}
			}
		}
	}
}

func (t *turns) countWaiting() (n int) {
	for _, l := range t.allLines() {
		n += len(l)
	}
	return n
}

// forgetIdle forgets the idle accounts from time to time, and at once if the endpoint is at rest.
func (t *turns) forgetIdle(atRest bool, clock *clock, now time.Time) {
	if t.accounts == nil {
		return
	}
	if !now.Before(t.forgetAt) || atRest && len(t.accounts) > t.kept {
		maps.DeleteFunc(t.accounts, func(_ int64, a *account) bool { return a.isIdle(now) })
		t.kept = len(t.accounts)
		t.forgetAt = now.Add(forgetEvery)
	}
	if len(t.accounts) == 0 {
		t.accounts = nil
		t.lines = nil
		return
	}
	clock.wakeBy(t.forgetAt, now)
}

func byTurn(a, b *account) int {
	return cmp.Or(cmp.Compare(a.share.jobs, b.share.jobs), falseFirst(!a.turn.fresh, !b.turn.fresh),
		cmp.Compare(a.turn.lane, b.turn.lane), cmp.Compare(a.turn.ticket, b.turn.ticket))
}

// byWait is byTurn without regard to the lanes of accounts that have had a turn.
func byWait(a, b *account) int {
	if a.turn.fresh || b.turn.fresh {
		return byTurn(a, b)
	}
	return cmp.Or(cmp.Compare(a.share.jobs, b.share.jobs), cmp.Compare(a.turn.ticket, b.turn.ticket))
}

// byPromise orders accounts for a probe. The receiver may only hang on some accounts' mail, so those that
// are not failing come first, and of those the latest to get work. Retries come after other deliveries.
func byPromise(a, b *account) int {
	onlyRetries := func(a *account) bool {
		index, _ := a.nextProbe()
		return a.buffers[index].lane == db.LaneRetried
	}
	order := cmp.Or(falseFirst(a.share.failing, b.share.failing), falseFirst(onlyRetries(a), onlyRetries(b)))
	if a.share.failing {
		return cmp.Or(order, byWait(a, b))
	}
	return cmp.Or(order, cmp.Compare(a.share.jobs, b.share.jobs), cmp.Compare(b.turn.ticket, a.turn.ticket))
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}
