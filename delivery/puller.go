package delivery

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/render"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
)

// Puller hands the deliveries of a webhook that has Pull to consumers, under leases that are stored. Any
// number of Pullers, in any processes, may serve one webhook. It is safe for concurrent use, and never waits for mail.
type Puller struct {
	queue     db.PullQueue
	renderer  *render.Renderer
	receipts  receiptKey
	restores  *restores
	retries   retrySchedule
	ordered   bool
	memory    budget.Share
	withdrawn func(*db.Delivery) bool
	changed   func()
	webhook   string
	log       *slog.Logger
	observe   func(Attempt)

	// choosing is held from choosing deliveries until they are leased, so that the consumers of one
	// process do not choose the same ones. It also guards turns.
	choosing sync.Mutex
	turns    pullTurns
}

// PullerOptions is what a Puller needs beside the options of its Queue.
type PullerOptions struct {
	// Changed is called when a delivery or a failure notification may have become due. It must not block.
	Changed func()
	// Announce tells the daemons of each change through the store, for a process in which Changed cannot reach them.
	Announce bool
}

// NewPuller returns a Puller for the queue's webhook. The queue need not be running. The messages
// that the Puller reads again from their mail servers are read until ctx ends.
func (q *Queue) NewPuller(ctx context.Context, opts PullerOptions) *Puller {
	w, store, number := q.opts.Webhook, q.opts.Store, q.opts.Row.Number
	p := &Puller{
		queue: db.PullQueue{
			Store: store, Webhook: number, Announce: opts.Announce,
			Actions: db.Actions{AfterDelivery: w.AfterDelivery, AfterFailure: w.AfterFailure, Owed: q.opts.ActionsOwed},
		},
		renderer:  q.renderer,
		receipts:  newReceiptKey(store, number),
		restores:  newRestores(ctx, q.renderer.Prepare, opts.Changed),
		retries:   newRetrySchedule(w, q.opts.Retention),
		ordered:   w.Ordered,
		withdrawn: q.opts.Withdrawn,
		changed:   opts.Changed,
		webhook:   w.ID,
		log:       q.opts.Log.With("webhook", w.ID),
		observe:   q.opts.Observe,
		turns:     pullTurns{outbox: store.Lazy(), webhook: number, ordered: w.Ordered},
	}
	if w.FailureURL != "" {
		p.queue.NoticeOfDeath = noticeOfDeath
	}
	if q.opts.Budget != nil {
		p.memory = q.opts.Budget.Requests.For(budget.Owner{Account: w.Account, Part: budget.Pulling, Webhook: w.ID})
	}
	return p
}

// PullLimits says what one consumer takes.
type PullLimits struct {
	// Max is the most items, and Lease is for how long the consumer has them. Both must be positive.
	Max   int
	Lease time.Duration
	// Account, unless zero, is the Number of the only account whose deliveries it takes.
	Account int64
}

// Pull leases a page of what is due now. The caller must Close the page, and ctx must last until then.
func (p *Puller) Pull(ctx context.Context, limits PullLimits) (*Page, error) {
	for {
		page, retry, err := p.tryPull(ctx, limits)
		if err != nil {
			page.Close()
			return nil, err
		}
		if len(page.Items) > 0 || !retry {
			return page, nil
		}
		page.Close()
	}
}

// tryPull always returns a page. retry says that, if it is empty, other deliveries may be due.
func (p *Puller) tryPull(ctx context.Context, limits PullLimits) (page *Page, retry bool, err error) {
	page = new(Page)
	if err := page.reserve(ctx, p.memory); err != nil {
		return page, false, err
	}
	defer page.shrink()
	l, retry, err := p.lease(ctx, limits, page)
	if err != nil || len(l.members) == 0 {
		return page, retry, err
	}
	retry, err = p.fill(ctx, page, &l, limits.Lease)
	return page, retry, err
}

// candidate is a due delivery, with what came of preparing it.
type candidate struct {
	db.Delivery
	preparation
}

// pageLease is the lease on the deliveries of one page, while their bodies are made.
type pageLease struct {
	db.PullLease
	members []candidate
	// taken is by this process's clock.
	taken time.Time
}

func (l *pageLease) receipt(c *candidate) db.Receipt {
	return db.Receipt{Delivery: c.ID, Lease: l.Lease}
}

// lease chooses deliveries and leases them. It notes in the page why there may be none.
func (p *Puller) lease(ctx context.Context, limits PullLimits, page *Page) (l pageLease, retry bool, err error) {
	p.choosing.Lock()
	defer p.choosing.Unlock()
	state, err := p.settledState(ctx)
	if err != nil || state.Stopped {
		page.Paused = state.Stopped
		return l, false, err
	}
	unready := p.restores.unready(limits.Account)
	page.Preparing = len(unready.deliveries) > 0
	due, next, err := p.turns.choose(ctx, limits, unready, state.Now)
	if !next.IsZero() {
		page.NextDue = next.Sub(state.Now)
	}
	if err != nil || len(due) == 0 {
		return l, false, err
	}
	candidates, err := p.prepare(ctx, due)
	if err != nil || len(candidates) == 0 {
		return l, true, err
	}
	ids := make([]int64, len(candidates))
	for i := range candidates {
		ids[i] = candidates[i].ID
	}
	lasting, cancel := outliving(ctx)
	defer cancel()
	l.taken = time.Now()
	if l.PullLease, err = p.queue.Lease(lasting, ids, max(limits.Lease, renderingLease)); err != nil {
		return l, false, err
	}
	for _, c := range candidates {
		if _, leased := l.Tries[c.ID]; leased { // Another process may have been first.
			l.members = append(l.members, c)
			p.turns.last = c.Account
		}
	}
	return l, true, nil
}

// outliving returns the context for a write that must not be left in doubt because its consumer has gone.
func outliving(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), background.StoreTimeout)
}

// settledState returns the queue's state once its deliveries can be chosen from.
func (p *Puller) settledState(ctx context.Context) (db.PullState, error) {
	for {
		state, err := p.queue.State(ctx)
		switch {
		case err != nil:
		case state.Overdue:
			err = p.ExpireLeases(ctx)
		case p.ordered && !state.Ordered:
			err = p.queue.Order(ctx)
		default:
			return state, nil
		}
		if err != nil {
			return state, err
		}
	}
}

// prepare returns as many of some deliveries as are likely to fit in a page. It leaves out those
// whose messages must be read again, and has that begun.
func (p *Puller) prepare(ctx context.Context, due []db.Delivery) (candidates []candidate, err error) {
	var size int64
	for _, d := range due {
		d.Batch = 0 // It may have been in one while the webhook had a callback URL.
		c, restored := candidate{Delivery: d}, false
		if c.preparation, restored = p.restores.take(&d); !restored {
			c.prepared, c.err = p.renderer.PrepareStored(ctx, d)
		}
		if errors.Is(c.err, render.ErrNotStored) {
			p.restores.begin(d)
			continue
		}
		if failureOf(c.err) == interrupted {
			return nil, c.err
		}
		size += p.renderer.LikelySize(&d, c.prepared)
		if size > maxPageBytes && len(candidates) > 0 {
			break
		}
		candidates = append(candidates, c)
	}
	return candidates, nil
}
