package db

import (
	"context"
	"errors"
)

// SharesBatch reports whether a delivery's batch has a member of another account.
func (o LazyOutbox) SharesBatch(ctx context.Context, d *Delivery) (bool, error) {
	if d.Batch == 0 {
		return false, nil
	}
	err := o.store.read(ctx).Query(`SELECT 1 FROM deliveries WHERE batch = ? AND batch <> 0 AND account + 0 <> ? LIMIT 1`, d.Batch, d.Account).One(new(int))
	if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}
