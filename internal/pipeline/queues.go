package pipeline

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/background"
)

// Queues holds the queues that this node runs. Its exported methods are safe for
// concurrent use. Calls that start or stop queues, and followOutbox, must be made one
// at a time.
type Queues struct {
	store  *db.Store
	log    *slog.Logger
	signal func(db.Topic, int64)

	supervisor background.Supervisor
	pollNow    background.Trigger
	// switches is the store's Switches as followOutbox last read them.
	switches map[int64]int64
	// leaving counts the queues of purged webhooks that have yet to end.
	leaving sync.WaitGroup

	// mu guards running, whose keys are the Numbers of webhooks.
	mu      sync.RWMutex
	running map[int64]*runningQueue
}

type runningQueue struct {
	queueSpec
	queue *delivery.Queue
	task  *background.Task
}

func newQueues(opts Options) *Queues {
	return &Queues{store: opts.Store, log: opts.Log, signal: opts.Signal, pollNow: background.NewTrigger(), running: map[int64]*runningQueue{}}
}

// get returns nil if this node does not run the webhook's queue.
func (qs *Queues) get(webhook int64) *runningQueue {
	qs.mu.RLock()
	defer qs.mu.RUnlock()
	return qs.running[webhook]
}

// Queue returns a webhook's queue, or nil if this node does not run it.
func (qs *Queues) Queue(webhook int64) *delivery.Queue {
	if q := qs.get(webhook); q != nil {
		return q.queue
	}
	return nil
}

// Count returns how many queues this node runs.
func (qs *Queues) Count() int {
	qs.mu.RLock()
	defer qs.mu.RUnlock()
	return len(qs.running)
}

// Outages returns the outages of the receivers of this node's queues, by the Number
// of their webhook.
func (qs *Queues) Outages() map[int64]delivery.Outage {
	qs.mu.RLock()
	defer qs.mu.RUnlock()
	outages := map[int64]delivery.Outage{}
	for number, q := range qs.running {
		if o, down := q.queue.Outage(); down {
			outages[number] = o
		}
	}
	return outages
}

// Restarts returns the queues that have had to be started again lately, by Number.
func (qs *Queues) Restarts() map[int64]background.Restart { return qs.supervisor.Restarts() }

// reconcile starts, restarts and stops the queues of these webhooks, so that they match
// the assignments. Queues stop concurrently. Those that it starts end with ctx.
func (qs *Queues) reconcile(ctx context.Context, webhooks []int64, assigned *assignments, factory *QueueFactory) {
	var (
		toStop  []*runningQueue
		toStart []queueSpec
	)
	for _, number := range webhooks {
		spec, wanted := assigned.queueSpec(number)
		q := qs.get(number)
		// A restart waits for the requests in flight, and so would the deletion of an account whose receiver hangs.
		if wanted && q != nil && q.row == spec.row && q.webhook.SendsLike(spec.webhook) {
			continue
		}
		if wanted {
			toStart = append(toStart, spec)
		}
		if q != nil {
			q.task.Cancel()
			toStop = append(toStop, q)
		}
	}
	for _, q := range toStop {
		number := q.row.Number
		_, wanted := assigned.queueSpec(number)
		if assigned.webhooks[number] != nil {
			qs.await(q, wanted)
		} else {
			// No other queue will follow that of a purged webhook, so nothing need wait for its requests.
			qs.leaving.Go(func() { qs.await(q, false) })
		}
		qs.mu.Lock()
		delete(qs.running, number)
		qs.mu.Unlock()
	}
	for _, spec := range toStart {
		qs.start(ctx, spec, factory)
	}
}

// await waits for a queue that has been told to end. Its fault is dropped unless another will replace it.
func (qs *Queues) await(q *runningQueue, replaced bool) {
	q.task.Stop()
	qs.supervisor.Forget(q.row.Number)
	if !replaced {
		qs.store.ForgetFault(db.WebhookKind, q.row.Number)
	}
}

func (qs *Queues) start(ctx context.Context, spec queueSpec, factory *QueueFactory) {
	q := &runningQueue{queueSpec: spec, queue: factory.build(spec)}
	qs.mu.Lock()
	qs.running[spec.row.Number] = q
	qs.mu.Unlock()
	q.task = qs.supervisor.Start(ctx, spec.row.Number, q.queue.Run)
}

// restart replaces a queue that has ended by a new one that writes as row.
func (qs *Queues) restart(ctx context.Context, row db.Webhook, factory *QueueFactory) {
	qs.supervisor.Restarting(row.Number)
	old := qs.get(row.Number)
	old.task.Stop()
	qs.start(ctx, queueSpec{old.webhook, row}, factory)
}

func (qs *Queues) stopAll() {
	qs.mu.RLock()
	all := slices.Collect(maps.Values(qs.running))
	qs.mu.RUnlock()
	for _, q := range all {
		q.task.Stop()
	}
	qs.leaving.Wait()
}

// wakeFor wakes the queues that these entries are routed to, on whichever node.
func (qs *Queues) wakeFor(entries []db.Entry) {
	qs.mu.RLock()
	defer qs.mu.RUnlock()
	for i := range entries {
		for _, route := range entries[i].Routes {
			if q := qs.running[route.Webhook]; q != nil {
				q.queue.Wake()
			} else {
				qs.signal(db.Enqueued, route.Webhook)
			}
		}
	}
}

// wake wakes a webhook's queue if this node runs it.
func (qs *Queues) wake(webhook int64) {
	if q := qs.get(webhook); q != nil {
		q.queue.Wake()
	}
}

// Refresh makes a webhook's queue, on whichever node, read its state and its
// deliveries from the store again.
func (qs *Queues) Refresh(webhook int64) {
	if q := qs.get(webhook); q != nil {
		q.queue.Refresh()
	} else {
		qs.signal(db.Revised, 0)
	}
}

// followOutbox is called when any process has paused, resumed or replayed something. It
// refreshes the queues that were paused or resumed, and those with waiting deliveries.
func (qs *Queues) followOutbox(ctx context.Context) error {
	switches, err := qs.store.Switches(ctx)
	if err != nil {
		return err
	}
	affected, err := qs.store.WebhooksWaiting(ctx)
	if err != nil {
		return err
	}
	for number, value := range switches {
		if qs.switches[number] != value {
			affected = append(affected, number)
		}
	}
	qs.switches = switches
	for _, number := range affected {
		if q := qs.get(number); q != nil {
			q.queue.Refresh()
		}
	}
	return nil
}

// Poll wakes the queues that have waiting deliveries, once a period until ctx ends. It
// makes up for signals from other nodes, which can be lost.
func (qs *Queues) Poll(ctx context.Context, period time.Duration) {
	for background.Sleep(ctx, period, qs.pollNow) {
		if qs.Count() == 0 {
			continue
		}
		round, cancel := context.WithTimeout(ctx, background.StoreTimeout)
		waiting, err := qs.store.WebhooksWaiting(round)
		cancel()
		if err != nil && ctx.Err() == nil && !db.Away(err) {
			qs.log.Warn("cannot look for waiting deliveries; trying again", "error", err)
		}
		for _, number := range waiting {
			qs.wake(number)
		}
	}
}

// pollSoon makes Poll run without waiting for the end of its period.
func (qs *Queues) pollSoon() { qs.pollNow.Fire() }
