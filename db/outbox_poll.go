package db

import "context"

// Switches returns, for each webhook that was ever paused or resumed, a value
// that changes whenever it is again. The keys are Numbers.
func (s *Store) Switches(ctx context.Context) (map[int64]int64, error) {
	var (
		found          = map[int64]int64{}
		webhook, value int64
	)
	return found, s.read(ctx).Query(`SELECT webhook, paused + resumed FROM queues WHERE paused > 0 OR resumed > 0`).Each(func() error {
		found[webhook] = value
		return nil
	}, &webhook, &value)
}

// WebhooksWaiting returns the Numbers of the webhooks that have a waiting
// delivery, at the cost of one look in an index for each.
func (s *Store) WebhooksWaiting(ctx context.Context) ([]int64, error) {
	return s.read(ctx).Query(`
		WITH RECURSIVE found (webhook) AS (
			SELECT min(webhook) FROM deliveries WHERE state = 'waiting'
			UNION ALL
			SELECT (SELECT min(d.webhook) FROM deliveries d WHERE d.state = 'waiting' AND d.webhook > found.webhook)
			FROM found WHERE found.webhook IS NOT NULL)
		SELECT webhook FROM found WHERE webhook IS NOT NULL`).Numbers()
}

// Owes reports whether a delivery is waiting or held for a webhook or, by kind,
// from an account.
func (s *Store) Owes(ctx context.Context, kind Kind, number int64) (owes bool, err error) {
	owned := `SELECT 1 FROM deliveries WHERE ` + kind.String() + ` = ? AND state = `
	err = s.read(ctx).Query(`SELECT EXISTS (`+owned+`'waiting') OR EXISTS (`+owned+`'held')`, number, number).One(&owes)
	return owes, err
}
