package scope

import (
	"cmp"
	"context"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/auth"
	"github.com/imaphook/imaphook/internal/query"
)

// Query reads mail, events and deliveries. For an account's token, "any account" is its own.
type Query struct {
	unchecked
	rules
	reader *query.Reader
	gate   *auth.Gate
}

// unchecked is what needs no scope. Linked checks a signed link, and the others
// go on from a message or a file that a checked method has found.
type unchecked interface {
	Begin(context.Context) (_ context.Context, end func())
	Linked(ctx context.Context, id, expires, signature string) (query.Message, *query.File, error)
	Bodies(context.Context, query.Message) ([]event.Body, error)
	Headers(context.Context, query.Message) ([]event.Header, error)
	OpenSource(context.Context, query.Message) (io.ReadCloser, error)
	Thread(context.Context, query.Message) (query.Thread, error)
	ThreadSize(context.Context, query.Message) (int64, error)
	InThread(context.Context, query.Message) iter.Seq2[query.Message, error]
	OpenFile(context.Context, query.File) (io.ReadCloser, error)
	LinkTo(id string, until time.Time) string
	Describe(context.Context, query.Message, query.Includes) (query.Mail, error)
	DescribeThread(ctx context.Context, of query.Message, after query.Cursor, limit int, in query.Includes) (query.MailPage, error)
	Revisions(context.Context, query.File) iter.Seq2[query.File, error]
}

// find looks for an id in an account, or for "" in those that the scope sees.
func find[T any](ctx context.Context, r rules, accountID, id string, look func(ctx context.Context, accountID, id string) (T, error)) (T, error) {
	accountID, err := r.narrow(ctx, accountID)
	return unless(err, func() (T, error) { return look(ctx, accountID, id) })
}

// Message finds only those of a token's account.
func (q Query) Message(ctx context.Context, accountID, id string) (query.Message, error) {
	return find(ctx, q.rules, accountID, id, q.reader.Message)
}

// File finds only those of a token's account.
func (q Query) File(ctx context.Context, accountID, id string) (query.File, error) {
	return find(ctx, q.rules, accountID, id, q.reader.File)
}

// FirstOfThread finds only the threads of a token's account.
func (q Query) FirstOfThread(ctx context.Context, accountID, id string) (query.Message, error) {
	return find(ctx, q.rules, accountID, id, q.reader.FirstOfThread)
}

// Messages takes only a token's own account.
func (q Query) Messages(ctx context.Context, accountID string, before int64, limit int) (page []query.Message, cut bool, err error) {
	if err := q.account(ctx, accountID); err != nil {
		return nil, false, err
	}
	return q.reader.Messages(ctx, accountID, before, limit)
}

// CountMessages takes only a token's own account.
func (q Query) CountMessages(ctx context.Context, accountID string) (int64, error) {
	return unless(q.account(ctx, accountID), func() (int64, error) { return q.reader.CountMessages(ctx, accountID) })
}

// Find searches only a token's own account. A search that may wait counts for BeginWait.
func (q Query) Find(ctx context.Context, pick query.MailQuery) (page query.MailPage, err error) {
	if pick.Account, err = q.narrow(ctx, pick.Account); err != nil {
		return page, err
	}
	if pick.Wait == 0 {
		return q.reader.Find(ctx, pick)
	}
	end, err := q.BeginWait(ctx)
	if err != nil {
		return page, err
	}
	defer end()
	if page, err = q.reader.Find(ctx, pick); err != nil {
		return query.MailPage{}, err
	}
	return unless(q.stillInForce(ctx), func() (query.MailPage, error) { return page, nil })
}

// SearchMessages takes only a token's own account.
func (q Query) SearchMessages(ctx context.Context, accountID string, search query.Search) iter.Seq2[query.Message, error] {
	if err := q.account(ctx, accountID); err != nil {
		return func(yield func(query.Message, error) bool) { yield(query.Message{}, err) }
	}
	return q.reader.SearchMessages(ctx, accountID, search)
}

// SearchFiles takes only a token's own account.
func (q Query) SearchFiles(ctx context.Context, accountID string, search query.Search) iter.Seq2[query.File, error] {
	if err := q.account(ctx, accountID); err != nil {
		return func(yield func(query.File, error) bool) { yield(query.File{}, err) }
	}
	return q.reader.SearchFiles(ctx, accountID, search)
}

// Meeting finds only those of a token's account.
func (q Query) Meeting(ctx context.Context, id string) (db.Meeting, error) {
	m, err := q.reader.Meeting(ctx, id)
	return unless(cmp.Or(err, q.within(ctx, m.AccountID, "event", id)), func() (db.Meeting, error) { return m, nil })
}

// Event finds only those of a token's account.
func (q Query) Event(ctx context.Context, id string) (event.Event, error) {
	e, err := q.reader.Event(ctx, id)
	return unless(cmp.Or(err, q.within(ctx, e.AccountID, "event", id)), func() (event.Event, error) { return e, nil })
}

// WholeEvents lists only those of a token's account.
func (q Query) WholeEvents(ctx context.Context, pick query.EventQuery) (page []event.Event, cut bool, err error) {
	if pick.Account, err = q.narrow(ctx, pick.Account); err != nil {
		return nil, false, err
	}
	return q.reader.WholeEvents(ctx, pick)
}

// ExplainEvent tells only of the webhooks of a token's account.
func (q Query) ExplainEvent(ctx context.Context, e event.Event) ([]query.Outcome, error) {
	outcomes, err := q.reader.ExplainEvent(ctx, e)
	return q.visible(ctx, outcomes), err
}

// ExplainMessage tells only of the webhooks of a token's account.
func (q Query) ExplainMessage(ctx context.Context, m query.Message) ([]query.Outcome, error) {
	outcomes, err := q.reader.ExplainMessage(ctx, m)
	return q.visible(ctx, outcomes), err
}

func (q Query) visible(ctx context.Context, outcomes []query.Outcome) []query.Outcome {
	return slices.DeleteFunc(outcomes, func(o query.Outcome) bool { return q.webhook(ctx, o.WebhookID) != nil })
}

// Deliveries lists only those that Delivery finds.
func (q Query) Deliveries(ctx context.Context, pick query.DeliveryQuery) (page []query.Delivery, next int64, err error) {
	if pick.Account, err = q.narrow(ctx, pick.Account); err == nil && pick.Webhook != "" {
		err = q.webhook(ctx, pick.Webhook)
	}
	if err != nil {
		return nil, 0, err
	}
	if q.seesAll(ctx) == nil {
		return q.reader.Deliveries(ctx, pick)
	}
	pick.Keep = func(d db.Delivery) bool { return q.delivery(ctx, d) == nil }
	page, next, err = q.reader.Deliveries(ctx, pick)
	for i := range page {
		if err := q.reader.HideSharedReplies(ctx, &page[i], nil); err != nil {
			return nil, 0, err
		}
	}
	return page, next, err
}

// Delivery finds only those whose event and webhook are both of a token's account.
func (q Query) Delivery(ctx context.Context, id int64) (query.Delivery, []db.Attempt, error) {
	d, attempts, err := q.reader.Delivery(ctx, id)
	if err == nil {
		err = q.delivery(ctx, d.Delivery)
	}
	if err == nil && q.seesAll(ctx) != nil {
		err = q.reader.HideSharedReplies(ctx, &d, attempts)
	}
	if err != nil {
		return query.Delivery{}, nil, err
	}
	return d, attempts, nil
}

// delivery asks about both, since a webhook may once have been for other accounts.
func (r rules) delivery(ctx context.Context, d db.Delivery) error {
	return cmp.Or(
		r.within(ctx, d.Event.AccountID, "delivery", d.ID),
		r.within(ctx, accountOf(r.catalog.Webhooks.ByNumber(d.Webhook)), "delivery", d.ID))
}
