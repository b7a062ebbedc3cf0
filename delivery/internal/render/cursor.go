package render

import (
	"context"

	"github.com/imaphook/imaphook/db"
)

// cursorAfter returns the cursor that a receiver may keep once it has accepted a delivery: the
// webhook is owed no earlier event. A sample, which is not in the log, has none.
func (r *Renderer) cursorAfter(ctx context.Context, d *db.Delivery) (string, error) {
	if !r.webhook.Format.HasCursor || d.ID == 0 {
		return "", nil
	}
	feed := db.NewFeed(r.store)
	position, err := feed.Acknowledged(ctx, d.Webhook, r.acknowledged.Load(), d.ID)
	if err != nil {
		return "", err
	}
	// This delivery may yet fail, so the next search must not start beyond it.
	r.acknowledged.Store(min(position.Sequence, d.Event.Sequence-1))
	return position.Cursor(), nil
}
