package api

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

const (
	appHook     = "/api/v1/webhooks/app"
	salesPath   = "/api/v1/accounts/sales"
	firstSecret = "the-first-secret-of-this-hook"
	laterSecret = "the-second-secret-of-this-hook"
)

// onBothEngines runs a test on SQLite, and on PostgreSQL with a second node. On SQLite, other is r.
func onBothEngines(t *testing.T, test func(r, other *rig)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) {
		r := newRig(t).start(private)
		test(r, r)
	})
	t.Run("PostgreSQL", func(t *testing.T) {
		r := newRig(t)
		shared := []string{private, "database: " + testbed.Postgres(t).NewDatabase(t), "encryption_key: " + testbed.Secret + "-and-for-the-store"}
		other := *r
		other.dir = t.TempDir()
		test(r.start(shared...), other.start(shared...))
	})
}

// tested sends a webhook's test callback, and returns what the receiver has got under that name.
func (r *rig) tested(id string) testbed.Call {
	r.Helper()
	r.do("POST /api/v1/webhooks/"+id+"/test", "").is(http.StatusOK).has("accepted", "true")
	calls := r.receiver.Accepted(id)
	return calls[len(calls)-1]
}

// signsWith wants a webhook's callbacks to have a signature for each of the secrets, and no other.
func (r *rig) signsWith(id string, secrets ...event.Secret) {
	r.Helper()
	call := r.tested(id)
	if got := len(strings.Fields(call.Header.Get("webhook-signature"))); got != len(secrets) {
		r.Errorf("%s has %d signatures, want %d", id, got, len(secrets))
	}
	for i, secret := range secrets {
		verifier, err := standardwebhooks.NewWebhookRaw([]byte(secret))
		r.ok(err)
		if err := verifier.Verify(call.Body, call.Header); err != nil {
			r.Errorf("%s does not sign with secret %d: %v", id, i, err)
		}
	}
}

func TestAPatchChangesOnlyWhatItNames(t *testing.T) {
	onBothEngines(t, func(r, other *rig) {
		withLogin := strings.Replace(r.receiver.URL("app"), "//", "//ann:hush@", 1)
		r.do("POST /api/v1/webhooks", fmt.Sprintf(`{"id": "app", "callback_url": %q, "secret": %q, "filter_to": "a@example.com",
			"headers": {"X-Kept": "kept", "X-Gone": "gone", "X-New": "old"}, "retry": [], "exclude": {"filter_from": "b@example.com"}}`,
			withLogin, firstSecret)).is(http.StatusCreated)
		r.do("POST "+appHook+"/pause", "").is(http.StatusOK)
		before := r.get(appHook).text("spec")
		other.do("PATCH "+appHook, `{}`).is(http.StatusOK).has("spec", before, "warnings", "null")
		other.do("PATCH "+appHook, before).is(http.StatusOK).has("spec", before, "warnings", "null")

		other.do("PATCH "+appHook, `{"filter_subject": "invoice", "filter_to": null, "exclude": {"filter_cc": "c@example.com"},
			"headers": {"x-gone": null, "x-new": "new"}}`, "Content-Type", mergePatchType).is(http.StatusOK)
		r.get(appHook).has("spec.filter_subject", "invoice", "spec.filter_to", "null", "spec.retry", "[]", "active", "false",
			"spec.exclude", `{"filter_cc":"c@example.com","filter_from":"b@example.com"}`)
		r.do("PATCH "+appHook, `{"active": null}`).is(http.StatusOK).has("active", "true")
		r.signsWith("app", firstSecret)
		got := r.tested("app").Header
		if got.Get("X-Kept") != "kept" || got.Get("X-Gone") != "" || got.Get("X-New") != "new" || got.Get("Authorization") != "Basic YW5uOmh1c2g=" {
			r.Errorf("the headers are %v", got)
		}
		r.do("PATCH "+appHook, `{"secret": null, "active": false}`).is(http.StatusOK).has("active", "false")
		r.signsWith("app", testbed.Secret)

		r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(r.T))).is(http.StatusCreated)
		other.do("PATCH "+salesPath+"?verify=true", `{"metadata": {"a": "1", "b": "2"}, "folders": ["INBOX"]}`).is(http.StatusOK)
		r.do("PATCH "+salesPath+"?verify=true", `{"metadata": {"a": null}, "folders": null, "imap": {"tls_legacy": null}}`).is(http.StatusOK).
			has("spec.metadata", `{"b":"2"}`, "spec.folders", `["*"]`, "spec.imap.password", "********")
	})
}

func TestDefaultsFollowAPatchedFormatAndATemplateStaysAsWritten(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/webhooks", `{"id": "app", "callback_url": "$URL/app"}`).is(http.StatusCreated)
	r.do("PATCH "+appHook, `{"format": "aurinko"}`).is(http.StatusOK).has("spec.events", `["created","updated","deleted"]`, "spec.timeout", "30s")
	const template = `{"z":"<b> & \\u003c","n":12345678901234567890,"gone":1,"none":null}`
	r.do("PUT "+appHook, `{"callback_url": "$URL/app", "format": "template", "body": `+template+`}`).is(http.StatusOK)
	for _, step := range [][2]string{
		{`{"filter_to": "a@example.com"}`, template},
		{`{"body": {"gone": null, "list": [null, "<"]}}`, `{"z":"<b> & \\u003c","n":12345678901234567890,"none":null,"list":[null,"<"]}`},
	} {
		if got := r.do("PATCH "+appHook, step[0]).is(http.StatusOK); !strings.Contains(got.body, `"body":`+step[1]) {
			t.Errorf("after %s: %s", step[0], got.body)
		}
	}
}

func TestPatchesThatOverlapAreAllKept(t *testing.T) {
	onBothEngines(t, func(r, other *rig) {
		r.do("POST /api/v1/webhooks", `{"id": "app", "callback_url": "$URL/app"}`).is(http.StatusCreated)
		r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(r.T))).is(http.StatusCreated)
		const count = 12
		var patches sync.WaitGroup
		for i := range count {
			node := []*rig{r, other}[i%2]
			for route, key := range map[string]string{appHook: "headers", salesPath + "?verify=true": "metadata"} {
				patches.Go(func() {
					if got := node.do("PATCH "+route, fmt.Sprintf(`{%q: {"k%d": "v"}}`, key, i)); got.status != http.StatusOK {
						r.Errorf("%s: %d %s", route, got.status, got.body)
					}
				})
			}
		}
		patches.Wait()
		testbed.Until(r.T, "every patch is there", func() bool {
			return strings.Count(r.get(appHook).text("spec.headers")+other.get(salesPath).text("spec.metadata"), `"k`) == 2*count
		})
	})
}

func TestAPatchObeysTheRulesOfPut(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/webhooks", `{"id": "app", "callback_url": "$URL/app", "headers": {"X-Key": "hush"}}`).is(http.StatusCreated)
	r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(t))).is(http.StatusCreated)
	hook, account, before := "PATCH "+appHook, "PATCH "+salesPath, r.definitions()
	for _, bad := range []badRequest{
		{"PATCH /api/v1/webhooks/filed", `{"name": "a"}`, 409, "configuration file"},
		{"PATCH /api/v1/accounts/desk", `{"keepalive": "1m"}`, 409, "configuration file"},
		{"PATCH /api/v1/webhooks/none", `{}`, 404, "no webhook"},
		{"POST " + appHook, `{}`, 405, "GET, PUT, PATCH, DELETE"},
		{hook, `{"id": "other"}`, 400, "id"},
		{hook, `{"id": null}`, 400, "id"},
		{hook, `{"secret": ""}`, 400, "secret"},
		{hook, `{"callback_url": null}`, 400, "callback_url"},
		{hook, `{"callback_url": "` + strings.Replace(r.receiver.URL("app"), "127.0.0.1", "localhost", 1) + `"}`, 400, "headers"},
		{hook, `{"filter_subject": "/(/"}`, 400, "filter_subject"},
		{hook, `{"filter_subjekt": null}`, 422, "filter_subjekt"},
		{hook, `{"exclude": {"Filter_To": null}}`, 400, "exclude.Filter_To"},
		{hook, `{"secret_file": "config.yaml"}`, 422, "secret_file"},
		{hook, `{"batch": {"max_size": "5"}}`, 422, "batch.max_size"},
		{hook, `{"format": "template", "body": {"a": [{"b": null}]}}`, 400, "body"},
		{hook, strings.Repeat(`{"exclude": `, 40) + "{}" + strings.Repeat("}", 40), 400, "exclude"},
		{hook, `[]`, 422, "body"},
		{hook, `null`, 422, "body"},
		{account, `{"imap": {"host": "localhost"}}`, 400, "imap.password"},
		{account, `{"imap": {"password": null}}`, 400, "imap.password"},
		{account, `{"imap": null}`, 400, "imap.host"},
		{account, `{"imap": {"ca_file": "ca.pem"}}`, 422, "imap.ca_file"},
		{account + "?verify=true", `{"imap": {"password": "wrong"}}`, 400, "imap"},
	} {
		r.refuses(bad)
	}
	r.stop()
	r.start()
	r.refuses(badRequest{hook, `{"failure_notif_url": "$URL/failed"}`, 400, "callback_url"})
	r.refuses(badRequest{account, `{"keepalive": "1m"}`, 400, "imap.host"})
	if after := r.definitions(); after != before {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
}

func TestATokenPatchesOnlyItsOwnWebhooks(t *testing.T) {
	r := newRig(t).start(private)
	made := r.do("POST /api/v1/tokens", `{"account": "desk"}`).is(http.StatusCreated)
	token := "Bearer " + made.text("token")
	r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(t))).is(http.StatusCreated)
	r.as(token, "POST /api/v1/webhooks", `{"id": "app", "account": "desk", "callback_url": "$URL/app", "secret": "`+firstSecret+`"}`).is(http.StatusCreated)
	r.as(token, "PATCH "+appHook, `{"account": null}`).is(http.StatusForbidden)
	r.as(token, "PATCH "+appHook, `{"account": "sales"}`).is(http.StatusNotFound)
	r.as(token, "PATCH /api/v1/accounts/desk", `{"allow_changes": true}`).is(http.StatusForbidden)
	r.as(token, "PATCH "+appHook, `{"secret": null}`).is(http.StatusOK)
	r.signsWith("app", event.Secret(made.text("webhook_secret")))
	r.do("PATCH "+appHook, `{"headers": {"X-Key": "the operator's"}}`).is(http.StatusOK)
	r.as(token, "PATCH "+appHook, `{"name": "mine"}`).is(http.StatusForbidden)
}

func TestASecretIsRotatedWithoutBeingKnown(t *testing.T) {
	onBothEngines(t, func(r, _ *rig) {
		r.do("POST /api/v1/webhooks", `{"id": "app", "callback_url": "$URL/app"}`).is(http.StatusCreated)
		rotate, to := "PATCH "+appHook+"?rotate=true", func(secret string) string { return `{"secret": "` + secret + `"}` }
		r.refuses(badRequest{rotate, `{}`, 400, "secret"})
		r.refuses(badRequest{rotate, `{"secret": "` + firstSecret + `", "previous_secret": "another"}`, 400, "previous_secret"})
		r.do(rotate, to(firstSecret)).is(http.StatusOK)
		r.signsWith("app", firstSecret, testbed.Secret)
		for range 2 {
			r.do(rotate, to(laterSecret)).is(http.StatusOK).has("warnings", "null")
			r.signsWith("app", laterSecret, firstSecret)
		}
		r.do("PATCH "+appHook, to(comapiSecret)).is(http.StatusOK).has("warnings.0.field", "previous_secret")
		r.signsWith("app", comapiSecret, firstSecret)
		r.do("PATCH "+appHook, `{"previous_secret": null}`).is(http.StatusOK)
		r.signsWith("app", comapiSecret)

		id := r.do("POST "+desk+"/webhooks", newWebhook).is(http.StatusCreated).text("webhook_id")
		r.do("PATCH /api/v1/webhooks/"+id+"?rotate=true", `{"callback_url": "$URL/`+id+`", "secret": "`+firstSecret+`"}`).is(http.StatusOK)
		r.signsWith(id, firstSecret, apiSecret)
	})
}

func TestEveryKeyOfAPatchIsOptionalAndNullable(t *testing.T) {
	document := newRig(t).start().get("/api/v1/openapi.json")
	schemas := document.at("components.schemas")
	for route, name := range map[string]string{"accounts": "AccountSpec", "webhooks": "WebhookSpec"} {
		for _, mediaType := range []string{"application/json", mergePatchType} {
			document.has("paths./api/v1/"+route+"/{id}.patch.requestBody.content."+mediaType+".schema.$ref", "#/components/schemas/"+name+"Patch")
		}
		schemas.has(name+"Patch.type", "object")
	}
	for _, name := range []string{"AccountSpec", "IMAPSpec", "OAuth2Spec", "WebhookSpec", "Filters", "BatchSpec"} {
		patch := schemas.at(name+"Patch").has("required", "null", "additionalProperties", "false")
		for key := range schemas.at(name + ".properties").value.(map[string]any) {
			property := patch.at("properties." + key)
			if ref, isRef := strings.CutPrefix(property.text("$ref"), "#/components/schemas/"); isRef {
				property = schemas.at(ref)
			}
			// A template may be any JSON.
			if key != "body" && property.at("type.1").value != "null" {
				t.Errorf("%s.%s is %s", name, key, property.text(""))
			}
		}
	}
	schemas.has("WebhookSpecPatch.properties.headers.additionalProperties.type", `["string","null"]`)
}
