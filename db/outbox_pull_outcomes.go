package db

import (
	"context"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Settlement says how leases end.
type Settlement struct {
	// State is Delivered, Dead, Skipped or Waiting.
	State DeliveryState
	// Retry is for Waiting. It returns the wait after so many failed attempts, or false if the delivery is then dead.
	Retry func(failed int) (time.Duration, bool)
	// Error is logged as that of the attempt.
	Error string
}

// Settled is a delivery whose lease has been given an outcome.
type Settled struct {
	ID    int64
	State DeliveryState
	// Held is for how long it was leased, and Delay is the time since its event.
	Held, Delay time.Duration
}

// Settle gives leases their outcome, and returns the receipts that came too late for that. A success also
// counts after its lease has ended, as long as the delivery still waits and has not been leased or replayed since.
// One that is repeated does nothing, and is not stale.
func (q PullQueue) Settle(ctx context.Context, receipts []Receipt, how Settlement) (settled []Settled, stale []Receipt, err error) {
	usable := leasedRow.isLeased
	if how.State == Delivered {
		usable = func(r leasedRow) bool { return r.state == Waiting || r.state == Delivered }
	}
	settled, err = q.settle(ctx, how, func(tx sqldb.Runner, _ time.Time) (rows []leasedRow, err error) {
		rows, stale, err = readReceipts(tx, receipts, usable)
		return slices.DeleteFunc(rows, func(r leasedRow) bool { return r.state == Delivered }), err
	})
	return settled, stale, err
}

// Expire gives an outcome to the leases that have ended without one, or to the first 2,000 of them.
func (q PullQueue) Expire(ctx context.Context, how Settlement) ([]Settled, error) {
	return q.settle(ctx, how, func(tx sqldb.Runner, now time.Time) ([]leasedRow, error) {
		return readLeasedRows(tx, `webhook = ? AND leased AND due <= ? ORDER BY due`+chunkLimit, q.Webhook, micros(now))
	})
}

func (q PullQueue) settle(ctx context.Context, how Settlement, pick func(sqldb.Runner, time.Time) ([]leasedRow, error)) (settled []Settled, err error) {
	var owing owedBy
	defer owing.tell(q.Actions)
	err = q.write(ctx, func(tx sqldb.Runner, now time.Time) error {
		settled = nil
		rows, err := pick(tx, now)
		if err != nil || len(rows) == 0 {
			return err
		}
		progress := Progress{Now: now}
		progress.Outcomes, settled = how.outcomes(rows, now)
		released, err := saveOutcomes(tx, q.Webhook, &progress)
		if err != nil {
			return err
		}
		if err := owing.addOutcomes(tx, q.Actions, progress.Outcomes); err != nil {
			return err
		}
		if err := q.updateHealth(tx, how, rows, settled); err != nil {
			return err
		}
		if err := q.announce(tx); err != nil {
			return err
		}
		return releaseDeliveries(tx, released) // As in Record, this comes last.
	})
	if err != nil {
		return nil, err
	}
	return settled, nil
}

// outcomes has one Outcome for the deliveries that were leased together and have used as many
// attempts, since each failed Outcome takes a statement. settled has an entry for each row.
func (how Settlement) outcomes(rows []leasedRow, now time.Time) (outcomes []Outcome, settled []Settled) {
	type group struct{ began, tries int64 }
	indexes := map[group]int{}
	for _, row := range rows {
		at, known := indexes[group{row.began, row.tries}]
		if !known {
			at = len(outcomes)
			indexes[group{row.began, row.tries}] = at
			outcomes = append(outcomes, how.outcome(row, now))
		}
		o := &outcomes[at]
		o.Deliveries = append(o.Deliveries, row.Delivery)
		settled = append(settled, Settled{ID: row.Delivery, State: o.State, Held: o.Attempt.Duration, Delay: max(now.Sub(fromMicros(row.happened)), 0)})
	}
	return outcomes, settled
}

func (how Settlement) outcome(row leasedRow, now time.Time) Outcome {
	began := fromMicros(row.began)
	o := Outcome{State: how.State, Lane: LaneRetried, Attempt: Attempt{At: began, Duration: max(now.Sub(began), 0), Error: how.Error}}
	if how.State != Waiting {
		return o
	}
	if wait, more := how.Retry(int(row.tries) + 1); more {
		o.Due = now.Add(wait)
	} else {
		o.State = Dead
	}
	return o
}

// updateHealth counts the failures in a row, and stores the notice of a first death.
func (q PullQueue) updateHealth(tx sqldb.Runner, how Settlement, rows []leasedRow, settled []Settled) error {
	switch how.State {
	case Skipped:
		return nil
	case Delivered: // The webhook can be failing only from a time when it had a callback URL.
		if err := tx.Exec(`UPDATE queues SET state = 'active', reason = '' WHERE webhook = ? AND state = 'failing'`, q.Webhook); err != nil {
			return err
		}
		return tx.Exec(`UPDATE queues SET streak = 0, refusals = 0, dying = FALSE WHERE webhook = ? AND (streak + refusals > 0 OR dying)`, q.Webhook)
	}
	if err := openQueue(tx, q.Webhook); err != nil {
		return err
	}
	if err := tx.Exec(`UPDATE queues SET streak = streak + ? WHERE webhook = ?`, len(rows), q.Webhook); err != nil {
		return err
	}
	dead := slices.IndexFunc(settled, func(s Settled) bool { return s.State == Dead })
	if dead < 0 {
		return nil
	}
	first, err := tx.Affect(`UPDATE queues SET dying = TRUE WHERE webhook = ? AND NOT dying`, q.Webhook)
	if err != nil || first == 0 || q.NoticeOfDeath == nil {
		return err
	}
	_, err = logNotice(tx, q.Webhook, Notice{Account: rows[dead].account, Text: q.NoticeOfDeath(how.Error)})
	return err
}

// sparingLeases returns a queue's outcomes without its failures at deliveries that a consumer has now. That
// happens when a webhook is given pull while a request is in flight. Such a failure would end the lease.
func sparingLeases(tx sqldb.Runner, webhook int64, p *Progress) ([]Outcome, error) {
	if !slices.ContainsFunc(p.Outcomes, func(o Outcome) bool { return o.State != Delivered }) {
		return p.Outcomes, nil
	}
	leased, err := tx.Query(`SELECT id FROM deliveries WHERE webhook = ? AND leased AND due > ?`, webhook, micros(p.Now)).Numbers()
	if err != nil || len(leased) == 0 {
		return p.Outcomes, err
	}
	outcomes := slices.Clone(p.Outcomes)
	for i := range outcomes {
		if o := &outcomes[i]; o.State != Delivered {
			o.Deliveries = slices.DeleteFunc(slices.Clone(o.Deliveries), func(id int64) bool { return slices.Contains(leased, id) })
		}
	}
	return outcomes, nil
}
