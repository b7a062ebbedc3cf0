// Package pipeline runs a watcher for each account and a queue for each webhook
// that this node holds. It stores what watchers find together with the deliveries
// that it causes, and keeps each account's stored health and events up to date.
//
// An account has at most one watcher and a webhook one queue: the old one ends before
// the new one starts. Mail is stored only together with its deliveries. If the store
// fails, a watcher's position stays where it was, and account events are tried again. A
// watcher or queue that ends without being told to is logged, reported and started again.
//
// [Pipeline] follows the catalog and the leases, and decides what runs. [Watchers] and
// [Queues] hold what is running. [Reviewer] turns the watchers' statuses into stored
// health, account events and failures of webhooks. [Retention] removes old data,
// and [Erasures] that of erased accounts. [Requests] looks after the actions that applications wait for.
//
// A pipeline that is told of no changes runs nothing. A command uses one like that to
// read mail and to render callbacks.
package pipeline

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/incident"
	"github.com/imaphook/imaphook/internal/routing"
)

// Options is what a pipeline works with. All of it but Budget, Signal and Once is required.
type Options struct {
	Store   *db.Store
	Sender  *delivery.Sender
	Catalog *catalog.Catalog
	Log     *slog.Logger
	// Budget bounds the mail that watchers and queues hold.
	Budget *budget.Budget
	// Signal tells the other nodes of work for what this one does not hold.
	Signal func(db.Topic, int64)
	// Report encodes an account's health for the store.
	Report func(a *catalog.Account, status imapwatch.Status, onsets catalog.Onsets) string
	// Found is given the events that have been stored, and Attempted each request
	// to a receiver. Neither may block.
	Found     func([]db.Entry)
	Attempted func(delivery.Attempt)
	// Commits and Reviews are told when a commit or a review begins and ends.
	Commits, Reviews Tracker
	// Once makes the pipeline of a single run, whose watchers work only within RunOnce.
	Once bool
}

// Tracker is told when one kind of work begins and ends, so that it can detect a stall.
type Tracker interface {
	Begin(time.Time)
	End()
}

// Pipeline decides which watchers and queues run, and has its parts start and stop
// them. It is safe for concurrent use.
type Pipeline struct {
	Watchers *Watchers
	Queues   *Queues
	// QueueFactory makes the queues that run, and those that only render or test.
	QueueFactory *QueueFactory
	Reviewer     *Reviewer
	Requests     *Requests
	// MailChanges wakes those who wait for the indexed mail of an account to change, on any node.
	MailChanges *background.Notifier
	// NewEvents wakes those who wait for an account's events to be logged, on any node.
	NewEvents *background.Notifier

	store   *db.Store
	catalog *catalog.Catalog
	log     *slog.Logger
	routes  *routing.Table
	routed  *inFlight
	// ctx ends every watcher and queue.
	ctx context.Context

	// changing is held to start or stop anything, and guards the fields below.
	changing  sync.Mutex
	assigned  *assignments
	interests routing.Interests
	// stopsPending is set while an account.stopped has failed to be stored.
	stopsPending bool
}

// New returns a pipeline that runs nothing until its Subscriber is told of a
// change, and nothing after ctx ends.
func New(ctx context.Context, opts Options) *Pipeline {
	if opts.Signal == nil {
		opts.Signal = func(db.Topic, int64) {}
	}
	routes := new(routing.Table)
	pending := newPendingReviews()
	queues := newQueues(opts)
	mailChanges, newEvents := new(background.Notifier), new(background.Notifier)
	events := &eventWriter{
		store: opts.Store, routes: routes, commits: opts.Commits, log: opts.Log, wake: queues.wakeFor, found: opts.Found,
		mailChanged: func(account int64) {
			mailChanges.Notify(account)
			opts.Signal(db.MailChanged, account)
		},
		logged: func(account int64) {
			newEvents.Notify(account)
			opts.Signal(db.EventsLogged, account)
		},
	}
	watchers := newWatchers(opts, routes, events, pending)
	return &Pipeline{
		MailChanges:  mailChanges,
		NewEvents:    newEvents,
		Watchers:     watchers,
		Queues:       queues,
		QueueFactory: newQueueFactory(opts, watchers),
		Reviewer: &Reviewer{
			store: opts.Store, log: opts.Log, report: opts.Report, tracker: opts.Reviews,
			routes: routes, events: events, pending: pending, watches: watchers.all,
			incidents: incident.NewRecorder(opts.Store, opts.Log, queues.Refresh),
		},
		Requests: &Requests{store: opts.Store, catalog: opts.Catalog, log: opts.Log, watchers: watchers, events: events},
		store:    opts.Store, catalog: opts.Catalog, log: opts.Log, routes: routes, routed: &events.routed, ctx: ctx,
		assigned: newAssignments(opts.Store.Shared()),
	}
}

// Subscriber returns what the pipeline needs to be told by its catalog.
func (p *Pipeline) Subscriber() catalog.Subscriber {
	return catalog.Subscriber{Changed: p.apply, Switched: p.Queues.Refresh, OutboxChanged: p.followOutbox}
}

// apply restarts what has changed. Watchers stop before their webhooks are removed and
// start after new webhooks are added, so that no mail is stored without its deliveries.
func (p *Pipeline) apply(ctx context.Context, change catalog.Change) {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.QueueFactory.erased.note(change.Accounts)
	accounts, webhooks := p.assigned.update(change)
	p.Watchers.stop(accounts, p.assigned)
	p.reroute(change.Webhooks)
	if slices.ContainsFunc(change.Webhooks, isNewSubscription) {
		// Each event is then either routed to the subscription, or in the log that is replayed to it.
		p.routed.drain()
	}
	if p.interests == nil {
		p.tryLoadInterests(ctx) // The first watchers need them for the mail that came while no daemon ran.
	}
	p.Watchers.reconcile(p.ctx, accounts, p.assigned)
	p.Queues.reconcile(p.ctx, webhooks, p.assigned, p.QueueFactory)
	if err := p.Reviewer.announceStops(ctx, p.assigned.stopped(accounts)); err != nil {
		p.stopsPending = true
	}
}

func isNewSubscription(u catalog.Update[*catalog.Webhook]) bool {
	return u.New != nil && u.New.Term != nil && (u.Old == nil || u.Old.Number != u.New.Number)
}

// reroute puts changed webhooks into the routing table, and tells the watchers of
// their accounts.
func (p *Pipeline) reroute(updates []catalog.Update[*catalog.Webhook]) {
	accountIDs := map[string]bool{}
	for _, u := range updates {
		p.routes.Replace(u.Old, u.New)
		for _, w := range [...]*catalog.Webhook{u.Old, u.New} {
			if w.Defined() {
				accountIDs[w.Def.Account] = true
			}
		}
	}
	p.needsChanged(accountIDs)
}

// needsChanged tells the watchers of some accounts what is now asked of them. The id "" stands for all.
func (p *Pipeline) needsChanged(accountIDs map[string]bool) {
	if accountIDs[""] {
		p.Watchers.webhooksChanged(p.Watchers.all())
		return
	}
	var affected []*watch
	for id := range accountIDs {
		if a := p.catalog.Accounts.ByID(id); a != nil {
			if w := p.Watchers.get(a.Number); w != nil {
				affected = append(affected, w)
			}
		}
	}
	p.Watchers.webhooksChanged(affected)
}

func (p *Pipeline) followOutbox(ctx context.Context) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if err := errors.Join(p.loadInterests(ctx), p.Queues.followOutbox(ctx)); err != nil {
		return err
	}
	// A command that acknowledges pulled items may have left actions.
	owing, err := p.store.ActionLog().Owing(ctx)
	for _, account := range owing {
		if w := p.Watchers.get(account); w != nil {
			w.watcher.Act()
		}
	}
	return err
}

// Hold starts and stops watchers or queues, so that those that run are the ones
// leased. On a store that is not shared, everything runs without it.
func (p *Pipeline) Hold(kind db.Kind, leases map[int64]db.Lease) {
	p.changing.Lock()
	defer p.changing.Unlock()
	numbers := p.assigned.setLeases(kind, leases)
	if kind == db.AccountKind {
		p.Watchers.reconcile(p.ctx, numbers, p.assigned)
	} else {
		p.Queues.reconcile(p.ctx, numbers, p.assigned, p.QueueFactory)
	}
}

// Sync asks whichever node watches an account to compare all its folders now.
// Outside a daemon it does nothing.
func (p *Pipeline) Sync(id string) error {
	a, err := p.catalog.Accounts.Defined(id)
	if err != nil {
		return err
	}
	p.Watchers.sync(a.Number)
	return nil
}

// Heard acts on a signal from another node. It does not block.
func (p *Pipeline) Heard(s db.Signal) {
	switch s.Topic {
	case db.Enqueued:
		p.Queues.wake(s.Number)
	case db.SyncWanted:
		if w := p.Watchers.get(s.Number); w != nil {
			w.watcher.Sync()
		}
	case db.ActionsOwed:
		if w := p.Watchers.get(s.Number); w != nil {
			w.watcher.Act()
		}
	case db.MailChanged:
		p.MailChanges.Notify(s.Number)
	case db.EventsLogged:
		p.NewEvents.Notify(s.Number)
	case db.Listening:
		p.NewEvents.NotifyAll()
		p.Queues.pollSoon()
		p.MailChanges.NotifyAll()
	}
}

// RetryStops stores any account.stopped that could not be stored when it was due. It
// first waits for whatever is starting or stopping.
func (p *Pipeline) RetryStops(ctx context.Context) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if !p.stopsPending {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()
	err := p.Reviewer.announceStops(ctx, p.assigned.stopped(p.assigned.accountNumbers()))
	p.stopsPending = err != nil
	return err
}

// Stop waits for the watchers and queues, once the context of New has ended.
func (p *Pipeline) Stop() {
	p.changing.Lock()
	defer p.changing.Unlock()
	p.Watchers.stopAll()
	p.Queues.stopAll()
}
