package db

import (
	"context"
	"errors"

	"github.com/imaphook/imaphook/internal/sqldb"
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

// forgetSharedReplies clears the replies to those batches of several accounts that ended deliveries
// are about to leave. Afterwards nothing would show whose events such a reply may quote.
func forgetSharedReplies(tx sqldb.Runner, leaving sqldb.List) error {
	batches, err := tx.Query(`SELECT DISTINCT batch FROM deliveries WHERE id IN (?...) AND batch + 0 <> 0 AND `+unindexedState+` <> 'waiting'`, leaving).Numbers()
	if err != nil || len(batches) == 0 {
		return err
	}
	shared, err := tx.Query(`SELECT batch FROM deliveries WHERE batch IN (?...) AND batch <> 0 GROUP BY batch HAVING min(account) <> max(account)`, batches).Numbers()
	if err != nil || len(shared) == 0 {
		return err
	}
	return tx.Exec(`UPDATE attempts SET reply = '' WHERE reply <> '' AND delivery IN (SELECT id FROM deliveries WHERE batch IN (?...) AND batch <> 0)`, shared)
}
