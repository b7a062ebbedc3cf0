package db

import (
	"context"
	"slices"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// A receiver's reply to a batch is stored with each member, and may quote any of them. So
// erasing one member's account clears the reply from the members of other accounts too.

// sharedReplies clears the replies that are stored.
func (p purger) sharedReplies(ctx context.Context, account Account) error {
	batches, err := p.store.read(ctx).Query(`SELECT DISTINCT batch FROM deliveries WHERE account = ? AND id <> -1 AND batch + 0 <> 0 /* replan */`, account.Number).Numbers()
	if err != nil {
		return err
	}
	for some := range slices.Chunk(batches, 20) {
		err := p.rows(ctx, func(tx sqldb.Runner, ids sqldb.List) error {
			return tx.Exec(`UPDATE attempts SET reply = '' WHERE delivery IN (?...) AND reply <> ''`, ids)
		}, `SELECT id, 0 FROM deliveries WHERE batch IN (?...) AND batch <> 0 AND account + 0 <> ? AND id + 0 > ? ORDER BY id + 0`, some, account.Number)
		if err != nil {
			return err
		}
	}
	return nil
}

// attemptToKeep returns an outcome's attempt, without its reply if the request was a batch of
// which a member has been erased while it was on its way.
func attemptToKeep(tx sqldb.Runner, o *Outcome) (*Attempt, error) {
	if len(o.Deliveries) < 2 || o.Attempt.Reply == "" {
		return &o.Attempt, nil
	}
	var left int
	err := tx.Query(`SELECT count(*) FROM deliveries WHERE id IN (?...) AND `+notErased, sqldb.List(o.Deliveries)).One(&left)
	kept := o.Attempt
	if left < len(o.Deliveries) {
		kept.Reply = ""
	}
	return &kept, err
}
