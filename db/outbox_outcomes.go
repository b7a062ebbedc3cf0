package db

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Outcome is an attempt, and what it makes of the deliveries that it carried.
type Outcome struct {
	Deliveries []int64
	Attempt    Attempt
	// State is Delivered, Dead, Skipped, or Waiting with a Lane and a Due time.
	State DeliveryState
	Lane  Lane
	Due   time.Time
	// Probe says that the attempt is not one of the schedule's.
	Probe bool
	// Refused says that the deliveries are Dead because the receiver answered with a final status.
	Refused bool
	// UsesCopy has no effect, since the store knows which deliveries use a Copy.
	UsesCopy bool
	// LinksUntil is when the links in the attempt expire, if it had any.
	LinksUntil time.Time
}

// Progress is what a queue has done since it last wrote.
type Progress struct {
	// Now is the time by the clock that the Due times come from.
	Now      time.Time
	Outcomes []Outcome
	// Hastened deliveries become due at once, after the Outcomes.
	Hastened []int64
	// Health, if set, is stored unless the webhook's Resumed is no longer this.
	Health  *Health
	Resumed time.Time
	Notices []Notice
	// Actions are stored with the Outcomes that they follow.
	Actions Actions
	// lastNotice is the last notice as the latest try at storing logged it.
	lastNotice *event.Event
}

// Record stores a queue's progress. Bodies, headers and copies that no delivery can
// need any more are dropped. After an error it may be called again with the same
// Progress: even if that was stored after all, no notice is logged twice.
func (s *Store) Record(ctx context.Context, w Webhook, p *Progress) error {
	var owing owedBy
	defer owing.tell(p.Actions)
	return s.writeAs(ctx, writer{WebhookKind, w.Number}, func(tx sqldb.Runner) error {
		if err := w.fence(tx); err != nil {
			return err
		}
		if e := p.lastNotice; e != nil {
			err := tx.Query(`SELECT 1 FROM deliveries WHERE id = ? AND webhook = ? AND lane = 3 AND started = ?`,
				e.Sequence*perEvent, w.Number, micros(e.Time)).One(new(int))
			if !errors.Is(err, ErrNotFound) {
				return err
			}
		}
		outcomes, err := sparingLeases(tx, w.Number, p)
		if err != nil {
			return err
		}
		released, err := saveOutcomes(tx, w.Number, &Progress{Now: p.Now, Outcomes: outcomes})
		if err != nil {
			return err
		}
		if err := owing.addOutcomes(tx, p.Actions, p.Outcomes); err != nil {
			return err
		}
		if err := noteLinks(tx, p.Outcomes); err != nil {
			return err
		}
		if len(p.Hastened) > 0 {
			if err := tx.Exec(`UPDATE deliveries SET due = 0 WHERE id IN (?...) AND NOT leased`, sqldb.List(p.Hastened)); err != nil {
				return err
			}
		}
		for _, n := range p.Notices {
			if p.lastNotice, err = logNotice(tx, w.Number, n); err != nil {
				return err
			}
		}
		if p.Health != nil {
			if err := saveHealth(tx, w.Number, p.Health, p.Resumed); err != nil {
				return err
			}
		}
		// This comes last, because it takes locks that a commit of new mail takes last.
		return releaseDeliveries(tx, released)
	})
}

// unindexedState is for a statement that picks deliveries by id. Given the bare
// column, PostgreSQL reads the whole partial index of that state instead, which
// its statistics call empty just when a backlog has come.
const unindexedState = `state || ''`

// attemptLog gathers the rows of attempts at the deliveries that an update
// finds still waiting, so that none is logged for one that was purged.
type attemptLog struct {
	of     map[int64]*Attempt
	values []any
	// released are the deliveries that have succeeded and have claims to end.
	released sqldb.List
}

func (l *attemptLog) update(tx sqldb.Runner, change string, args ...any) error {
	var (
		id, number int64
		released   bool
	)
	return tx.Query(`UPDATE deliveries SET attempts = attempts + 1, leased = FALSE, `+change+`
		WHERE id IN (?...) AND `+unindexedState+` = 'waiting' RETURNING id, attempts, state = 'delivered' AND `+hasClaim, args...,
	).Each(func() error {
		a := l.of[id]
		l.values = append(l.values, id, number, micros(a.At), int64(a.Status), a.Duration.Microseconds(),
			storableText(a.Reply), storableText(a.Error))
		if released {
			l.released = append(l.released, id)
		}
		return nil
	}, &id, &number, &released)
}

// saveOutcomes returns the deliveries that have succeeded and have claims to end.
func saveOutcomes(tx sqldb.Runner, webhook int64, p *Progress) (released sqldb.List, err error) {
	if len(p.Outcomes) == 0 {
		return nil, nil
	}
	var (
		log       = attemptLog{of: make(map[int64]*Attempt, len(p.Outcomes)), values: make([]any, 0, 7*len(p.Outcomes))}
		delivered = make(sqldb.List, 0, len(p.Outcomes))
		failed    int
		now       = time.Now()
	)
	for i := range p.Outcomes {
		o := &p.Outcomes[i]
		attempt, err := attemptToKeep(tx, o)
		if err != nil {
			return nil, err
		}
		for _, id := range o.Deliveries {
			log.of[id] = attempt
		}
		if o.State == Delivered {
			delivered = append(delivered, o.Deliveries...)
			continue
		}
		changed, used := now, 1
		if o.State == Waiting {
			changed = p.Now
		}
		if o.Probe {
			used = 0
		}
		failed += len(o.Deliveries)
		err = log.update(tx, `state = ?, lane = ?, due = ?, changed = ?, tries = tries + ?, refused = ?`,
			string(o.State), int64(o.Lane), micros(o.Due), micros(changed), used, o.Refused, sqldb.List(o.Deliveries))
		if err != nil {
			return nil, err
		}
	}
	if len(delivered) > 0 {
		if err := log.update(tx, `state = 'delivered', due = 0, changed = ?, tries = tries + 1`, micros(now), delivered); err != nil {
			return nil, err
		}
	}
	if err := log.save(tx); err != nil {
		return nil, err
	}
	return log.released, tx.Exec(`
		INSERT INTO tallies (webhook, hour, delivered, failed) VALUES (?, ?, ?, ?) ON CONFLICT (webhook, hour)
		DO UPDATE SET delivered = tallies.delivered + excluded.delivered, failed = tallies.failed + excluded.failed`,
		webhook, micros(now.Truncate(time.Hour)), len(delivered), failed)
}

// storableText makes a stranger's bytes fit for PostgreSQL's type TEXT.
func storableText(text string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(text, "\uFFFD"), "\x00", "\uFFFD")
}

// Expiry picks the waiting deliveries whose time has run out.
type Expiry struct {
	// Notices picks the failure notifications, rather than the callbacks.
	Notices bool
	// Before is what a delivery's schedule must have begun before.
	Before time.Time
	// Except holds the IDs of deliveries that are being sent.
	Except []int64
	// Reason ends the log of each one's attempts.
	Reason string
	// Actions are stored with the deaths.
	Actions Actions
}

// Expire gives deliveries up as dead, and says how many.
func (s *Store) Expire(ctx context.Context, w Webhook, e Expiry) (int64, error) {
	lanes := `lane IN (0, 1, 2)`
	if e.Notices {
		lanes = `lane = 3`
	}
	var owing owedBy
	defer owing.tell(e.Actions)
	return s.inChunks(ctx, func(tx sqldb.Runner, ids sqldb.List) (int64, error) {
		if err := w.fence(tx); err != nil {
			return 0, err
		}
		last := &Attempt{At: time.Now(), Error: e.Reason}
		log := attemptLog{of: make(map[int64]*Attempt, len(ids))}
		for _, id := range ids {
			log.of[id] = last
		}
		if err := log.update(tx, `state = 'dead', refused = FALSE, due = 0, changed = ?`, micros(last.At), ids); err != nil {
			return 0, err
		}
		if err := owing.add(tx, e.Actions, Dead, ids); err != nil {
			return 0, err
		}
		return int64(len(log.values) / 7), log.save(tx)
	}, `SELECT id FROM deliveries WHERE webhook = ? AND state = 'waiting' AND `+lanes+` AND started < ? AND id NOT IN (?...)`,
		w.Number, micros(e.Before), sqldb.List(e.Except))
}

func (l *attemptLog) save(tx sqldb.Runner) error {
	return tx.Insert("attempts (delivery, number, at, status, duration, reply, error)", l.values)
}
