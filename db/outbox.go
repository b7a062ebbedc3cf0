package db

import (
	"cmp"
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

const maxAttemptsShown = 200

// DeliveryState is how far a delivery has come.
type DeliveryState string

// Waiting and Held deliveries are owed; the others have ended and can be
// replayed. Held ones wait for a Failure to be reset. Skipped ones were found
// while the webhook took no events.
const (
	Waiting   DeliveryState = "waiting"
	Held      DeliveryState = "held"
	Delivered DeliveryState = "delivered"
	Dead      DeliveryState = "dead"
	Skipped   DeliveryState = "skipped"
)

// Lane is a waiting delivery's priority class. Lower ones are sent first.
type Lane int

// The lanes. Replays join the history. Notices go to the failure URL.
const (
	LaneUntried Lane = iota
	LaneRetried
	LaneHistory
	LaneNotices
)

// Delivery is one event owed to one webhook.
type Delivery struct {
	ID int64
	// Webhook and Account are Numbers.
	Webhook, Account int64
	Event            *event.Event
	// AsNew marks a folder event that stands for new mail.
	AsNew bool

	State DeliveryState
	Lane  Lane
	// Due is when a waiting delivery is next tried; zero for at once.
	Due time.Time
	// Changed is when it was stored, last tried, or ended.
	Changed time.Time
	// Tries counts the attempts of its schedule that are used up. Attempts also
	// counts probes, and what came before a replay.
	Tries, Attempts int
	// Batch is shared by the members of one request; zero for none.
	Batch int64
	// Leased says that a consumer has pulled it, and has it until Due.
	Leased bool

	Size Size
	// Deferred says that Event has only its ids, type and time, until it is loaded.
	// Only a LazyOutbox leaves it so, and only for an event of a message.
	Deferred bool
	// kept is what the delivery has claimed of its message.
	kept Parts
}

// Attempt is one request, and what came of it.
type Attempt struct {
	At       time.Time
	Duration time.Duration
	// Status is zero if there was no answer, or if the delivery was pulled. Reply is the start of its body.
	Status int
	Reply  string
	// Error says what went wrong. After a success it may remark on the reply.
	Error string
}

// Acknowledged reports whether a consumer pulled the delivery and acknowledged it.
func (a Attempt) Acknowledged() bool { return a.Status == 0 && a.Error == "" }

// Nacked reports whether a consumer pulled the delivery and answered that it had failed.
func (a Attempt) Nacked() bool { return a.Status == 0 && strings.HasPrefix(a.Error, NackPrefix) }

// NackPrefix begins the Error of an Attempt that is Nacked.
const NackPrefix = "the consumer "

const selectDeliveries = `SELECT id, webhook, account, as_new, state, lane, due, changed, tries, attempts, batch, leased,
	coalesce((SELECT parts FROM content_uses WHERE delivery = deliveries.id), 0) FROM deliveries `

// readDeliveries runs a query that starts with selectDeliveries, lazily.
func readDeliveries(r sqldb.Runner, query string, args ...any) ([]Delivery, error) {
	found, err := readWithoutEvents(r, query, args...)
	if err != nil || len(found) == 0 {
		return nil, err
	}
	return withEvents(r, found, maxInline)
}

func readWithoutEvents(r sqldb.Runner, query string, args ...any) ([]Delivery, error) {
	var (
		found                               []Delivery
		d                                   Delivery
		state                               string
		lane, due, changed, tries, attempts int64
	)
	err := r.Query(query, args...).Each(func() error {
		d.State, d.Lane, d.Tries, d.Attempts = DeliveryState(state), Lane(lane), int(tries), int(attempts)
		d.Due, d.Changed = fromMicros(due), fromMicros(changed)
		found = append(found, d)
		return nil
	}, &d.ID, &d.Webhook, &d.Account, &d.AsNew, &state, &lane, &due, &changed, &tries, &attempts, &d.Batch, &d.Leased, (*int64)(&d.kept))
	return found, err
}

// withEvents gives deliveries their events, as readEvents reads them.
func withEvents(r sqldb.Runner, found []Delivery, largest int) ([]Delivery, error) {
	sequences := make(sqldb.List, len(found))
	for i := range found {
		sequences[i], found[i].Event = found[i].ID/perEvent, nil
	}
	events, err := eventsAt(r, largest, sequences)
	if err != nil {
		return nil, err
	}
	for i, sequence := range sequences {
		if at, ok := slices.BinarySearchFunc(events, sequence, bySequence); ok {
			found[i].Event, found[i].Size, found[i].Deferred = &events[at].Event, events[at].size, events[at].deferred
		}
	}
	// An event is missing only if it was removed just now, or if its account is being erased.
	return slices.DeleteFunc(found, func(d Delivery) bool { return d.Event == nil }), nil
}

func bySequence(e storedEvent, sequence int64) int { return cmp.Compare(e.Sequence, sequence) }

// DeliveryQuery picks a page of deliveries. A zero field picks any.
type DeliveryQuery struct {
	// Webhook and Account are Numbers, Event a Sequence and Message a Key.
	Webhook, Account, Event, Message int64
	State                            DeliveryState
	// Before is the ID of the last delivery of the page before.
	Before int64
	// Limit is 100 by default.
	Limit int
}

// Deliveries is [Store.Deliveries].
func (o LazyOutbox) Deliveries(ctx context.Context, q DeliveryQuery) ([]Delivery, error) {
	first, end := int64(0), cmp.Or(q.Before, math.MaxInt64)
	if q.Event != 0 {
		first, end = q.Event*perEvent, min(end, (q.Event+1)*perEvent)
	}
	query, args := selectDeliveries+`WHERE id >= ? AND id < ?`, []any{first, end}
	// Only the narrowest condition may be read by its index, which "+ 0" sees to.
	webhook, account, order := ` AND webhook = ?`, ` AND account = ? AND id <> -1`, ` ORDER BY id DESC LIMIT ?`
	var ofAccount any = q.Account
	switch {
	case q.Message != 0, q.State == Skipped:
		webhook, account = ` AND webhook + 0 = ?`, ` AND account + 0 = ?`
	case q.State == Waiting && q.Event == 0 && o.fewWait(ctx, q.Webhook): // Those few are sorted, rather than sought among all.
		account, order = ` AND account + 0 = ?`, ` ORDER BY id + 0 DESC LIMIT ?`
		query = selectDeliveries + `WHERE id + 0 >= ? AND id + 0 < ?`
	case q.State == Held, q.State == Dead:
		account = ` AND account + 0 = ?`
	case q.Account != 0 && q.Webhook == 0 && q.Event == 0: // As for events.
		account, ofAccount, order = ` AND account IN (?...) AND id <> -1`, sqldb.List{q.Account}, ` ORDER BY account DESC, id DESC LIMIT ?`
	}
	query += ` AND ` + notErased
	if q.Webhook != 0 {
		query, args = query+webhook, append(args, q.Webhook)
	}
	if q.Account != 0 {
		query, args = query+account, append(args, ofAccount)
	}
	if q.Message != 0 {
		query, args = query+` AND id IN (SELECT d.id FROM events e
			JOIN deliveries d ON d.id BETWEEN e.id * 1000000 AND e.id * 1000000 + 999999 WHERE e.message = ?)`, append(args, q.Message)
	}
	switch q.State {
	case "":
	case Held, Dead, Skipped:
		query += ` AND state <> 'waiting' AND state <> 'delivered'`
		fallthrough
	case Waiting, Delivered:
		query += ` AND state = '` + string(q.State) + `'` // A partial index needs it spelt out.
	default:
		return nil, nil
	}
	return readDeliveries(o.store.read(ctx), query+order+` /* replan */`, append(args, cmp.Or(q.Limit, 100))...)
}

// fewWait reports whether 2,000 deliveries at most wait for a webhook, or for any.
func (o LazyOutbox) fewWait(ctx context.Context, webhook int64) bool {
	waiting, err := o.store.read(ctx).Query(`SELECT id FROM deliveries WHERE state = 'waiting' AND webhook BETWEEN ? AND ?
		ORDER BY webhook, lane, account LIMIT 1 OFFSET 2000`, webhook, cmp.Or(webhook, math.MaxInt64)).Numbers()
	return err == nil && len(waiting) == 0 // The query that follows meets the same error.
}

// Delivery returns a delivery and its latest 200 attempts, earliest first.
func (s *Store) Delivery(ctx context.Context, id int64) (Delivery, []Attempt, error) {
	found, err := readDeliveries(s.read(ctx), selectDeliveries+`WHERE id = ?`, id)
	if err == nil {
		found, err = s.Load(ctx, found)
	}
	if err != nil || len(found) == 0 {
		return Delivery{}, nil, cmp.Or(err, ErrNotFound)
	}
	attempts, err := readAttempts(s.read(ctx), id, maxAttemptsShown)
	return found[0], attempts, err
}

// LastAttempt returns a delivery's latest attempt, or ErrNotFound.
func (s *Store) LastAttempt(ctx context.Context, delivery int64) (Attempt, error) {
	attempts, err := readAttempts(s.read(ctx), delivery, 1)
	if err != nil || len(attempts) == 0 {
		return Attempt{}, cmp.Or(err, ErrNotFound)
	}
	return attempts[0], nil
}

func readAttempts(r sqldb.Runner, delivery int64, limit int) ([]Attempt, error) {
	var (
		found        []Attempt
		a            Attempt
		at, duration int64
	)
	err := r.Query(`SELECT at, status, duration, reply, error FROM attempts WHERE delivery = ? ORDER BY number DESC LIMIT ?`,
		delivery, limit,
	).Each(func() error {
		a.At, a.Duration = fromMicros(at), time.Duration(duration)*time.Microsecond
		found = append(found, a)
		return nil
	}, &at, &a.Status, &duration, &a.Reply, &a.Error)
	slices.Reverse(found)
	return found, err
}

// MessageOf returns the message that a delivery is about, as it is now, or ErrNotFound.
func (s *Store) MessageOf(ctx context.Context, d *Delivery) (*Message, error) {
	found, err := readMessages(s.read(ctx), selectMessages+`WHERE id = (SELECT message FROM events WHERE id = ?)`, d.ID/perEvent)
	if err != nil || len(found) == 0 {
		return nil, cmp.Or(err, ErrNotFound)
	}
	return found[0], nil
}
