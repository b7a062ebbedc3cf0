package query

import (
	"context"

	"github.com/imaphook/imaphook/db"
)

// HideSharedReplies clears the receiver's replies from a delivery and its attempts, if it was
// sent in a batch with events of another account. A reply may quote any event of its batch.
func (r *Reader) HideSharedReplies(ctx context.Context, d *Delivery, attempts []db.Attempt) error {
	shared, err := r.store.Lazy().SharesBatch(ctx, &d.Delivery)
	if !shared {
		return err
	}
	if d.Last != nil {
		d.Last.Reply = ""
	}
	for i := range attempts {
		attempts[i].Reply = ""
	}
	return nil
}
