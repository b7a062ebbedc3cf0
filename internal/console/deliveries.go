package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/query"
)

// watchedFor is how long a delivery's page reloads while it waits for its turn.
const watchedFor = 30 * time.Second

// longestBody is the size of the largest body that a delivery's page shows.
const longestBody = 2 << 20

type deliveriesView struct {
	Search         string
	Webhook, State field
	Deliveries     []query.Delivery
	Pager          pager
}

func (c *console) deliveries(r *http.Request) (reply, error) {
	query := query.DeliveryQuery{
		Search: search(r), Webhook: strings.TrimSpace(r.FormValue("webhook")), State: db.DeliveryState(r.FormValue("state")),
		Before: position(r, "before"), Limit: pageLength,
	}
	found, next, err := c.Query.Deliveries(r.Context(), query)
	if err != nil {
		return nil, err
	}
	v := deliveriesView{Search: query.Search, Deliveries: found, Pager: cursorPager(r, next), State: field{
		Name: "state", Label: "State", Value: string(query.State), Blank: "Any state",
		Options: []string{string(db.Delivered), string(db.Waiting), string(db.Held), string(db.Dead), string(db.Skipped)},
	}}
	v.Webhook, err = c.webhookField(r.Context(), query.Webhook)
	return page{template: "deliveries", Title: "Deliveries", Section: "deliveries", View: v}, err
}

type deliveryView struct {
	query.Delivery
	// Log is the attempts, latest first.
	Log []db.Attempt
	// NoBody is why there is no Body.
	Body   []jsonLine
	NoBody string
	// Stopped is set if its webhook sends nothing.
	Stopped bool
}

func deliveryID(r *http.Request) (int64, error) {
	id, err := strconv.ParseInt(r.FormValue("id"), 10, 64)
	if err != nil {
		return 0, &apierr.Error{Status: http.StatusNotFound, Text: fmt.Sprintf("there is no delivery %q", r.FormValue("id"))}
	}
	return id, nil
}

func (c *console) delivery(r *http.Request) (reply, error) {
	id, err := deliveryID(r)
	if err != nil {
		return nil, err
	}
	d, attempts, err := c.Query.Delivery(r.Context(), id)
	if err != nil {
		return nil, err
	}
	v := deliveryView{Delivery: d}
	for _, a := range slices.Backward(attempts) {
		v.Log = append(v.Log, a)
	}
	if w, err := c.Health.Webhook(r.Context(), d.WebhookID); err == nil {
		v.Stopped = !w.Active
	}
	body, err := c.Resend.DeliveryBody(r.Context(), d.Delivery)
	if len(body) > longestBody {
		err = fmt.Errorf("the body is too large to show here; 'imaphook deliveries %d --body' prints it", id)
	} else if err == nil {
		v.Body, err = jsonLines(body)
	}
	if err != nil {
		v.NoBody = err.Error()
	}
	underWay := d.State == db.Waiting && !v.Stopped && !d.Due.After(time.Now()) && time.Since(d.Changed) < watchedFor
	return page{template: "delivery", reload: underWay, Title: headline(d.Event), Section: "deliveries", View: v}, nil
}

func (c *console) replay(r *http.Request) (reply, error) {
	id, err := deliveryID(r)
	if err != nil {
		return nil, err
	}
	return report(link("delivery", strconv.FormatInt(id, 10)), c.Resend.Replay(r.Context(), id), "Queued again, under the same event id.")
}

// jsonLine is a line of indented JSON, cut after its key if it has one.
type jsonLine struct{ Key, Rest string }

func jsonLines(body []byte) (lines []jsonLine, err error) {
	var indented bytes.Buffer
	if err := json.Indent(&indented, body, "", "  "); err != nil {
		return nil, err
	}
	for line := range strings.Lines(indented.String()) {
		end := strings.Index(line, `": `) + 1
		lines = append(lines, jsonLine{line[:end], line[end:]})
	}
	return lines, nil
}
