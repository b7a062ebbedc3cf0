package console

import (
	"net/http"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/query"
)

type mailView struct {
	Search   string
	Account  field
	Messages []query.Message
	Pager    pager
}

func (c *console) mail(r *http.Request) (reply, error) {
	account := strings.TrimSpace(r.FormValue("account"))
	found, next, err := c.Query.FindMessages(r.Context(), account, search(r), position(r, "before"), pageLength)
	if err != nil {
		return nil, err
	}
	v := mailView{Search: search(r), Messages: found, Pager: cursorPager(r, next)}
	v.Account, err = c.accountField(r.Context(), account)
	return page{template: "mail", Title: "Mail", Section: "mail", View: v}, err
}

type messageView struct {
	query.Message
	// Routed are the webhooks that were given a delivery, Stopped the others.
	Routed, Stopped []query.Outcome
	// Sendable has the ids of those among the stopped that could be sent it.
	Sendable map[string]bool
	Events   []event.Event
	// Says is what the message says, if that was asked for. Unread is why it could not be read.
	Says   *event.Content
	Unread string
}

func (c *console) message(r *http.Request) (reply, error) {
	m, err := c.Query.Message(r.Context(), "", r.FormValue("id"))
	if err != nil {
		return nil, err
	}
	outcomes, err := c.Query.ExplainMessage(r.Context(), m)
	if err != nil {
		return nil, err
	}
	v := messageView{Message: m, Sendable: map[string]bool{}}
	for _, o := range outcomes {
		if len(o.Deliveries) > 0 {
			v.Routed = append(v.Routed, o)
		} else {
			v.Stopped, v.Sendable[o.WebhookID] = append(v.Stopped, o), c.Resend.CouldSend(o.WebhookID, m.AccountID, m.Message)
		}
	}
	if r.FormValue("show") == "text" {
		if v.Says, err = c.Query.Content(r.Context(), m); err != nil {
			v.Unread = apierr.From(err).Text
		}
	}
	v.Events, err = c.Query.Events(r.Context(), query.EventQuery{MessageID: m.ID, Backwards: true, Limit: pageLength})
	return page{template: "message", Title: subject(m.Subject), Section: "mail", View: v}, err
}
