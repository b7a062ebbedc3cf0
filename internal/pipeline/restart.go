package pipeline

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
)

// RestartEnded starts again the watchers and queues that have ended without being told to.
// It first waits for whatever is starting or stopping.
func (p *Pipeline) RestartEnded(ctx context.Context) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()
	for _, kind := range [...]db.Kind{db.AccountKind, db.WebhookKind} {
		for _, ended := range p.supervisors[kind].Due() {
			if err := p.restart(ctx, kind, ended); err != nil {
				return err
			}
		}
	}
	return nil
}

// Restarts returns the watchers or queues that have had to be started again lately, by Number.
func (p *Pipeline) Restarts(kind db.Kind) map[int64]background.Restart {
	return p.supervisors[kind].Restarts()
}

func (p *Pipeline) restart(ctx context.Context, kind db.Kind, ended background.Ended) error {
	var registered db.Registration
	if kind == db.AccountKind {
		registered = p.watchOf(ended.Number).account.Registration
	} else {
		registered = p.queueOf(ended.Number).webhook.Registration
	}
	registered, ours, err := p.reclaim(ctx, kind, registered, ended)
	if !ours || p.ctx.Err() != nil {
		return err
	}
	p.supervisors[kind].Restarting(ended.Number)
	if kind == db.AccountKind {
		p.opts.Log.Error("the watcher has ended unexpectedly; starting it again", "account", registered.ID, "error", ended.Cause)
		old := p.watchOf(ended.Number)
		p.endWatch(old)
		p.startWatch(&watch{account: old.account, row: registered.Account(), failing: old.failingSince()}, p.routes.Needs()(registered.ID))
	} else {
		p.opts.Log.Error("the queue has ended unexpectedly; starting it again", "webhook", registered.ID, "error", ended.Cause)
		old := p.queueOf(ended.Number)
		old.task.Stop()
		p.startQueue(&queue{webhook: old.webhook, row: registered.Webhook()})
	}
	return nil
}

// reclaim returns the registration under which work that has ended may go on, unless it
// has ended because it is no longer this node's. The catalog or the cluster stops it then.
func (p *Pipeline) reclaim(ctx context.Context, kind db.Kind, old db.Registration, ended background.Ended) (_ db.Registration, ours bool, err error) {
	if p.opts.Store.Shared() {
		leased, held := p.held(kind, old)
		passingOn := errors.Is(ended.Cause, db.ErrFenced) && time.Since(ended.At) < p.opts.Catalog.Config().Lease
		return leased, held && leased.Account().Held() && !passingOn, nil
	}
	// No other daemon can have the store, so whatever it now says is this one's.
	now, err := p.opts.Store.Registration(ctx, kind, old.ID)
	if errors.Is(err, db.ErrNotFound) {
		return old, false, nil
	}
	return now, err == nil && now.Number == old.Number && now.Dormant.IsZero(), err
}
