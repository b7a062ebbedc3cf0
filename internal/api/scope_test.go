package api

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/inprocess"
)

// access is what a route gives an account's token when it is asked about another account.
type access int

const (
	// hidden is a 404, as for an id that does not exist.
	hidden access = iota
	// forOperators is a 403.
	forOperators
	// narrowed succeeds, and tells nothing of the other account.
	narrowed
)

// accessTo must name every route. A, S and W stand for the paths in shorthand.
var accessTo = map[access][]string{
	narrowed: {
		"GET /api/v1/openapi.json", "GET /api/v1/accounts", "GET /api/v1/webhooks", "GET /api/v1/events", "GET /api/v1/deliveries",
		"GET /api/v1/actions",
		"GET /2.0/accounts", "GET /2.0/webhooks", "GET /a/{key}/webhooks", "GET /v1/subscriptions", "POST /v1/subscriptions",
		"GET /cpaas/webhooks", "GET /cpaas/webhooks/availableevents", "GET /api/v1/messages",
		"GET /api/v1/contacts", "GET /contacts", "GET /v1/contacts", "GET /v1/calendars", "GET /v1/calendars/{calendar}",
	},
	forOperators: {
		"GET /api/v1/status", "POST /api/v1/accounts", "GET /api/v1/discovery",
		"GET /api/v1/tokens", "POST /api/v1/tokens", "DELETE /api/v1/tokens/{id}",
		"GET /api/v1/connect_links", "POST /api/v1/connect_links", "GET /api/v1/connect_links/{id}", "DELETE /api/v1/connect_links/{id}",
		"GET /2.0/discovery", "POST /2.0/accounts", "POST /2.0/webhooks", "POST /a/{key}/webhooks", "POST /cpaas/webhooks",
		"GET /2.0/connect_tokens", "POST /2.0/connect_tokens", "GET /2.0/connect_tokens/{token}", "DELETE /2.0/connect_tokens/{token}",
	},
	hidden: {
		"GET /api/v1/accounts/{id}", "PUT /api/v1/accounts/{id}", "PATCH /api/v1/accounts/{id}", "DELETE /api/v1/accounts/{id}",
		"POST /api/v1/accounts/{id}/sync", "GET /api/v1/accounts/{id}/messages",
		"POST /api/v1/webhooks", "GET W", "PUT W", "PATCH W", "DELETE W", "POST W/pause", "POST W/resume", "POST W/replay", "POST W/send", "POST W/test",
		"POST W/pull", "POST W/ack", "POST W/nack", "POST W/release", "POST W/extend",
		"GET /api/v1/events/{id}", "GET /api/v1/events/{id}/explain", "GET /api/v1/messages/{id}", "GET /api/v1/messages/{id}/explain",
		"POST /api/v1/messages/{id}/actions", "GET /api/v1/actions/{id}", "GET /job-statuses/{action}",
		"GET /api/v1/messages/{id}/source", "GET /api/v1/messages/{id}/thread", "GET /api/v1/files/{id}/content",
		"GET /api/v1/deliveries/{id}", "GET /api/v1/deliveries/{id}/body", "POST /api/v1/deliveries/{id}/replay",

		"GET A", "POST A", "DELETE A", "GET A/sync", "POST A/sync", "GET A/sources", "POST A/sources",
		"GET S", "POST S", "DELETE S", "GET S/folders", "GET S/sync", "POST S/sync",
		"GET A/messages", "GET A/messages/{message}", "GET A/messages/{message}/body", "GET A/messages/{message}/headers",
		"GET A/messages/{message}/source", "GET A/messages/{message}/thread", "GET A/threads/{thread}",
		"GET A/files", "GET A/files/{file}", "GET A/files/{file}/content", "GET A/files/{file}/revisions",
		"GET A/webhooks", "POST A/webhooks", "GET A/webhooks/{webhook}", "POST A/webhooks/{webhook}", "DELETE A/webhooks/{webhook}",
		"GET /2.0/webhooks/{webhook}", "POST /2.0/webhooks/{webhook}", "DELETE /2.0/webhooks/{webhook}",
		"GET A/connect_tokens", "POST A/connect_tokens", "GET A/connect_tokens/{token}", "DELETE A/connect_tokens/{token}",
		"GET S/connect_tokens", "POST S/connect_tokens", "GET S/connect_tokens/{token}", "DELETE S/connect_tokens/{token}",

		"GET /a/{key}/webhooks/{webhook}", "PUT /a/{key}/webhooks/{webhook}", "DELETE /a/{key}/webhooks/{webhook}", "GET /a/{key}/accounts/{account}",
		"GET /messages/{message}", "GET /threads/{thread}", "GET /events/{event}", "GET /files/{file}", "GET /files/{file}/download",
		"GET /v1/subscriptions/{webhook}", "DELETE /v1/subscriptions/{webhook}",
		"GET /v1/email/messages/{message}", "GET /v1/email/messages/{message}/raw", "GET /v1/email/messages/{message}/attachments/{file}",
		"GET /cpaas/webhooks/{webhook}", "PUT /cpaas/webhooks/{webhook}", "DELETE /cpaas/webhooks/{webhook}",

		"GET /api/v1/contacts/{id}", "GET /contacts/{contact}", "GET /v1/contacts/{contact}", "GET /v1/calendars/{calendar}/events/{event}",
		"GET A/contacts", "GET A/contacts/{email}", "GET A/contacts/{email}/messages", "GET A/contacts/{email}/files", "GET A/contacts/{email}/threads",
	},
}

var shorthand = strings.NewReplacer(" A", " /2.0/accounts/{account}", " S", " /2.0/accounts/{account}/sources/{label}", " W", " /api/v1/webhooks/{id}")

// routeList is a mux that only notes its patterns.
type routeList struct {
	http.Handler
	patterns []string
}

func (l *routeList) HandleFunc(pattern string, _ func(http.ResponseWriter, *http.Request)) {
	l.patterns = append(l.patterns, pattern)
}

// registered returns every route with its access, and fails for one that accessTo does not have.
func registered(t *testing.T) map[string]access {
	cfg, err := config.Parse(t.TempDir()+"/config.yaml", []byte("listen: 127.0.0.1:0\napi: {key: k, secret: "+apiSecret+"}"))
	if err != nil {
		t.Fatal(err)
	}
	p, _ := inprocess.Start(t, cfg, inprocess.Options{})
	var list routeList
	for _, v := range vendors() {
		v.routes(&router{vendor: v, scoped: Parts{Catalog: p.Catalog}.behind(nil)}, &list)
	}
	known := map[string]access{}
	for kind, routes := range accessTo {
		for _, route := range routes {
			known[shorthand.Replace(route)] = kind
			if !slices.Contains(list.patterns, shorthand.Replace(route)) {
				t.Errorf("accessTo has %s, which is no route", route)
			}
		}
	}
	for _, pattern := range list.patterns {
		if _, ok := known[pattern]; !ok {
			t.Errorf("say in accessTo what a token gets from %s", pattern)
		}
	}
	return known
}

// neighbours is a rig with a second account, sales, that has one of everything.
type neighbours struct {
	*rig
	// ids are its things, each by the end of the route that leads to it.
	ids map[string]string
	// bodies are those that a route needs before it asks about the scope.
	bodies map[string]string
}

const invitation = "BEGIN:VCALENDAR\r\nMETHOD:REQUEST\r\nBEGIN:VEVENT\r\nUID:1@example.org\r\nDTSTART:20260706T100000Z\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"

func newNeighbours(t *testing.T) neighbours {
	r := newRig(t).start(private)
	box := r.server.NewMailbox(t)
	r.do("POST /api/v1/accounts", strings.Replace(r.accountJSON("sales", box), "{", `{"allow_changes": true, `, 1)).is(http.StatusCreated)
	hook := func(id, more string) reply {
		return r.do("POST /api/v1/webhooks", fmt.Sprintf(`{"id": %q, "callback_url": "$URL/%[1]s", %s}`, id, more)).is(http.StatusCreated)
	}
	hook("sales-and-desk", `"format": "contextio"`)
	hook("sales-plain", `"account": "sales"`)
	hook("sales-nylas", `"account": "sales", "format": "nylas", "events": ["event.created"]`)
	hook("sales-comapi", `"account": "sales", "format": "comapi", "name": "c", "secret": "`+comapiSecret+`"`)
	subscription := hook("sales-aurinko", `"account": "sales", "format": "aurinko"`).text("number")
	testbed.Until(t, "sales is watched", func() bool { return r.get("/api/v1/accounts/sales").text("last_sync") != "null" })

	mail := invoice()
	mail.Files = append(mail.Files, testbed.File{Name: "invite.ics", Type: "text/calendar; method=REQUEST", Content: []byte(invitation)})
	box.Add("INBOX", mail.Bytes())
	message := r.callback("sales-plain", 0).at("message_data")
	r.arrive(testbed.Mail{}.Bytes())
	link := r.do("POST /2.0/accounts/sales/sources/0/connect_tokens", "callback_url=https://app.example.com/").is(http.StatusCreated).text("token")
	delivery := r.get("/api/v1/deliveries?webhook=sales-plain").at("items.0")
	action := r.do("POST /api/v1/messages/"+message.text("message_id")+"/actions", markSeen).is(http.StatusAccepted).text("id")
	contact, meeting := r.get("/api/v1/contacts?account=sales").text("items.0.id"), r.callback("sales-nylas", 0).text("deltas.0.object_data.id")
	const noReceipts = `{"receipts": []}`
	const back = "callback_url=$URL/new&failure_notif_url=$URL/new"
	return neighbours{r, map[string]string{
		" /a": apiKey, "/accounts": "sales", "/sources": "0", "/connect_links": link, "/connect_tokens": link,
		"/tokens":   r.do("POST /api/v1/tokens", `{"account": "sales"}`).is(http.StatusCreated).text("id"),
		"/messages": message.text("message_id"), "/threads": r.get("/messages/" + message.text("message_id")).text("thread_id"),
		"/files": message.text("files.0.file_id"), "/attachments": message.text("files.0.file_id"), "/deliveries": delivery.text("id"),
		"/v1/events": delivery.text("event_id"), " /events": meeting, "{calendar}/events": meeting, "/calendars": "primary",
		"/v1/contacts": contact, " /contacts": contact, "{account}/contacts": "billing@example.org",
		"/job-statuses": action, "/actions": action,
		"/v1/webhooks": "sales-plain", "{account}/webhooks": "sales-plain", "/2.0/webhooks": "sales-and-desk",
		"{key}/webhooks": "sales-nylas", "/cpaas/webhooks": "sales-comapi", "/subscriptions": subscription,
	}, map[string]string{
		"POST /api/v1/accounts": r.accountJSON("new", box), "PUT /api/v1/accounts/{id}": r.accountJSON("sales", box),
		"POST /api/v1/webhooks": `{"account": "sales", "callback_url": "$URL/new"}`, "PUT /api/v1/webhooks/{id}": `{"account": "desk", "callback_url": "$URL/new"}`,
		"PATCH /api/v1/accounts/{id}": `{"keepalive": "1m"}`, "PATCH /api/v1/webhooks/{id}": `{"account": "desk"}`,
		"POST /api/v1/webhooks/{id}/ack": noReceipts, "POST /api/v1/webhooks/{id}/nack": noReceipts,
		"POST /api/v1/webhooks/{id}/release": noReceipts, "POST /api/v1/webhooks/{id}/extend": noReceipts,
		"POST /api/v1/tokens": `{"account": "desk"}`, "POST /api/v1/connect_links": `{"redirect_url": "https://app.example.com/"}`,
		"POST /api/v1/messages/{id}/actions": markSeen,
		"POST /2.0/accounts":                 r.accountForm(box), "POST /2.0/webhooks": back, "POST /2.0/connect_tokens": "callback_url=https://app.example.com/",
		"POST /a/{key}/webhooks": newNylasWebhook, "POST /v1/subscriptions": newSubscription, "POST /cpaas/webhooks": newComapiWebhook,
	}}
}

var wildcard = regexp.MustCompile(`/\{\w+\}`)

// ask sends a route's request about sales.
func (n neighbours) ask(token, route string) reply {
	n.Helper()
	filled, from := "", 0
	for _, at := range wildcard.FindAllStringIndex(route, -1) {
		for end, id := range n.ids {
			if strings.HasSuffix(route[:at[0]], end) {
				filled, from = filled+route[from:at[0]]+"/"+id, at[1]
			}
		}
		if from != at[1] {
			n.Fatalf("sales has nothing to put after %s", route[:at[0]])
		}
	}
	filled += route[from:]
	if strings.HasSuffix(route, "/discovery") {
		filled += "?email=ann@gmail.com"
	}
	return n.as("Bearer "+token, filled, n.bodies[route])
}

func (r *rig) token(spec string) string {
	return r.do("POST /api/v1/tokens", spec).is(http.StatusCreated).text("token")
}

// state is all that a route can change.
func (n neighbours) state() (state []string) {
	for _, path := range []string{"accounts:spec", "webhooks:spec", "webhooks:state", "deliveries:id", "actions:id", "tokens:id", "connect_links:id"} {
		list, field, _ := strings.Cut(path, ":")
		state = append(state, n.get("/api/v1/"+list).text("items.*."+field))
	}
	return state
}

func TestEveryRouteHoldsATokenToItsAccount(t *testing.T) {
	n, routes := newNeighbours(t), registered(t)
	desk, sales := n.token(`{"account": "desk"}`), n.token(`{"account": "sales"}`)
	made := n.ask(desk, "POST /v1/subscriptions").is(http.StatusOK).text("id")
	n.get("/v1/subscriptions/"+made, aurinkoAccount, "desk")
	delete(routes, "POST /v1/subscriptions")

	before := n.state()
	for _, route := range slices.Sorted(maps.Keys(routes)) {
		got := n.ask(desk, route)
		if want := [...]int{hidden: http.StatusNotFound, forOperators: http.StatusForbidden, narrowed: http.StatusOK}[routes[route]]; got.status != want {
			t.Errorf("%s: got %d, want %d: %.300s", route, got.status, want, got.body)
		}
		// An error may repeat what was asked for.
		if got.status == http.StatusOK && strings.Contains(got.body, "sales") || strings.Contains(got.body, "Invoice") {
			t.Errorf("%s tells of another account: %.500s", route, got.body)
		}
		// The same request finds something if it is the account's own.
		if strings.HasPrefix(route, "GET") && routes[route] == hidden && !strings.Contains(route, "connect_tokens") && !strings.Contains(route, "/2.0/webhooks") {
			n.ask(sales, route).is(http.StatusOK)
		}
	}
	for _, path := range []string{"events?account=sales", "actions?account=sales", "deliveries?account=sales", "deliveries?webhook=sales-and-desk", "webhooks?account=sales", "contacts?account=sales"} {
		n.as("Bearer "+desk, "GET /api/v1/"+path, "").is(http.StatusNotFound)
	}
	for _, list := range []string{"events", "deliveries", "actions"} {
		if got := n.as("Bearer "+desk, "GET /api/v1/"+list+"?message_id="+n.ids["/messages"], ""); strings.Contains(got.body, "sales") {
			t.Errorf("%s tells of another account: %.500s", got.route, got.body)
		}
	}
	n.as("Bearer "+desk, "POST /api/v1/webhooks/filed/send?message_ids="+n.ids["/messages"], "").is(http.StatusNotFound)
	if after := n.state(); !slices.Equal(before, after) {
		t.Errorf("refused requests changed\n%s\nto\n%s", before, after)
	}
}

func TestEveryRouteLetsAReadOnlyTokenOnlyRead(t *testing.T) {
	n, routes := newNeighbours(t), registered(t)
	all, sales := n.token(`{"read_only": true}`), n.token(`{"account": "sales", "read_only": true}`)
	before := n.state()
	for route := range routes {
		switch {
		case !strings.HasPrefix(route, "GET"):
			n.ask(all, route).is(http.StatusForbidden)
			n.ask(sales, route).is(http.StatusForbidden)
		case route == "GET /api/v1/tokens":
			n.ask(all, route).is(http.StatusForbidden)
		default:
			n.ask(all, route).is(http.StatusOK)
		}
	}
	if after := n.state(); !slices.Equal(before, after) {
		t.Errorf("read-only tokens changed\n%s\nto\n%s", before, after)
	}
}
