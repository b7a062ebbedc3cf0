package api

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/scope"
	"github.com/imaphook/imaphook/internal/testbed"
)

const worker = "POST /api/v1/webhooks/worker/"

func receiptsOf(page node, more string) string {
	return fmt.Sprintf(`{"receipts": %s%s}`, page.text("items.*.receipt"), more)
}

func TestPullingThroughTheAPI(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/webhooks", `{"id": "worker", "pull": true, "retry": ["0s"], "include_files": "link"}`).is(http.StatusCreated).
		has("spec.format", "standard", "spec.events", `["message.created"]`)
	r.do(worker+"pull", "").is(http.StatusOK).has("", `{"items":[]}`)
	r.arrive(invoice().Bytes())

	page := r.do(worker+"pull", `{"lease": "5m"}`).is(http.StatusOK).has("items.#", "1", "items.0.attempt", "1", "items.0.body.type", "message.created")
	r.get("/api/v1/deliveries?webhook=worker").has("items.0.event_id", page.text("items.0.id"), "items.0.leased", "true", "items.0.due", page.text("lease_ends"))
	r.get("/api/v1/webhooks/worker").has("backlog.waiting", "1", "backlog.leased", "1")
	if extended := r.do(worker+"extend", receiptsOf(page, `, "lease": "1h"`)).is(http.StatusOK).has("stale", "[]"); extended.text("lease_ends") <= page.text("lease_ends") {
		t.Errorf("the lease until %s was extended to %s", page.text("lease_ends"), extended.text("lease_ends"))
	}
	r.do(worker+"release", receiptsOf(page, "")).is(http.StatusOK).has("stale", "[]")

	again := r.do(worker+"pull", "{}").has("items.0.attempt", "1")
	r.do(worker+"nack", receiptsOf(page, `, "final": true`)).is(http.StatusOK).has("stale", page.text("items.*.receipt"))
	r.do(worker+"nack", receiptsOf(again, `, "reason": "no room"`)).is(http.StatusOK).has("stale", "[]")
	last := r.do(worker+"pull", `{"wait": "30s"}`).has("items.0.attempt", "2", "items.0.id", page.text("items.0.id"))
	r.do(worker+"ack", receiptsOf(last, "")).is(http.StatusOK).has("stale", "[]")
	r.get("/api/v1/deliveries?webhook=worker").has("items.0.state", "delivered", "items.0.attempt_count", "2")

	// The link is served from the store's copy, which must outlast the delivery.
	r.box.Remove("INBOX", r.box.UIDs("INBOX")[0])
	r.send(r.request("GET "+last.text("items.0.body.data.message.files.0.download_url"), "")).is(http.StatusOK)
	metrics := r.send(r.request("GET /metrics", "")).body
	if !strings.Contains(metrics, `result="retried"} 1`) || !strings.Contains(metrics, "imaphook_leased_deliveries 0") {
		t.Errorf("the metrics lack the nack:\n%s", metrics)
	}

	r.do(worker+"pause", "").is(http.StatusOK)
	r.do(worker+"pull", "").is(http.StatusOK).has("", `{"items":[],"paused":true}`)
}

func TestABadPullIsRefusedByItsField(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/webhooks", `{"id": "worker", "pull": true}`).is(http.StatusCreated)
	r.arrive(testbed.Mail{}.Bytes())
	for request, field := range map[string]string{
		`pull {"max": 0}`: "max", `pull {"max": 1001}`: "max", `pull {"limit": 5}`: "limit",
		`pull {"wait": "61s"}`: "wait", `pull {"wait": "soon"}`: "wait", `pull {"wait": 5}`: "wait",
		`pull {"lease": "0s"}`: "lease", `pull {"lease": "13h"}`: "lease", `pull?max=5 {}`: "max",
		`ack {}`: "receipts", `ack {"receipts": ["nonsense"]}`: "receipts", `nack {"receipts": null}`: "receipts",
		`release {"receipts": [""]}`: "receipts", `extend {"receipts": [], "lease": "500ms"}`: "lease",
	} {
		action, body, _ := strings.Cut(request, " ")
		if got := r.do(worker+action, body); got.status/100 != 4 || !strings.Contains(got.text("detail"), field) {
			t.Errorf("%s gave %d: %s", request, got.status, got.body)
		}
	}
	r.do(worker+"test", "").is(http.StatusConflict)
	r.do("POST /api/v1/webhooks/filed/pull", "").is(http.StatusConflict)
	r.do(worker+"pull", "").has("items.*.attempt", "[1]")
}

func TestATokenPullsOnlyItsOwnAccountsItems(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(t))).is(http.StatusCreated)
	r.do("POST /api/v1/webhooks", `{"id": "worker", "pull": true}`).is(http.StatusCreated)
	r.arrive(testbed.Mail{}.Bytes())
	sales := "Bearer " + r.token(`{"account": "sales"}`)
	r.as(sales, worker+"pull", "").is(http.StatusNotFound)

	r.do("PATCH /api/v1/webhooks/worker", `{"account": "sales"}`).is(http.StatusOK)
	r.as(sales, worker+"pull", "").is(http.StatusOK).has("items", "[]")
	r.do(worker+"pull", "").has("items.*.body.data.account_id", `["desk"]`)
}

// fillWaits returns once a token has as many waiting requests as it may. Their statuses come on the channel.
func (r *rig) fillWaits(token, route, body string) <-chan int {
	statuses := make(chan int, scope.TokenWaits+1)
	for range cap(statuses) {
		go func() {
			status := 0
			defer func() { statuses <- status }()
			status = r.as(token, route, body).status
		}()
	}
	if first := <-statuses; first != http.StatusTooManyRequests {
		r.Fatalf("the first answer is a %d", first)
	}
	return statuses
}

func TestATokensOpenWaitsAreBounded(t *testing.T) {
	r := newRig(t).start(private)
	token, other := "Bearer "+r.token(`{"account": "desk"}`), "Bearer "+r.token(`{"account": "desk"}`)
	r.as(token, "POST /api/v1/webhooks", `{"id": "worker", "account": "desk", "pull": true}`).is(http.StatusCreated)
	statuses := r.fillWaits(token, worker+"pull", `{"wait": "60s"}`)
	r.as(token, "GET /api/v1/messages?wait=1s", "").is(http.StatusTooManyRequests)
	r.as(token, worker+"pull", "").is(http.StatusOK)
	r.as(other, worker+"pull", `{"wait": "10ms"}`).is(http.StatusOK)

	// An edit ends the waits, since it may have changed who may pull.
	r.do("PATCH /api/v1/webhooks/worker", `{"ordered": true}`).is(http.StatusOK)
	for range scope.TokenWaits {
		if status := <-statuses; status != http.StatusOK {
			t.Errorf("a waiting pull got a %d", status)
		}
	}
	r.as(token, worker+"pull", `{"wait": "10ms"}`).is(http.StatusOK)
}

func TestATokenThatIsRevokedWhileItWaitsGetsNoMail(t *testing.T) {
	r := newRig(t).start(private)
	issued := r.do("POST /api/v1/tokens", `{"account": "desk"}`).is(http.StatusCreated)
	token := "Bearer " + issued.text("token")
	r.as(token, "POST /api/v1/webhooks", `{"id": "worker", "account": "desk", "pull": true}`).is(http.StatusCreated)
	statuses := r.fillWaits(token, worker+"pull", `{"wait": "60s"}`)
	r.do("DELETE /api/v1/tokens/"+issued.text("id"), "").is(http.StatusNoContent)
	r.arrive(testbed.Mail{}.Bytes())
	for range scope.TokenWaits { // Each gives the item back, which wakes the next.
		if status := <-statuses; status != http.StatusForbidden {
			t.Errorf("a waiting pull got a %d", status)
		}
	}
	r.do(worker+"pull", "").has("items.*.attempt", "[1]")
}
