package daemon

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestWhatTheAPIMakesWorksAtOnceAndSurvivesARestart(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t), t.Context()
	r.write(private+withAPI, "")
	r.start()
	a, err := r.createAccount(ctx, r.deskSpec(""))
	r.ok(err)
	id, err := r.Catalog.CreateWebhook(ctx, config.WebhookSpec{
		Account: a.ID, CallbackURL: r.receiver.URL("made"), Headers: map[string]string{"Authorization": "Bearer hidden"},
	}, catalog.Vendor{Name: "contextio", Metadata: json.RawMessage(`{"a":1}`), APISecret: true})
	r.ok(err)
	w := r.view(id)
	if shown := fmt.Sprintf("%+v %+v", a, w); len(a.ID+w.ID) != 48 ||
		strings.Contains(shown, testbed.Password) || strings.Contains(shown, apiSecret) || strings.Contains(shown, "hidden") {
		t.Errorf("views: %s", shown)
	}
	r.waitReady()
	r.add("one")
	r.expect("made", "one")

	a.Spec.Keepalive, w.Spec.Subject = "1m", "two"
	r.ok(r.Catalog.EditAccount(ctx, a.ID, catalog.ReplaceAccount(a.Spec), catalog.Terms{}))
	r.ok(r.Catalog.EditWebhook(ctx, w.ID, catalog.ReplaceWebhook(w.Spec)))
	r.restart()
	r.add("filtered out")
	r.add("two")
	r.expect("made", "one", "two")
	call := r.receiver.Accepted("made")[1]
	if _, err := delivery.Verify(call.Header, call.Body, apiSecret); err != nil || call.Header.Get("Authorization") != "Bearer hidden" {
		t.Errorf("an update lost a secret: %v", err)
	}
	if again, err := r.Health.WebhookByNumber(ctx, w.Number); err != nil || string(again.Vendor.Metadata) != `{"a":1}` {
		t.Errorf("by number: %+v, %v", again, err)
	}

	r.write(private, "")
	r.reload()
	if r.view(w.ID).Condition != health.WebhookInvalid {
		t.Error("a webhook without its secret is not shown as invalid")
	}
	r.ok(r.Catalog.DeleteWebhook(ctx, w.ID))
	r.refused(second(r.Health.Webhook(ctx, w.ID)), http.StatusNotFound, "")
	if r.queues() != 0 {
		t.Error("a deleted webhook's queue runs")
	}
}

func TestADeletedAccountStillSaysThatItStopped(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t), t.Context()
	r.write(private, "")
	r.start()
	first, err := r.createAccount(ctx, r.deskSpec("desk"))
	r.ok(err)
	r.ok(second(r.Catalog.CreateWebhook(ctx, config.WebhookSpec{
		ID: "own", Account: "desk", CallbackURL: r.receiver.URL("own"), Format: "standard", Events: []string{string(event.AccountStopped)},
	}, catalog.Vendor{})))
	r.ok(r.Catalog.DeleteAccount(ctx, "desk"))
	r.refused(second(r.Health.Account(ctx, "desk")), http.StatusNotFound, "")
	r.refused(second(r.Health.Webhook(ctx, "own")), http.StatusNotFound, "")
	if body := string(r.receiver.Wait("own", 1)[0].Body); !strings.Contains(body, `"account_id":"desk"`) {
		t.Errorf("got %s", body)
	}
	again, err := r.createAccount(ctx, r.deskSpec("desk"))
	if err != nil || again.Number == first.Number || r.queues() != 0 {
		t.Errorf("the id was not freed whole: %+v, %v", again, err)
	}
}

func TestBadRequestsChangeNothing(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t), t.Context()
	r.write(private, r.desk(""), r.hook("filed", ""))
	r.start()
	r.receiver.Answer(func(c testbed.Call) testbed.Reply {
		if strings.Contains(c.Path, "mute") {
			return testbed.Reply{Status: http.StatusOK}
		}
		return testbed.Accept(c)
	})
	url := r.receiver.URL("made")
	r.ok(second(r.Catalog.CreateWebhook(ctx, config.WebhookSpec{CallbackURL: url, Format: "nylas"}, catalog.Vendor{})))
	for _, bad := range []struct {
		field string
		spec  config.WebhookSpec
	}{
		{"callback_url", config.WebhookSpec{}},
		{"callback_url", config.WebhookSpec{CallbackURL: url, Format: "nylas"}},
		{"callback_url", config.WebhookSpec{CallbackURL: r.receiver.URL("mute"), Format: "nylas"}},
		{"account", config.WebhookSpec{CallbackURL: url, Account: "nobody"}},
		{"filter_to", config.WebhookSpec{CallbackURL: url, Spec: filters.Spec{To: "/(/"}}},
	} {
		r.refused(second(r.Catalog.CreateWebhook(ctx, bad.spec, catalog.Vendor{})), http.StatusBadRequest, bad.field)
	}
	r.refused(second(r.Catalog.CreateWebhook(ctx, config.WebhookSpec{ID: "filed", CallbackURL: url}, catalog.Vendor{})), http.StatusConflict, "")
	r.refused(r.Catalog.EditAccount(ctx, "desk", catalog.ReplaceAccount(r.deskSpec("desk")), catalog.Terms{}), http.StatusConflict, "")
	r.refused(r.Catalog.DeleteWebhook(ctx, "filed"), http.StatusConflict, "")
	r.refused(r.Catalog.DeleteAccount(ctx, "desk"), http.StatusConflict, "")
	page, total, err := r.Health.Webhooks(ctx, health.WebhookQuery{Paging: catalog.Paging{Offset: 1, Limit: 5}})
	if err != nil || total != 2 || len(page) != 1 || page[0].Spec.Format != "nylas" {
		t.Errorf("webhooks: %+v, %d, %v", page, total, err)
	}
	r.add("one")
	r.receiver.Wait("made", 1)
	if len(r.receiver.Calls("made")) != 2 {
		t.Error("the handshake was made more than once")
	}
}

func TestTheGuardHoldsAtCreationAndWhenDialling(t *testing.T) {
	t.Parallel()
	r, ctx := newRig(t), t.Context()
	r.write(private, "")
	r.start()
	spec := config.WebhookSpec{ID: "made", CallbackURL: r.receiver.URL("made")}
	r.ok(second(r.Catalog.CreateWebhook(ctx, spec, catalog.Vendor{})))
	r.ok(second(r.Catalog.CreateAccount(ctx, r.deskSpec("desk"), catalog.Terms{})))
	r.ok(second(r.Resend.SendTest(ctx, "made")))

	r.write("", "")
	r.reload()
	spec.ID = ""
	r.refused(second(r.Catalog.CreateWebhook(ctx, spec, catalog.Vendor{})), http.StatusBadRequest, "callback_url")
	r.refused(second(r.Catalog.CreateAccount(ctx, r.deskSpec(""), catalog.Terms{})), http.StatusBadRequest, "imap.host")
	r.refused(second(r.Resend.SendTest(ctx, "made")), http.StatusBadGateway, "")
	r.until("the watcher is refused", func() bool { return strings.Contains(r.health(r.Parts, "desk").Error, "allow_private_networks") })
	if len(r.receiver.Calls("made")) != 1 {
		t.Error("a guarded webhook reached loopback")
	}
}
