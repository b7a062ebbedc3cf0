package api

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/query"
)

type eventView struct {
	ID         string          `json:"id"`
	Sequence   int64           `json:"sequence"`
	Type       event.Type      `json:"type"`
	Time       time.Time       `json:"time"`
	AccountID  string          `json:"account_id"`
	Message    json.RawMessage `json:"message,omitempty" doc:"As message_data in callbacks"`
	Folder     *event.Folder   `json:"folder,omitempty"`
	Report     *event.Report   `json:"report,omitempty"`
	Invitation json.RawMessage `json:"invitation,omitempty" doc:"The meeting of event.created and event.updated, as in callbacks"`
	RepliedTo  string          `json:"reply_to_message_id,omitempty"`
	Error      string          `json:"error,omitempty"`
	History    bool            `json:"history,omitempty" doc:"Announced because of start_from"`
}

type outcomeView struct {
	WebhookID  string         `json:"webhook_id"`
	Fired      bool           `json:"fired"`
	Reason     string         `json:"reason,omitempty" doc:"Why it did not fire, or what keeps its delivery"`
	Deliveries []deliveryView `json:"deliveries" nullable:"false"`
}

func outcomesReply(outcomes []query.Outcome, err error) (page[outcomeView], error) {
	return page[outcomeView]{Items: each(outcomes, func(o query.Outcome) outcomeView {
		return outcomeView{o.WebhookID, o.Fired, o.Reason, each(o.Deliveries, viewDelivery)}
	})}, err
}

// describer renders the messages of one reply, and reads each account once.
type describer struct {
	ctx context.Context
	*scoped
	accounts map[string]delivery.AccountInfo
}

func (api ownAPI) describer(ctx context.Context) describer {
	return describer{ctx, api.scoped, map[string]delivery.AccountInfo{}}
}

func (d describer) message(accountID string, m event.Message) (json.RawMessage, error) {
	if _, known := d.accounts[accountID]; !known {
		// The events of a deleted account outlast it for a while.
		a, err := d.Health.Account(d.ctx, accountID)
		if err != nil && !isNotFound(err) {
			return nil, err
		}
		d.accounts[accountID] = a.AccountInfo
	}
	m.Bodies, m.Headers = nil, nil
	return delivery.MessageData(d.Catalog.Config().PublicURL, accountID, d.accounts[accountID], &m)
}

func (d describer) event(e event.Event) (view eventView, err error) {
	view = eventView{
		ID: e.ID, Sequence: e.Sequence, Type: e.Type, Time: e.Time, AccountID: e.AccountID,
		Folder: e.Folder, Report: e.Report, RepliedTo: e.RepliedTo, Error: e.Error, History: e.History,
	}
	if view.Invitation, err = delivery.InvitationData(e.Invitation); err == nil && e.Message != nil {
		view.Message, err = d.message(e.AccountID, *e.Message)
	}
	return view, err
}

type eventsRequest struct {
	Paging
	Account   string `query:"account"`
	MessageID string `query:"message_id"`
	Type      string `query:"type" example:"message.created"`
}

func (api ownAPI) addEvents() {
	answer(api, operation{id: "list-events", route: "GET /events", summary: "Read the event log onwards from a cursor"}, api.listEvents)
	answer(api, operation{id: "get-event", route: "GET /events/{id}", summary: "Read an event"},
		func(ctx context.Context, in *byID) (eventView, error) {
			e, err := api.Query.Event(ctx, in.ID)
			if err != nil {
				return eventView{}, err
			}
			return api.describer(ctx).event(e)
		})
	answer(api, operation{id: "explain-event", route: "GET /events/{id}/explain", summary: "Say what each webhook made of an event"},
		func(ctx context.Context, in *byID) (page[outcomeView], error) {
			e, err := api.Query.Event(ctx, in.ID)
			if err != nil {
				return page[outcomeView]{}, err
			}
			return outcomesReply(api.Query.ExplainEvent(ctx, e))
		})
}

// listEvents gives a cursor even at the end, from which to ask again later.
func (api ownAPI) listEvents(ctx context.Context, in *eventsRequest) (p page[eventView], err error) {
	events, cut, err := api.Query.WholeEvents(ctx, query.EventQuery{
		After: in.Cursor, Limit: in.Limit, Account: in.Account, MessageID: in.MessageID, Type: event.Type(in.Type),
	})
	if err != nil {
		return p, err
	}
	if len(events) > 0 {
		in.Cursor = events[len(events)-1].Sequence
	}
	p.NextCursor, p.Truncated = strconv.FormatInt(in.Cursor, 10), cut
	p.Items, err = tryEach(events, api.describer(ctx).event)
	return p, err
}

type messagesRequest struct {
	ID string `path:"id"`
	Paging
}

func (api ownAPI) addMessages() {
	answer(api, operation{id: "list-messages", route: "GET /accounts/{id}/messages", summary: "List an account's messages, latest indexed first"},
		func(ctx context.Context, in *messagesRequest) (p page[json.RawMessage], err error) {
			found, cut, err := api.Query.Messages(ctx, in.ID, in.Cursor, in.Limit)
			if err != nil {
				return p, err
			}
			p.Truncated = cut
			if cut || len(found) == in.Limit {
				p.NextCursor = cursor(found[len(found)-1].Key)
			}
			d := api.describer(ctx)
			p.Items, err = tryEach(found, func(m query.Message) (json.RawMessage, error) { return d.message(m.AccountID, m.Message.Message) })
			return p, err
		})
	answer(api, operation{id: "get-message", route: "GET /messages/{id}", summary: "Read a message, as message_data in callbacks"},
		func(ctx context.Context, in *byID) (json.RawMessage, error) {
			m, err := api.Query.Message(ctx, "", in.ID)
			if err != nil {
				return nil, err
			}
			return api.describer(ctx).message(m.AccountID, m.Message.Message)
		})
	answer(api, operation{id: "explain-message", route: "GET /messages/{id}/explain", summary: "Say which webhooks a message fired, and why not the others"},
		func(ctx context.Context, in *byID) (page[outcomeView], error) {
			m, err := api.Query.Message(ctx, "", in.ID)
			if err != nil {
				return page[outcomeView]{}, err
			}
			return outcomesReply(api.Query.ExplainMessage(ctx, m))
		})
}
