package pipeline

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/catalog"
)

// queue is a webhook's running queue.
type queue struct {
	*delivery.Queue
	webhook *catalog.Webhook
	row     db.Webhook
	task    *background.Task
}

// newQueue returns a queue that is not running.
func (p *Pipeline) newQueue(w *catalog.Webhook, row db.Webhook) *delivery.Queue {
	return delivery.NewQueue(delivery.QueueOptions{
		Store: p.opts.Store, Row: row, Webhook: w.Def.Webhook, Restricted: w.Guarded, Sender: p.opts.Sender, Accounts: p.accountInfo,
		PublicURL: w.Shared.PublicURL, ApplicationID: w.Shared.ApplicationID, Retention: w.Shared.Retention, Log: p.opts.Log,
		Source: p.openSource, Held: row.Held, Observe: p.opts.Attempted, Budget: p.opts.Budget, ActionsOwed: p.act,
	})
}

// openSource reads a message again for a queue.
func (p *Pipeline) openSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	a := p.opts.Catalog.Accounts.ByNumber(m.AccountNumber())
	if !a.Defined() {
		return nil, db.ErrNotFound
	}
	source, err := p.Watcher(a).OpenSource(ctx, m)
	if errors.Is(err, imapwatch.ErrGone) {
		return nil, db.ErrNotFound
	}
	return source, err
}

func (p *Pipeline) accountInfo(id string) delivery.AccountInfo {
	if a := p.opts.Catalog.Accounts.ByID(id); a != nil {
		return a.Info
	}
	return delivery.AccountInfo{}
}

func (p *Pipeline) queueOf(webhook int64) *queue {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.queues[webhook]
}

func (p *Pipeline) allQueues() []*queue {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return slices.Collect(maps.Values(p.queues))
}

// Queue returns a webhook's queue, or nil if this node does not run it.
func (p *Pipeline) Queue(webhook int64) *delivery.Queue {
	if q := p.queueOf(webhook); q != nil {
		return q.Queue
	}
	return nil
}

// Queues returns how many queues this node runs.
func (p *Pipeline) Queues() int {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return len(p.queues)
}

// Outages returns the receivers that this node's queues are only probing, by the
// Number of their webhook.
func (p *Pipeline) Outages() map[int64]delivery.Outage {
	p.mu.RLock()
	defer p.mu.RUnlock()
	outages := map[int64]delivery.Outage{}
	for number, q := range p.queues {
		if o, down := q.Outage(); down {
			outages[number] = o
		}
	}
	return outages
}

// reconcileQueues runs the queues of these webhooks if they are defined and
// held, and otherwise not. Those that have to end do so side by side.
func (p *Pipeline) reconcileQueues(webhooks []int64) {
	var stale, wanted []*queue
	restarted := map[int64]bool{}
	for _, number := range webhooks {
		running := p.queueOf(number)
		if w := p.webhooks[number]; w.Defined() {
			leased, held := p.held(db.WebhookKind, w.Registration)
			if held && running != nil && running.webhook == w && running.row == leased.Webhook() {
				continue
			} else if held {
				wanted = append(wanted, &queue{webhook: w, row: leased.Webhook()})
				restarted[number] = true
			}
		}
		if running != nil {
			running.task.Cancel()
			stale = append(stale, running)
		}
	}
	for _, q := range stale {
		q.task.Stop()
		p.supervisors[db.WebhookKind].Forget(q.row.Number)
		p.mu.Lock()
		delete(p.queues, q.row.Number)
		p.mu.Unlock()
		if !restarted[q.row.Number] {
			p.opts.Store.ForgetFault(db.WebhookKind, q.row.Number)
		}
	}
	for _, q := range wanted {
		p.startQueue(q)
	}
}

func (p *Pipeline) startQueue(q *queue) {
	q.Queue = p.newQueue(q.webhook, q.row)
	p.mu.Lock()
	p.queues[q.row.Number] = q
	p.mu.Unlock()
	q.task = p.supervisors[db.WebhookKind].Start(p.ctx, q.row.Number, q.Run)
}

// wake tells the queues of the deliveries that have just been stored.
func (p *Pipeline) wake(entries []db.Entry) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	for i := range entries {
		for _, route := range entries[i].Routes {
			if q := p.queues[route.Webhook]; q != nil {
				q.Wake()
			} else {
				p.opts.Signal(db.Enqueued, route.Webhook)
			}
		}
	}
}

func (p *Pipeline) wakeQueue(number int64) {
	if q := p.queueOf(number); q != nil {
		q.Wake()
	}
}

// refreshQueues follows a change to the outbox that may have come from anywhere.
// It matters only to a queue that was paused or resumed, or that has work.
func (p *Pipeline) refreshQueues(ctx context.Context) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	switches, err := p.opts.Store.Switches(ctx)
	if err != nil {
		return err
	}
	concerned, err := p.opts.Store.WebhooksWaiting(ctx)
	if err != nil {
		return err
	}
	for number, value := range switches {
		if p.switches[number] != value {
			concerned = append(concerned, number)
		}
	}
	p.switches = switches
	for _, number := range concerned {
		if q := p.queueOf(number); q != nil {
			q.Refresh()
		}
	}
	return nil
}

// refreshQueue tells a queue, on whichever node, of a change just stored.
func (p *Pipeline) refreshQueue(number int64) {
	if q := p.queueOf(number); q != nil {
		q.Refresh()
	} else {
		p.opts.Signal(db.Revised, 0)
	}
}

// PollQueues wakes the queues whose signal from another node was lost, once a
// period until ctx ends.
func (p *Pipeline) PollQueues(ctx context.Context, period time.Duration) {
	for background.Sleep(ctx, period, p.toPoll) {
		if len(p.allQueues()) == 0 {
			continue
		}
		round, cancel := context.WithTimeout(ctx, background.StoreTimeout)
		waiting, err := p.opts.Store.WebhooksWaiting(round)
		cancel()
		if err != nil && ctx.Err() == nil && !db.Away(err) {
			p.opts.Log.Warn("cannot look for waiting deliveries; trying again", "error", err)
		}
		for _, number := range waiting {
			p.wakeQueue(number)
		}
	}
}
