package db

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Replay sends one delivery again, under the same event id and with a new
// schedule. One that is still waiting just becomes due at once, unless a consumer has it.
func (s *Store) Replay(ctx context.Context, delivery int64) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		n, err := replay(tx, sqldb.List{delivery})
		if err == nil && n == 0 {
			n, err = tx.Affect(`UPDATE deliveries SET due = CASE WHEN leased THEN due ELSE 0 END WHERE id = ?`, delivery)
		}
		if err == nil && n == 0 {
			return ErrNotFound
		}
		return err
	})
}

// ReplayDead replays a webhook's dead deliveries, and says how many.
func (s *Store) ReplayDead(ctx context.Context, webhook int64) (int64, error) {
	return s.replayAll(ctx, webhook, `state = 'dead'`)
}

// ReplaySince replays a webhook's delivered, dead and skipped deliveries of the
// events since a time, and says how many.
func (s *Store) ReplaySince(ctx context.Context, webhook int64, since time.Time) (int64, error) {
	return s.replayAll(ctx, webhook, `state IN ('delivered', 'dead', 'skipped')
		AND (SELECT at FROM events e WHERE e.id = deliveries.id / 1000000) >= ?`, micros(since))
}

// replayAll goes through the deliveries once, so that it ends even while they
// keep dying. Failure notifications are left out: their news is stale.
func (s *Store) replayAll(ctx context.Context, webhook int64, condition string, args ...any) (total int64, err error) {
	var after, last int64
	if err := s.read(ctx).Query(`SELECT coalesce(max(id), 0) FROM deliveries`).One(&last); err != nil {
		return 0, err
	}
	for {
		ids, err := s.read(ctx).Query(`SELECT id FROM deliveries WHERE webhook = ? AND id > ? AND id <= ? AND lane <> 3 AND `+
			condition+` ORDER BY id`+chunkLimit, append([]any{webhook, after, last}, args...)...).Numbers()
		if err != nil || len(ids) == 0 {
			return total, err
		}
		n, err := s.changeChunk(ctx, replay, ids)
		total, after = total+n, ids[len(ids)-1]
		if err != nil {
			return total, err
		}
	}
}

func replay(tx sqldb.Runner, ids sqldb.List) (int64, error) {
	if err := excludeEnqueue(tx); err != nil {
		return 0, err
	}
	if err := forgetSharedReplies(tx, ids); err != nil {
		return 0, err
	}
	now := micros(time.Now())
	n, err := tx.Affect(startWaiting+`, lane = CASE lane WHEN 3 THEN 3 ELSE 2 END WHERE id IN (?...) AND state <> 'waiting'`, now, now, ids)
	if err != nil {
		return 0, err
	}
	return n, signalOutbox(tx)
}
