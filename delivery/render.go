package delivery

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/delivery/internal/template"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// errNoSuchEvent is met when a webhook's format changes under its backlog.
var errNoSuchEvent = errors.New("the webhook's present format has no such event")

// AccountInfo is what callbacks tell of an account.
type AccountInfo struct {
	Number int64
	Email  string
	// Label names its source: "<username>::<host>".
	Label string
	// Metadata is a JSON object of the application's own strings, or empty.
	Metadata string `json:",omitempty"`
}

func (w Webhook) hook() format.Hook {
	return format.Hook{
		ID: w.ID, Name: w.Name, Events: w.Events, Secret: w.Secret, URL: event.Secret(w.CallbackURL), Template: w.template(),
		IncludeBody: w.IncludeBody, IncludeHeader: w.IncludeHeader, IncludeContent: w.IncludeContent, BodyType: w.BodyType,
	}
}

// MessageData returns a message as Context.IO's message_data, with whatever
// bodies and headers it holds.
func MessageData(publicURL, accountID string, account AccountInfo, m *event.Message) (json.RawMessage, error) {
	hook := format.Hook{PublicURL: strings.TrimRight(publicURL, "/"), IncludeBody: m.Bodies != nil, IncludeHeader: m.Headers != nil}
	item := format.Item{Event: &event.Event{AccountID: accountID, Message: m}, Account: format.Account(account)}
	return format.Encode(format.DescribeMessage(&hook, item))
}

// InvitationData returns an invitation as callbacks have it; nil for nil.
func InvitationData(v *event.Invitation) (json.RawMessage, error) {
	if v == nil {
		return nil, nil
	}
	return format.Encode(format.DescribeInvitation(v))
}

func (q *Queue) formatOf(d *db.Delivery) *format.Format {
	if d.Lane == db.LaneNotices {
		return format.Notice()
	}
	return q.format
}

func (q *Queue) nameOf(d *db.Delivery) string {
	if d.AsNew {
		return q.formatOf(d).EventName(event.MessageCreated, d.Event)
	}
	return q.formatOf(d).EventName(d.Event.Type, d.Event)
}

func (q *Queue) item(d *db.Delivery) format.Item {
	item := format.Item{Event: d.Event, Name: q.nameOf(d)}
	if q.opts.Accounts != nil {
		item.Account = format.Account(q.opts.Accounts(d.Event.AccountID))
	}
	item.Account.Number = d.Account
	return item
}

// load reads what a format needs beside a delivery's event. It does so into a
// copy, so that bodies are in memory only while they are being sent.
func (q *Queue) load(ctx context.Context, d *db.Delivery, s supply) (format.Item, error) {
	item := q.item(d)
	if item.Message == nil {
		return item, nil
	}
	if q.needs != (Needs{}) {
		item.Event = new(*item.Event)
		item.Message = new(*item.Message)
		item.Message.Truncated = item.Message.Truncated || s.lost || s.tooLarge
	}
	if q.needs.stored() {
		if err := q.opts.Store.LoadContent(ctx, item.Event); err != nil {
			return item, err
		}
	}
	// The text was never given, or the webhook asked for less when the message came.
	fromCopy := q.reads.Content && q.reads.WholeMessage()
	if m := item.Message; q.needs.Content && m.Content == nil && !s.preview && !fromCopy && carriesContent(item.Type) {
		m.Content, m.Truncated = new(mailread.ContentOf(nil, m.Bodies)), m.Truncated || m.Bodies == nil
	}
	if !q.format.ReadsThread {
		return item, nil
	}
	earlier, err := q.opts.Store.Conversation(ctx, item.Message)
	item.Earlier = format.Conversation(earlier)
	return item, err
}

// render returns the request for some deliveries: one, or a batch's members.
func (q *Queue) render(ctx context.Context, deferred []db.Delivery, supplies []supply) (*request, error) {
	members, err := q.opts.Store.Load(ctx, deferred)
	if err != nil {
		return nil, err
	}
	items := make([]format.Item, 0, len(members))
	for i := range members {
		at := slices.IndexFunc(deferred, func(d db.Delivery) bool { return d.ID == members[i].ID })
		item, err := q.load(ctx, &members[i], supplies[at])
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	if items = slices.DeleteFunc(items, func(item format.Item) bool { return item.Name == "" }); len(items) == 0 {
		return nil, errNoSuchEvent
	}
	for s := supplies[0]; ; s.misdescribed = true {
		r, in, err := q.compose(ctx, &members[0], items, s)
		if err == nil {
			err = in.fill(&q.caller, r)
		}
		if !errors.Is(err, mailread.ErrNoFile) || s.misdescribed {
			return r, err
		}
		// The files were listed as the server saw them, and it reads the message differently.
		items[0].Message.Truncated, items[0].Inline = true, nil
	}
}

// compose returns a request, and what is yet to be put into its body. It takes the supply
// of the first item, since the formats that carry files have no batches.
func (q *Queue) compose(ctx context.Context, first *db.Delivery, items []format.Item, s supply) (r *request, in *inserts, err error) {
	r = &request{
		method: http.MethodPost, url: q.opts.Webhook.CallbackURL,
		id: first.Event.ID, at: time.Now(), timeout: q.opts.Webhook.Timeout,
	}
	if first.Lane == db.LaneNotices {
		r.url = q.opts.Webhook.FailureURL
	}
	if q.inBatch(first) {
		r.id = fmt.Sprintf("batch_%016x", first.Batch)
	}
	batch := q.inBatch(first) || q.opts.Webhook.Batch.MaxSize > 0
	if q.needs.MaxCopy > 0 && first.Lane != db.LaneNotices {
		if in, err = q.attach(ctx, &items[0], s, r); err != nil {
			return nil, nil, err
		}
	}
	r.contentType, r.body, err = q.formatOf(first).Render(format.Call{Hook: &q.hook, Now: r.at, Batch: batch, Items: items}, s.preview)
	if errors.Is(err, template.ErrTooLarge) {
		err = unsendable{err}
	}
	return r, in, err
}

// Preview returns the body that a stored delivery would be sent with now, but for
// the message itself, its files and whatever would have to be read again from the mail
// server. A body that is not JSON is described in JSON. The queue need not be running. It takes nothing from the Budget, since its caller
// may hold some.
func (q *Queue) Preview(ctx context.Context, d db.Delivery) (body json.RawMessage, err error) {
	members := []db.Delivery{d}
	if q.inBatch(&d) && d.State == db.Waiting {
		if members, err = q.opts.Store.Lazy().Batch(ctx, d.Batch); err != nil {
			return nil, err
		}
	}
	r, err := q.render(ctx, members, slices.Repeat([]supply{{preview: true}}, len(members)))
	if err != nil {
		return nil, err
	}
	return r.body, nil
}
