package query

import (
	"context"
	"fmt"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/routing"
)

const (
	// mostOthers is how many webhooks of other accounts an explanation lists.
	mostOthers = 20
	// previewed is how many recent messages a preview tries.
	previewed = 200
)

// Outcome says whether a webhook fired.
type Outcome struct {
	routing.Outcome
	// Deliveries are those that it was given, latest first, skipped ones too.
	Deliveries []Delivery
}

// ExplainMessage says what each webhook made of a message's events.
func (r *Reader) ExplainMessage(ctx context.Context, m Message) ([]Outcome, error) {
	var events []event.Event
	for e, err := range r.store.EachEvent(ctx, db.EventQuery{Message: m.Key, Limit: largestPage}) {
		if err != nil {
			return nil, err
		}
		if then := e.Message; then != nil { // All share one copy of what does not change.
			e.Message = new(m.Message.Message)
			e.Message.Folders, e.Message.Flags, e.Message.Outgoing, e.Message.Truncated = then.Folders, then.Flags, then.Outgoing, then.Truncated
		}
		events = append(events, e)
	}
	unannounced := "the message was not announced as new mail: it was there before imaphook, " +
		"it arrived in Drafts, Junk or Trash, or its events are past retention"
	if slices.ContainsFunc(events, func(e event.Event) bool { return e.Type == event.MessageCreated }) {
		unannounced = ""
	}
	return r.explain(ctx, m.AccountID, events, db.DeliveryQuery{Message: m.Key}, unannounced)
}

// ExplainEvent says what each webhook made of an event.
func (r *Reader) ExplainEvent(ctx context.Context, e event.Event) ([]Outcome, error) {
	return r.explain(ctx, e.AccountID, []event.Event{e}, db.DeliveryQuery{Event: e.Sequence}, "")
}

// explain judges by the deliveries that were stored and, for the webhooks that
// have none, by their present definitions. unwanted, if set, is the reason for
// a webhook that subscribes to none of the events.
func (r *Reader) explain(ctx context.Context, accountID string, events []event.Event, query db.DeliveryQuery, unwanted string) ([]Outcome, error) {
	query.Limit = longestScan
	deliveries := map[int64][]Delivery{}
	for d, err := range r.store.EachDelivery(ctx, query) {
		if err != nil {
			return nil, err
		}
		described, err := r.describeDelivery(ctx, d)
		if err != nil {
			return nil, err
		}
		deliveries[d.Webhook] = append(deliveries[d.Webhook], described)
	}
	var account db.Account
	if a := r.catalog.Accounts.ByID(accountID); a != nil {
		account = a.Account()
	}
	index := routing.NewIndex(ctx, r.store, account)
	var outcomes, others []Outcome
	for _, w := range r.catalog.Webhooks.All() {
		o := Outcome{routing.Outcome{WebhookID: w.ID}, deliveries[w.Number]}
		switch {
		case len(o.Deliveries) > 0:
			var err error
			if o.Fired, o.Reason, err = r.deliveryOutcome(ctx, w, o.Deliveries); err != nil {
				return nil, err
			}
		case w.IsDeleted():
			continue
		case !w.Defined():
			o.Reason = "the webhook is dormant"
		case w.Def.Account != "" && w.Def.Account != accountID:
			o.Reason = routing.OtherAccount(w.Def)
			if len(others) < mostOthers {
				others = append(others, o)
			}
			continue
		default:
			o.Reason = routing.Missed(w, events, index, unwanted)
		}
		outcomes = append(outcomes, o)
	}
	return append(outcomes, others...), index.Err()
}

// deliveryOutcome says whether stored deliveries count as fired, and what is keeping them.
func (r *Reader) deliveryOutcome(ctx context.Context, w *catalog.Webhook, deliveries []Delivery) (fired bool, reason string, err error) {
	has := func(state db.DeliveryState) bool {
		return slices.ContainsFunc(deliveries, func(d Delivery) bool { return d.State == state })
	}
	switch {
	case has(db.Dead):
		return true, "the delivery was given up; replay it", nil
	case has(db.Held):
		return true, "the delivery waits until the webhook's failure is reset by resuming it", nil
	case has(db.Waiting):
		state, err := r.store.WebhookState(ctx, w.Number)
		if err == nil && state.Condition != db.Active {
			reason = fmt.Sprintf("the delivery waits, and the webhook is %s", state.Condition)
		}
		return true, reason, err
	case has(db.Delivered):
		return true, "", nil
	}
	return false, "the delivery was skipped, as the webhook was paused or disabled; replay it", nil
}

// Trial is a recent message in brief, and what a draft filter makes of it.
type Trial struct {
	Message Message
	// Reason is why it would not match; empty if it would.
	Reason string
}

// Preview tries filters on the 200 messages that were received last, by an
// account or by any if accountID is empty. The index keeps only the
// headers that a filter named when a message came, so filter_header sees no others.
// In the same way, it has only the inner files that a webhook asked for then.
func (r *Reader) Preview(ctx context.Context, accountID string, spec filters.Spec, unpackLimit int64) ([]Trial, error) {
	filter, problems := filters.Compile(spec)
	for _, p := range problems {
		if !p.Warning {
			return nil, apierr.Invalid(p.Key, "%s", p.Text)
		}
	}
	filter = filter.Unpacking(unpackLimit)
	var trials []Trial
	indexes := map[string]*routing.Index{}
	for m, err := range Window(r.received(ctx, accountID, 0), 0, previewed) {
		if err != nil {
			return nil, err
		} else if m.AccountID == "" {
			continue
		}
		index := indexes[m.AccountID]
		if index == nil {
			index = routing.NewIndex(ctx, r.store, db.Account{ID: m.AccountID, Number: m.AccountNumber()})
			indexes[m.AccountID] = index
		}
		trials = append(trials, Trial{briefMessage(m), routing.Try(filter, m.AccountID, &m.Message.Message, index)})
		if index.Err() != nil {
			return nil, index.Err()
		}
	}
	return trials, nil
}
