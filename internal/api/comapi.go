package api

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/health"
)

const comapiFormat = "comapi"

func comapi() vendor {
	return vendor{
		prefixes: []string{"/cpaas", "/cpaas/"},
		routes:   serving(comapiRoutes),
		names: map[string]string{
			"callback_url": "url", "events": "subscriptions", "batch.max_size": "maxBatchSize", "batch.timeout": "batchTimeout",
		},
		writeError: func(w http.ResponseWriter, e *apierr.Error) {
			writeJSON(w, e.Status, "application/json", struct {
				Message string `json:"message"`
			}{e.Error()})
		},
	}
}

func comapiRoutes() map[string]handler {
	return map[string]handler{
		"GET /cpaas/webhooks":                 listComapiWebhooks,
		"POST /cpaas/webhooks":                createComapiWebhook,
		"GET /cpaas/webhooks/availableevents": listComapiEvents,
		"GET /cpaas/webhooks/{webhook}":       onComapiWebhook(func(c *call, w health.Webhook) error { return c.ok(describeComapiWebhook(w)) }),
		"PUT /cpaas/webhooks/{webhook}":       onComapiWebhook(updateComapiWebhook),
		"DELETE /cpaas/webhooks/{webhook}":    onComapiWebhook(deleteComapiWebhook),
	}
}

type comapiWebhook struct {
	ID            string               `json:"id"`
	Name          string               `json:"name"`
	URL           string               `json:"url"`
	Batch         bool                 `json:"batch"`
	MaxBatchSize  *int                 `json:"maxBatchSize,omitempty"`
	BatchTimeout  *int                 `json:"batchTimeout,omitempty"`
	Subscriptions []comapiSubscription `json:"subscriptions"`
	filters.Spec
}

type comapiRequest struct {
	comapiWebhook
	Secret string `json:"secret"`
	// Misspelt is batch as Comapi's own examples have it.
	Misspelt bool `json:"bacth"`
}

type comapiSubscription struct {
	Type    string         `json:"type"`
	Filters []comapiFilter `json:"filters"`
}

type comapiFilter struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

func describeComapiWebhook(w health.Webhook) comapiWebhook {
	var given []comapiSubscription
	_ = json.Unmarshal(w.Vendor.Metadata, &given) // Only what these routes made has any.
	view := comapiWebhook{ID: w.ID, Name: cmp.Or(w.Spec.Name, w.ID), URL: w.Spec.CallbackURL, Spec: w.Spec.Spec}
	view.Subscriptions = each(w.Spec.Events, func(name string) comapiSubscription {
		s := comapiSubscription{name, []comapiFilter{}}
		if i := slices.IndexFunc(given, func(g comapiSubscription) bool { return g.Type == name }); i >= 0 {
			s.Filters = append(s.Filters, given[i].Filters...)
		}
		return s
	})
	if batch := w.Spec.Batch; batch != nil {
		timeout, _ := time.ParseDuration(batch.Timeout) // The catalog has checked it.
		view.Batch, view.MaxBatchSize, view.BatchTimeout = true, &batch.MaxSize, new(int(timeout.Seconds()))
	}
	return view
}

// readComapiWebhook lays the request over spec.
func (c *call) readComapiWebhook(spec *config.WebhookSpec) (catalog.Vendor, error) {
	var given comapiRequest
	if err := c.decode(&given); err != nil {
		return catalog.Vendor{}, err
	}
	if err := given.check(); err != nil {
		return catalog.Vendor{}, err
	}
	spec.Format, spec.Name, spec.CallbackURL, spec.Secret = comapiFormat, given.Name, given.URL, given.Secret
	spec.Events = each(given.Subscriptions, func(s comapiSubscription) string { return s.Type })
	spec.Spec, spec.Batch = given.Spec, nil
	if given.Batch || given.Misspelt {
		spec.Batch = &config.BatchSpec{MaxSize: *cmp.Or(given.MaxBatchSize, new(50)), Timeout: strconv.Itoa(*cmp.Or(given.BatchTimeout, new(30))) + "s"}
	}
	metadata, err := json.Marshal(given.Subscriptions)
	return catalog.Vendor{Name: comapiFormat, Metadata: metadata}, err
}

func (r *comapiRequest) check() error {
	switch {
	case len(r.Subscriptions) == 0:
		return apierr.Invalid("subscriptions", `is missing; give a list such as [{"type": "message.inbound"}]`)
	case r.MaxBatchSize != nil && (*r.MaxBatchSize < 1 || *r.MaxBatchSize > 500):
		return apierr.Invalid("maxBatchSize", "must be from 1 to 500")
	case r.BatchTimeout != nil && (*r.BatchTimeout < 1 || *r.BatchTimeout > 60):
		return apierr.Invalid("batchTimeout", "must be from 1 to 60 seconds")
	}
	for _, s := range r.Subscriptions {
		if strings.TrimSpace(s.Type) == "" {
			return apierr.Invalid("subscriptions", "has one without a type; see /cpaas/webhooks/availableevents")
		}
		for _, f := range s.Filters {
			if f.Name != "channel" || !strings.EqualFold(f.Value, "email") {
				return apierr.Invalid("subscriptions", "has the filter %q = %q, which no mail meets; the only one is channel = email", f.Name, f.Value)
			}
		}
	}
	return nil
}

func onComapiWebhook(handle func(*call, health.Webhook) error) handler {
	return func(c *call) error {
		w, err := c.webhookIn(comapiFormat)
		if err != nil {
			return err
		}
		return handle(c, w)
	}
}

func listComapiWebhooks(c *call) error {
	all, _, err := c.Health.Webhooks(c.ctx, health.WebhookQuery{Format: comapiFormat})
	if err != nil {
		return err
	}
	return c.ok(each(all, describeComapiWebhook))
}

func createComapiWebhook(c *call) error {
	var spec config.WebhookSpec
	vendor, err := c.readComapiWebhook(&spec)
	if err != nil {
		return err
	}
	w, err := c.createWebhook(c.ctx, spec, vendor)
	if err != nil {
		return err
	}
	return c.reply(http.StatusCreated, describeComapiWebhook(w))
}

func updateComapiWebhook(c *call, w health.Webhook) error {
	w.Spec.Active = nil
	vendor, err := c.readComapiWebhook(&w.Spec)
	if err != nil {
		return err
	}
	if w, err = c.updateWebhook(c.ctx, w.ID, w.Spec, &vendor); err != nil {
		return err
	}
	return c.ok(describeComapiWebhook(w))
}

func deleteComapiWebhook(c *call, w health.Webhook) error {
	if err := c.Catalog.DeleteWebhook(c.ctx, w.ID); err != nil {
		return err
	}
	c.w.WriteHeader(http.StatusNoContent)
	return nil
}

type comapiEvent struct {
	Type        string               `json:"type"`
	Description string               `json:"description"`
	Filters     [1]comapiEventFilter `json:"filters"`
}

type comapiEventFilter struct {
	Name        string `json:"name"`
	Required    bool   `json:"required"`
	Description string `json:"description"`
}

func listComapiEvents(c *call) error {
	descriptions := map[string]string{
		"message.inbound":   "A mail has arrived.",
		"message.sent":      "A mail has appeared in Sent.",
		"message.delivered": "A delivery report says that a mail was delivered.",
		"message.read":      "A read receipt has arrived.",
		"message.failed":    "A delivery report says that a mail was refused.",
		"message.expired":   "A delivery report says that the time to deliver a mail ran out.",
	}
	return c.ok(each(delivery.EventNames(comapiFormat), func(name string) comapiEvent {
		return comapiEvent{name, descriptions[name], [1]comapiEventFilter{{Name: "channel", Description: "Always email."}}}
	}))
}
