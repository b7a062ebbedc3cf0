package api

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func TestATokenIsShownOnceAndLastsUntilItIsRevoked(t *testing.T) {
	r := newRig(t).start(private)
	made := r.do("POST /api/v1/tokens", `{"account": "desk", "name": "CRM"}`).is(http.StatusCreated)
	token := made.text("token")
	r.get("/api/v1/tokens?account=desk").has("items.*.name", `["CRM"]`, "items.0.token", "null", "items.0.webhook_secret", "null")
	r.stop()
	files, err := filepath.Glob(filepath.Join(r.dir, "*"))
	r.ok(err)
	for _, name := range files {
		if content, _ := os.ReadFile(name); strings.Contains(string(content), token) {
			t.Errorf("%s holds the token", name)
		}
	}

	r.start(private)
	for _, authorization := range []string{"Bearer " + token, basic(token + ":"), basic(apiKey + ":" + token)} {
		r.as(authorization, "GET "+desk, "").is(http.StatusOK)
	}
	r.as("Bearer "+made.text("id"), "GET "+desk, "").is(http.StatusUnauthorized)
	r.do("DELETE /api/v1/tokens/"+made.text("id"), "").is(http.StatusNoContent)
	r.as("Bearer "+token, "GET "+desk, "").is(http.StatusUnauthorized)
	r.do("DELETE /api/v1/tokens/"+made.text("id"), "").is(http.StatusNotFound)
}

func TestARevokedTokenLocksOutNobodyElseAtItsAddress(t *testing.T) {
	r := newRig(t).start(private)
	revoked := r.do("POST /api/v1/tokens", `{"account": "desk"}`).is(http.StatusCreated)
	inForce := r.do("POST /api/v1/tokens", `{"account": "desk"}`).is(http.StatusCreated)
	r.do("DELETE /api/v1/tokens/"+revoked.text("id"), "").is(http.StatusNoContent)
	testbed.Until(t, "the revoked token to be slowed", func() bool {
		return r.as("Bearer "+revoked.text("token"), "GET "+desk, "").status == http.StatusTooManyRequests
	})
	r.as("Bearer "+inForce.text("token"), "GET "+desk, "").is(http.StatusOK)
	r.get(desk).is(http.StatusOK)
}

func TestATokenDoesNotOpenALaterAccountOfTheSameID(t *testing.T) {
	r := newRig(t).start(private)
	for _, spec := range []string{`{}`, `{"account": "sales"}`} {
		r.do("POST /api/v1/tokens", spec).is(http.StatusBadRequest).has("errors.0.location", "account")
	}
	spec := r.accountJSON("sales", r.server.NewMailbox(t))
	r.do("POST /api/v1/accounts", spec).is(http.StatusCreated)
	bearer := "Bearer " + r.token(`{"account": "sales"}`)
	r.as(bearer, "PUT /api/v1/accounts/sales", spec).is(http.StatusForbidden)
	r.as(bearer, "DELETE /api/v1/accounts/sales", "").is(http.StatusForbidden)
	r.as(bearer, "DELETE /api/v1/accounts/sales?purge=true", "").is(http.StatusForbidden)
	r.as(bearer, "DELETE /api/v1/accounts/desk?purge=true", "").is(http.StatusNotFound)

	r.do("DELETE /api/v1/accounts/sales", "").is(http.StatusNoContent)
	testbed.Until(t, "the id is free", func() bool { return r.do("POST /api/v1/accounts", spec).status == http.StatusCreated })
	r.as(bearer, "GET /api/v1/accounts/sales", "").is(http.StatusUnauthorized)
	r.get("/api/v1/tokens").has("items", "[]")
}

func TestATokensWebhookIsNotSignedWithTheOperatorsSecrets(t *testing.T) {
	r := newRig(t).start(private)
	made := r.do("POST /api/v1/tokens", `{"account": "desk"}`).is(http.StatusCreated)
	bearer := "Bearer " + made.text("token")
	id := r.as(bearer, "POST "+desk+"/webhooks", "callback_url=$URL/own&failure_notif_url=$URL/own").is(http.StatusCreated).text("webhook_id")
	r.arrive(testbed.Mail{}.Bytes())
	got := r.callback("own", 0)
	got.has("signature", hexMAC(made.text("webhook_secret"), got.text("timestamp")+got.text("token")))

	// Once an operator has written a webhook, it may hold what a token must not send elsewhere.
	const spec = `{"account": "desk", "callback_url": "$URL/other"}`
	r.as(bearer, "PUT /api/v1/webhooks/"+id, `{"callback_url": "$URL/other"}`).is(http.StatusForbidden)
	r.as(bearer, "PUT /api/v1/webhooks/"+id, spec).is(http.StatusOK)
	r.do("PUT /api/v1/webhooks/"+id, spec).is(http.StatusOK)
	r.as(bearer, "PUT /api/v1/webhooks/"+id, spec).is(http.StatusForbidden)
}
