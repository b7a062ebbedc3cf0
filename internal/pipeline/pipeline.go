// Package pipeline runs a watcher for each account and a queue for each webhook
// that this node holds. It stores what watchers find together with the
// deliveries that it causes, announces how accounts are doing, and raises and
// clears the failures of their webhooks.
//
// An account has at most one watcher and a webhook one queue: the old one ends
// before the new one starts. No mail is stored unrouted. If the store fails, a
// watcher's position stays where it was, and announcements are tried again. A watcher
// or queue that ends without being told to is logged, reported and started again.
//
// A pipeline that is given no changes runs nothing. A command uses such a one to
// read mail, send tests and missed mail, and replay.
package pipeline

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/routing"
)

// Options is what a pipeline works with. All of it but Budget and Signal is required.
type Options struct {
	Store   *db.Store
	Sender  *delivery.Sender
	Catalog *catalog.Catalog
	Log     *slog.Logger
	// Budget bounds the mail that watchers and queues hold.
	Budget *budget.Budget
	// Signal tells the other nodes of work for what this one does not hold.
	Signal func(db.Topic, int64)
	// Report puts how an account is doing into the form that is stored.
	Report func(a *catalog.Account, status imapwatch.Status, troubledSince time.Time) string
	// Found is given the events that have been stored, and Attempted each request
	// to a receiver. Neither may block.
	Found     func([]db.Entry)
	Attempted func(delivery.Attempt)
	// Commits and Reviews are told when a commit or a review begins and ends.
	Commits, Reviews Tracker
}

// Tracker follows one kind of work.
type Tracker interface {
	Begin(time.Time)
	End()
}

// Pipeline runs watchers and queues. It is safe for concurrent use.
type Pipeline struct {
	opts Options
	// ctx ends every watcher and queue.
	ctx     context.Context
	pool    *imapwatch.Pool
	routes  routing.Table
	reviews reviewQueue
	// unready counts the watchers that are not yet Ready.
	unready atomic.Int64

	// changing is held to start or stop anything, and guards this group. What
	// runs is what is both defined and, on a shared store, leased.
	changing sync.Mutex
	accounts map[int64]*catalog.Account
	webhooks map[int64]*catalog.Webhook
	leases   [2]map[int64]db.Lease
	// switches is the last reading of the store's Switches.
	switches map[int64]int64
	// stopsOwed is set while an account.stopped is yet to be stored.
	stopsOwed bool

	// mu guards these maps, whose keys are Numbers.
	mu      sync.RWMutex
	watches map[int64]*watch
	queues  map[int64]*queue
	readers map[int64]reader

	// supervisors know which watchers and which queues have ended unasked, by db.Kind.
	supervisors [2]background.Supervisor

	toPoll background.Trigger
	// sends has a place for each call of SendMissed.
	sends chan struct{}
}

// New returns a pipeline that runs nothing until its Subscriber is told of a
// change, and nothing after ctx ends.
func New(ctx context.Context, opts Options) *Pipeline {
	if opts.Signal == nil {
		opts.Signal = func(db.Topic, int64) {}
	}
	return &Pipeline{
		opts: opts, ctx: ctx, pool: imapwatch.NewPool(), toPoll: background.NewTrigger(), sends: make(chan struct{}, sendsAtOnce),
		reviews:  reviewQueue{trigger: background.NewTrigger()},
		accounts: map[int64]*catalog.Account{}, webhooks: map[int64]*catalog.Webhook{},
		watches: map[int64]*watch{}, queues: map[int64]*queue{}, readers: map[int64]reader{},
	}
}

// Subscriber returns what the pipeline needs to be told by its catalog.
func (p *Pipeline) Subscriber() catalog.Subscriber {
	return catalog.Subscriber{Changed: p.apply, Switched: p.refreshQueue, OutboxChanged: p.refreshQueues}
}

// apply restarts what has changed. Watchers end before their webhooks go and
// start after theirs have come, so that no mail passes unrouted.
func (p *Pipeline) apply(ctx context.Context, change catalog.Change) {
	p.changing.Lock()
	defer p.changing.Unlock()
	accounts := record(p.accounts, change.Accounts, func(a *catalog.Account) int64 { return a.Number })
	webhooks := record(p.webhooks, change.Webhooks, func(w *catalog.Webhook) int64 { return w.Number })
	p.stopWatches(accounts)
	rerouted := map[string]bool{}
	for _, u := range change.Webhooks {
		p.routes.Replace(u.Old, u.New)
		for _, w := range [...]*catalog.Webhook{u.Old, u.New} {
			if w.Defined() {
				rerouted[w.Def.Account] = true
			}
		}
	}
	p.renewNeeds(rerouted)
	p.reconcileWatches(accounts)
	p.reconcileQueues(webhooks)
	if err := p.announceStops(ctx, accounts); err != nil {
		p.stopsOwed = true
	}
}

// record makes updates to a map by Number, and returns the Numbers concerned.
func record[T any](known map[int64]*T, updates []catalog.Update[*T], number func(*T) int64) (numbers []int64) {
	for _, u := range updates {
		if u.Old != nil {
			numbers = append(numbers, number(u.Old))
			delete(known, number(u.Old))
		}
		if u.New != nil {
			numbers = append(numbers, number(u.New))
			known[number(u.New)] = u.New
		}
	}
	return slices.Compact(numbers)
}

// Hold starts and stops watchers or queues, so that those that run are the ones
// leased. On a store that is not shared, everything runs without it.
func (p *Pipeline) Hold(kind db.Kind, leases map[int64]db.Lease) {
	p.changing.Lock()
	defer p.changing.Unlock()
	numbers := slices.AppendSeq(slices.Collect(maps.Keys(leases)), maps.Keys(p.leases[kind]))
	slices.Sort(numbers)
	p.leases[kind] = leases
	if kind == db.AccountKind {
		p.reconcileWatches(slices.Compact(numbers))
	} else {
		p.reconcileQueues(slices.Compact(numbers))
	}
}

// held reports whether an account or webhook is this node's to run, and returns
// it under its lease.
func (p *Pipeline) held(kind db.Kind, r db.Registration) (db.Registration, bool) {
	if !p.opts.Store.Shared() {
		return r, true
	}
	lease, held := p.leases[kind][r.Number]
	return r.Under(lease), held && r.Dormant.IsZero()
}

// Heard acts on a signal from another node. It does not block.
func (p *Pipeline) Heard(s db.Signal) {
	switch s.Topic {
	case db.Enqueued:
		p.wakeQueue(s.Number)
	case db.SyncWanted:
		if w := p.watchOf(s.Number); w != nil {
			w.watcher.Sync()
		}
	case db.ActionsOwed:
		if w := p.watchOf(s.Number); w != nil {
			w.watcher.Act()
		}
	case db.Listening:
		p.toPoll.Fire()
	}
}

// Stop waits for the watchers and queues, once the context of New has ended.
func (p *Pipeline) Stop() {
	p.changing.Lock()
	defer p.changing.Unlock()
	for _, w := range p.allWatches() {
		p.endWatch(w)
	}
	for _, q := range p.allQueues() {
		q.task.Stop()
	}
}
