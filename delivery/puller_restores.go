package delivery

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/render"
	"github.com/imaphook/imaphook/internal/background"
)

const (
	// Once maxRestores deliveries wait to be restored, only an account that has fewer than minRestores may add one.
	maxRestores = 1024
	minRestores = 4
	// restoredFor is how long the result of a restore waits for a consumer.
	restoredFor = time.Minute
)

// restores reads messages again from their mail servers, apart from the pulls that have found them
// missing, so that a server which is away holds up no page. The deliveries are not leased meanwhile.
// It is safe for concurrent use.
type restores struct {
	ctx      context.Context
	prepare  func(context.Context, db.Delivery) (render.Prepared, error)
	finished func()

	mu sync.Mutex
	// lines has, by account, the deliveries that wait. A goroutine is restoring the first of each.
	lines   map[int64][]db.Delivery
	waiting int
	results map[int64]restoreResult
}

// preparation is what came of preparing a delivery.
type preparation struct {
	prepared render.Prepared
	err      error
}

type restoreResult struct {
	preparation
	at time.Time
	// attempts is the delivery's count of them. After another, the result may no longer be true.
	attempts int
}

func newRestores(ctx context.Context, prepare func(context.Context, db.Delivery) (render.Prepared, error), finished func()) *restores {
	return &restores{ctx: ctx, prepare: prepare, finished: finished, lines: map[int64][]db.Delivery{}, results: map[int64]restoreResult{}}
}

// begin has a delivery restored, unless its account's line is full.
func (r *restores) begin(d db.Delivery) {
	r.mu.Lock()
	defer r.mu.Unlock()
	line := r.lines[d.Account]
	// A lane that has no delivery in the line could not be passed over.
	if r.isFull(line) && slices.ContainsFunc(line, func(other db.Delivery) bool { return other.Lane == d.Lane }) {
		return
	}
	d.Event = new(*d.Event) // The events that were read with it need not stay in memory.
	r.lines[d.Account] = append(line, d)
	r.waiting++
	if len(line) == 0 {
		go r.work(d)
	}
}

func (r *restores) isFull(line []db.Delivery) bool {
	return r.waiting >= maxRestores && len(line) >= minRestores
}

// work restores the deliveries in an account's line, beginning with d, until none is left.
func (r *restores) work(d db.Delivery) {
	for more := true; more; {
		var p preparation
		p.err = background.Recover(func() (err error) {
			p.prepared, err = r.prepare(r.ctx, d)
			return err
		})
		// Trouble with the store is no fault of the delivery. A later pull begins it again.
		failure := failureOf(p.err)
		counts := failure != interrupted && failure != postponed
		if !counts {
			background.Sleep(r.ctx, storeRetry, nil)
		}
		d, more = r.finish(d, p, counts)
		r.finished()
	}
}

// finish takes the first delivery out of its line, and returns the next.
func (r *restores) finish(d db.Delivery, p preparation, keep bool) (next db.Delivery, more bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if keep {
		r.results[d.ID] = restoreResult{p, time.Now(), d.Attempts}
	}
	r.waiting--
	line := slices.Delete(r.lines[d.Account], 0, 1)
	if len(line) == 0 {
		delete(r.lines, d.Account)
		return next, false
	}
	r.lines[d.Account] = line
	return line[0], true
}

// take returns the result of restoring a delivery, once.
func (r *restores) take(d *db.Delivery) (p preparation, restored bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	result, restored := r.results[d.ID]
	delete(r.results, d.ID)
	return result.preparation, restored && result.attempts == d.Attempts
}

// unready is what a pull must pass over while messages are being read again.
type unready struct {
	// deliveries are the IDs of those that wait to be restored, and accounts are theirs.
	deliveries []int64
	accounts   map[int64]bool
	// fullLanes are those from which an account cannot take any more into its line.
	fullLanes map[accountLane]bool
}

type accountLane struct {
	account int64
	lane    db.Lane
}

// blocks reports whether nothing can be taken from the lane that has this head.
func (u unready) blocks(head db.Head, ordered bool) bool {
	return ordered && u.accounts[head.Account] || u.fullLanes[accountLane{head.Account, head.Lane}]
}

// unready describes one account, or all if its Number is zero. It also forgets the results that nobody has taken.
func (r *restores) unready(only int64) unready {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.results, func(_ int64, result restoreResult) bool { return time.Since(result.at) > restoredFor })
	u := unready{accounts: map[int64]bool{}, fullLanes: map[accountLane]bool{}}
	for account, line := range r.lines {
		if only != 0 && account != only {
			continue
		}
		u.accounts[account] = true
		for i := range line {
			u.deliveries = append(u.deliveries, line[i].ID)
			if r.isFull(line) {
				u.fullLanes[accountLane{account, line[i].Lane}] = true
			}
		}
	}
	return u
}
