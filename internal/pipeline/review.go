package pipeline

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/background"
)

const (
	// reviewGap lets the changes of many accounts, or many of one, share a write.
	reviewGap = 100 * time.Millisecond
	// reviewsAtOnce bounds one write.
	reviewsAtOnce  = 500
	lastSyncPeriod = 15 * time.Second
)

// reviewQueue is the watches whose status has changed or whose time has run out.
// One goroutine reviews them all: it stores their health, sends their account
// events, and raises and clears their webhooks' failures.
type reviewQueue struct {
	mu      sync.Mutex
	due     map[*watch]struct{}
	trigger background.Trigger
	// running is held during a review.
	running sync.Mutex
}

func (r *reviewQueue) request(watches ...*watch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.due == nil {
		r.due = map[*watch]struct{}{}
	}
	for _, w := range watches {
		r.due[w] = struct{}{}
	}
	r.trigger.Fire()
}

func (r *reviewQueue) take() []*watch {
	r.mu.Lock()
	defer r.mu.Unlock()
	watches := slices.Collect(maps.Keys(r.due))
	r.due = nil
	return watches
}

// reviewState is what the reviews of a watch have established.
type reviewState struct {
	// loaded is set while connected, announced and failed agree with the store.
	loaded    bool
	connected bool
	announced event.Type
	// The stored health has this digest, count of messages and last sync.
	storedDigest   uint64
	storedMessages uint32
	storedSync     time.Time

	// failed holds the webhooks that have a failure for the account: true until
	// its outage ends.
	failed map[int64]bool
	// lost says since when each folder that a filter names has been unwatchable.
	lost map[string]time.Time
}

// RunReviews keeps the stored health, account events and failures up to date
// until ctx ends.
func (p *Pipeline) RunReviews(ctx context.Context) {
	lastSyncs := time.NewTicker(lastSyncPeriod)
	defer lastSyncs.Stop()
	for failing := false; ; {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-lastSyncs.C:
			err = p.saveLastSyncs(ctx)
		case <-p.reviews.trigger:
			err = p.reviewDue(ctx)
		}
		gap := reviewGap
		if err != nil && ctx.Err() == nil {
			gap = background.StoreRetry
			if !failing {
				p.opts.Log.Error("cannot store the health of the accounts; trying again", "error", err)
			}
		}
		failing = err != nil
		background.Sleep(ctx, gap, nil)
	}
}

// Flush stores what RunReviews had yet to, once that has returned.
func (p *Pipeline) Flush(ctx context.Context) error {
	return errors.Join(p.reviewDue(ctx), p.saveLastSyncs(ctx))
}

func (p *Pipeline) reviewDue(ctx context.Context) (failure error) {
	for watches := range slices.Chunk(p.reviews.take(), reviewsAtOnce) {
		if failure == nil {
			failure = p.review(ctx, watches)
		}
		if failure != nil {
			for _, w := range watches {
				w.loaded = false
			}
			p.reviews.request(watches...)
		}
	}
	return failure
}

func (p *Pipeline) review(ctx context.Context, watches []*watch) error {
	p.reviews.running.Lock()
	defer p.reviews.running.Unlock()
	p.opts.Reviews.Begin(time.Now())
	defer p.opts.Reviews.End()
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()

	watches = slices.DeleteFunc(slices.Clone(watches), func(w *watch) bool { return w.hasEnded() || !w.watcher.Status().Ready })
	if err := p.loadState(ctx, watches); err != nil {
		return err
	}
	var (
		changes  []db.CheckupChange
		failures []failureChange
	)
	for _, w := range watches {
		status := w.watcher.Status()
		down := w.outage(status)
		if change, changed := p.checkup(w, status, down); changed {
			changes = append(changes, change)
		}
		failures = append(failures, p.checkWebhooks(w, status, down)...)
	}
	if err := p.announce(ctx, changes); err != nil {
		return err
	}
	return p.saveFailures(ctx, failures)
}

// loadState reads what was announced of accounts before, so that it is not again.
func (p *Pipeline) loadState(ctx context.Context, watches []*watch) error {
	unknown := map[int64]*watch{}
	for _, w := range watches {
		if !w.loaded {
			unknown[w.row.Number] = w
		}
	}
	if len(unknown) == 0 {
		return nil
	}
	checkups, err := p.opts.Store.Checkups(ctx, slices.Collect(maps.Keys(unknown)))
	if err != nil {
		return err
	}
	failures, err := p.opts.Store.Failures(ctx, 0)
	if err != nil {
		return err
	}
	for number, w := range unknown {
		c := checkups[number]
		w.loaded, w.connected, w.announced, w.storedSync = true, c.Connected, c.Announced, c.LastSync
		w.storedDigest, w.failed = 0, nil
	}
	for _, f := range failures {
		if w := unknown[f.Account]; w != nil {
			w.mark(f.Webhook)
		}
	}
	return nil
}
