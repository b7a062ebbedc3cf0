package catalog

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/config"
)

// followDelay is how long a daemon may take to follow what a command has stored.
const followDelay = time.Second

// Term is the lifetime of a webhook that an agent has made by subscribing through MCP.
type Term struct {
	// Token is the id of the API token that made the webhook. It is empty for other credentials.
	Token string    `json:"token,omitempty"`
	Until time.Time `json:"until"`
	// Starting is set until the earlier events that the agent asked for are in the webhook's queue.
	// Nothing is sent meanwhile, or a callback's cursor could pass over them.
	Starting bool `json:"starting,omitempty"`
	// Ended is set while the webhook is being removed. It can no longer be renewed.
	Ended bool `json:"ended,omitempty"`
}

// Over reports whether there is a term, and it has run out or been ended.
func (t *Term) Over() bool { return t != nil && (t.Ended || !time.Now().Before(t.Until)) }

// Sending reports whether a webhook is defined, and its term, if it has one, lets its queue run.
func (w *Webhook) Sending() bool {
	return w.Defined() && (w.Term == nil || !w.Term.Starting && !w.Term.Over())
}

// ErrTermOver means that a subscription cannot be changed, because it has ended.
var ErrTermOver = errors.New("the subscription has ended")

// Subscriptions edits the webhooks that have a Term.
type Subscriptions struct{ catalog *Catalog }

// Subscriptions returns the catalog's Subscriptions.
func (c *Catalog) Subscriptions() Subscriptions { return Subscriptions{c} }

// All returns every webhook that has a Term, including those of deleted accounts.
func (s Subscriptions) All() []*Webhook {
	return slices.DeleteFunc(s.catalog.Webhooks.All(), func(w *Webhook) bool { return w.Term == nil })
}

// Check returns the webhook that a spec describes, or says what is wrong with the spec or with its URL's host.
func (s Subscriptions) Check(ctx context.Context, spec config.WebhookSpec) (config.Webhook, error) {
	c := s.catalog
	def, err := webhookDefinition{Spec: spec, Term: new(Term)}.resolve(c.Config())
	if err != nil {
		return def, err
	}
	return def, cmp.Or(c.checkAgainstOthers(&def), c.checkHost(ctx, "callback_url", hostOf(def.CallbackURL)))
}

// Challenge asks a receiver to agree to the callbacks. If it does not, the error is a *delivery.HandshakeError.
func (s Subscriptions) Challenge(ctx context.Context, def config.Webhook) error {
	return s.catalog.sender.Handshake(ctx, def.Webhook, !s.catalog.Config().AllowPrivateNetworks)
}

// Terminate tells the receiver of a subscription that has been ended why that was, and reports whether it heard.
func (s Subscriptions) Terminate(ctx context.Context, w *Webhook, rpcError any) bool {
	return w.Defined() && s.catalog.sender.Terminate(ctx, w.Def.Webhook, w.Guarded, rpcError)
}

// Create adds a subscription whose spec has passed Check, and whose receiver has agreed. admit is
// called while no other edit runs in this process, and may refuse. When Create returns, every daemon
// routes events to the subscription.
func (s Subscriptions) Create(ctx context.Context, spec config.WebhookSpec, term Term, admit func() error) error {
	c, d := s.catalog, webhookDefinition{Spec: spec, Term: &term}
	def, err := d.resolve(c.Config())
	if err != nil {
		return err
	}
	return c.editForDaemons(ctx, func(ctx context.Context) error {
		if err := admit(); err != nil {
			return err
		}
		if err := define(ctx, c.store.Define, db.WebhookKind, def.ID, d); err != nil {
			return err
		}
		r, err := c.store.Registration(ctx, db.WebhookKind, def.ID)
		if err != nil {
			return err
		}
		return delivery.MarkVerified(ctx, c.store, r.Webhook(), def.Webhook)
	})
}

// Edit changes a subscription's secrets or its term, unless that is over. change is called again if another edit comes between.
func (s Subscriptions) Edit(ctx context.Context, w *Webhook, change func(*config.WebhookSpec, *Term)) error {
	return s.redefine(ctx, w, func(d *webhookDefinition) error {
		if d.Term.Over() {
			return ErrTermOver
		}
		change(&d.Spec, d.Term)
		return nil
	})
}

// redefine returns ErrTermOver if the subscription has been removed, even if another has its id by now.
func (s Subscriptions) redefine(ctx context.Context, w *Webhook, change func(*webhookDefinition) error) error {
	c := s.catalog
	return c.edit(ctx, func(ctx context.Context) error {
		if now := c.Webhooks.ByID(w.ID); now == nil || now.IsDeleted() {
			return ErrTermOver
		}
		return redefine(ctx, c.store, db.WebhookKind, w.ID, func(row db.Registration, d webhookDefinition) error {
			if row.Number != w.Number {
				return ErrTermOver
			}
			if err := change(&d); err != nil {
				return err
			}
			return define(ctx, c.replacing(row.Definition), db.WebhookKind, w.ID, d)
		})
	})
}

var errRenewed = errors.New("the subscription has been renewed")

// End removes a subscription with its deliveries. With ifOver, it spares one that has been renewed
// meanwhile. first is false if another call, on any node, had begun to remove it.
func (s Subscriptions) End(ctx context.Context, w *Webhook, ifOver bool) (first bool, err error) {
	first = true
	if !w.IsDeleted() { // One that has gone with its account can be neither edited nor renewed.
		// Marking it stops its queue on every node, and keeps a renewal from being lost with it.
		err = s.redefine(ctx, w, func(d *webhookDefinition) error {
			if ifOver && !d.Term.Over() {
				return errRenewed
			}
			first, d.Term.Ended = !d.Term.Ended, true
			return nil
		})
	}
	if errors.Is(err, errRenewed) || errors.Is(err, ErrTermOver) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	ctx = context.WithoutCancel(ctx)
	return first, s.catalog.finish(ctx, s.catalog.store.PurgeWebhook(ctx, w.Webhook()))
}

// Announce stores interests, each until its time. When it returns, the watchers of every daemon heed them.
func (s Subscriptions) Announce(ctx context.Context, interests map[db.Interest]time.Time) error {
	return s.catalog.editForDaemons(ctx, func(ctx context.Context) error {
		return db.NewInterests(s.catalog.store).Extend(ctx, interests, true)
	})
}

// editForDaemons is edit, but in a command it also waits until the daemons have followed.
func (c *Catalog) editForDaemons(ctx context.Context, change func(context.Context) error) error {
	if err := c.edit(ctx, change); err != nil {
		return err
	}
	if !c.inDaemon && !background.Sleep(ctx, followDelay, nil) {
		return ctx.Err()
	}
	return nil
}

func errSubscription(id string) error {
	return apierr.Conflict("the webhook %q is an agent's subscription, which only that agent can change; pause or delete it, or revoke the agent's token", id)
}
