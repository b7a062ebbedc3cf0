package catalog

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/background"
)

// reclaimAccount frees the id of a deleted account, unless it still owes callbacks. An erased
// account gives way in any case: once the id is running again, account.stopped would be false.
func (c *Catalog) reclaimAccount(ctx context.Context, a *Account) error {
	if a.IsErased() {
		if err := c.empty(ctx, a); err != nil {
			return err
		}
	}
	owed, err := awaitDelivery(ctx, func() (owed bool, err error) {
		owed, _, err = c.eraser().Owed(ctx, a.Account())
		return owed, err
	})
	if err != nil {
		return err
	}
	if owed && !a.IsErased() {
		return apierr.Conflict("the deleted account %q still has callbacks to deliver; wait, purge it, or use another id", a.ID)
	}
	return c.eraseWhole(ctx, a)
}

// reclaimWebhook frees the id of a webhook that is kept only to send an erased account's
// account.stopped. It refuses the id of any other.
func (c *Catalog) reclaimWebhook(ctx context.Context, w *Webhook) error {
	if !w.IsDeleted() || !w.Defined() {
		return taken(db.WebhookKind, w.ID)
	}
	if a := c.Accounts.ByID(w.Def.Account); a != nil && !a.IsErased() {
		return taken(db.WebhookKind, w.ID)
	}
	if _, err := awaitDelivery(ctx, func() (bool, error) { return c.store.Owes(ctx, db.WebhookKind, w.Number) }); err != nil {
		return err
	}
	return c.finish(ctx, c.store.PurgeWebhook(ctx, w.Webhook()))
}

// awaitDelivery gives an account.stopped that was stored a moment ago the time to be delivered.
func awaitDelivery(ctx context.Context, owes func() (bool, error)) (owed bool, err error) {
	const patience, pause = 3 * time.Second, 50 * time.Millisecond
	for began := time.Now(); ; {
		if owed, err = owes(); !owed || err != nil || time.Since(began) > patience {
			return owed, err
		}
		if !background.Sleep(ctx, pause, nil) {
			return true, ctx.Err()
		}
	}
}
