package db

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

const (
	// prunedCounter names the counter that holds the latest cutoff of Prune.
	prunedCounter = "events pruned before"
	// clockSkew is how much the times of events may be out of order, as they are if the nodes' clocks differ.
	clockSkew = time.Minute
)

// Feed finds positions in the event log, for readers that must miss no event.
type Feed struct{ store *Store }

// NewFeed returns the store's Feed.
func NewFeed(s *Store) Feed { return Feed{s} }

// Head returns the end of the log. No event appears behind it later. settled is the Sequence of any
// position that the caller already has, or zero. It spares a wait for other nodes if the log has not grown.
func (f Feed) Head(ctx context.Context, settled int64) (head LogPosition, err error) {
	r, now := f.store.read(ctx), time.Now()
	if head.Sequence, err = lastEventNumber(r, settled); err != nil {
		return head, err
	}
	latest, err := timeBehind(r, head.Sequence)
	head.Time = later(now, latest)
	return head, err
}

// timeBehind returns the time of the last stored event whose number is at most sequence, or zero.
func timeBehind(r sqldb.Runner, sequence int64) (time.Time, error) {
	var at int64
	err := r.Query(`SELECT coalesce((SELECT at FROM events WHERE id <= ? ORDER BY id DESC LIMIT 1), 0)`, sequence).One(&at)
	return fromMicros(at), err
}

func later(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// Resume returns where a reader that has come to a position can go on, up to head. Events before
// retained count as removed, and the reader wants none before wanted. Either may be zero.
// gap says that events may lie between the two positions.
func (f Feed) Resume(ctx context.Context, from, head LogPosition, retained, wanted time.Time) (_ LogPosition, gap bool, err error) {
	r := f.store.read(ctx)
	var pruned int64
	if err := r.Query(`SELECT coalesce(max(value), 0) FROM counters WHERE name = ?`, prunedCounter).One(&pruned); err != nil {
		return from, false, err
	}
	behind, err := timeBehind(r, from.Sequence)
	if err != nil {
		return from, false, err
	}
	retained = later(retained, fromMicros(pruned))
	switch {
	case from.Sequence > head.Sequence || behind.Sub(from.Time) > clockSkew:
		// The store has been restored from a backup, and gives out the same numbers again. Only the time is of use.
		next, err := firstSince(r, 0, head, later(from.Time, retained, wanted))
		return next, true, err
	case from.Time.Before(later(retained, wanted)):
		next, err := firstSince(r, from.Sequence, head, later(retained, wanted))
		return next, from.Time.Before(retained) || next.Sequence > from.Sequence, err
	}
	return from, false, nil
}

// firstSince returns the position before the first event after a number that is no older than since, or else head.
func firstSince(r sqldb.Runner, after int64, head LogPosition, since time.Time) (LogPosition, error) {
	var id, at int64
	err := r.Query(`SELECT id, at FROM events WHERE id > ? AND id <= ? AND at >= ? ORDER BY id LIMIT 1`, after, head.Sequence, micros(since)).One(&id, &at)
	if errors.Is(err, ErrNotFound) {
		return head, nil
	}
	return LogPosition{id - 1, fromMicros(at)}, err
}

// notePruning comes before the events older than cutoff are removed, so that Resume knows of
// the gap even if retention is raised afterwards.
func notePruning(tx sqldb.Runner, cutoff time.Time) error {
	return tx.Exec(`INSERT INTO counters (name, value) VALUES (?, ?)
		ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE excluded.value > counters.value`, prunedCounter, micros(cutoff))
}

// Acknowledged returns the last position behind which a webhook is owed nothing. It looks only at the
// events after the number settled, and takes the delivery whose id is sending, if any, to have succeeded.
func (f Feed) Acknowledged(ctx context.Context, webhook, settled, sending int64) (LogPosition, error) {
	head, err := f.Head(ctx, settled)
	if err != nil {
		return head, err
	}
	// Joining the state to a text has the deliveries read in the order of their ids, and not all that are owed.
	var id, at int64
	err = f.store.read(ctx).Query(`SELECT e.id, e.at FROM events e WHERE e.id = (
		SELECT id / 1000000 FROM deliveries WHERE webhook IN (?...) AND id >= ? AND id < ? AND id <> ? AND state || '' IN ('waiting', 'held')
		ORDER BY webhook, id LIMIT 1) /* replan */`, sqldb.List{webhook}, (settled+1)*perEvent, (head.Sequence+1)*perEvent, sending).One(&id, &at)
	if errors.Is(err, ErrNotFound) {
		return head, nil
	}
	return LogPosition{id - 1, fromMicros(at)}, err
}

// Enqueue gives a webhook a delivery of each of these logged events, unless it has one.
func (f Feed) Enqueue(ctx context.Context, webhook int64, sequences []int64) error {
	return f.store.write(ctx, func(tx sqldb.Runner) error {
		if err := excludeEnqueue(tx); err != nil {
			return err
		}
		now := micros(time.Now())
		const ofEvent = `FROM deliveries d WHERE d.id BETWEEN e.id * 1000000 AND e.id * 1000000 + 999999`
		err := tx.Exec(`INSERT INTO deliveries (id, webhook, account, state, lane, as_new, ordered, started, changed)
			SELECT coalesce((SELECT max(d.id) + 1 `+ofEvent+`), e.id * 1000000), w.number, e.account, 'waiting', ?, FALSE, FALSE, ?, ?
			FROM events e, webhooks w
			WHERE w.number = ? AND e.id IN (?...) AND NOT EXISTS (SELECT 1 `+ofEvent+` AND d.webhook + 0 = w.number)`,
			int64(LaneUntried), now, now, webhook, sqldb.List(sequences))
		if err != nil {
			return err
		}
		return signalOutbox(tx)
	})
}

// LastOutcomes returns when a webhook last had a delivery accepted, and its latest attempt. Either may be zero.
func (f Feed) LastOutcomes(ctx context.Context, webhook int64) (accepted time.Time, latest Attempt, err error) {
	var at, delivery int64
	err = f.store.read(ctx).Query(`SELECT
		coalesce((SELECT max(changed) FROM deliveries WHERE webhook = ? AND state = 'delivered'), 0),
		coalesce((SELECT id FROM deliveries WHERE webhook = ? AND attempts > 0 ORDER BY changed DESC LIMIT 1), 0)`, webhook, webhook).One(&at, &delivery)
	if err != nil {
		return accepted, latest, err
	}
	if latest, err = f.store.LastAttempt(ctx, delivery); errors.Is(err, ErrNotFound) {
		err = nil
	}
	return fromMicros(at), latest, err
}
