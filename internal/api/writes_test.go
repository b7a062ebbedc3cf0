package api

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

// writable is a rig with the accounts sales and granted, the webhook app, and a webhook of each vendor.
type writable struct {
	*rig
	nylas, aurinko, comapi string
	// login holds the keys of imap that lead to the rig's server.
	login string
}

func newWritable(r *rig) writable {
	r.populate()
	w := writable{
		rig: r, login: fmt.Sprintf(`"host": "127.0.0.1", "port": %d, "tls": "none", "username": "u"`, r.server.Port),
		nylas: nylasWebhooks + "/" + r.get(nylasWebhooks).text("0.id"), comapi: "/cpaas/webhooks/" + r.get("/cpaas/webhooks").text("0.id"),
		aurinko: "/v1/subscriptions/" + r.get("/v1/subscriptions").text("records.0.id"),
	}
	r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(r.T))).is(http.StatusCreated)
	r.do("POST /api/v1/accounts", `{"id": "granted", "imap": {`+w.login+`, `+grant(`"refresh_token": "hush"`)+`}}`).is(http.StatusCreated)
	r.do("POST /api/v1/webhooks", `{"id": "app", "callback_url": "$URL/app?token=hush"}`).is(http.StatusCreated)
	return w
}

func grant(more string) string {
	return `"oauth2": {"token_url": "$URL/token", "client_id": "c", ` + more + `}`
}

func TestAMaskThatStandsForNoSecretIsRefused(t *testing.T) {
	w := newWritable(newRig(t).start(private))
	maskedURL := strings.Replace(w.receiver.URL("a"), "//", "//********@", 1)
	var requests []badRequest
	for member, field := range map[string]string{
		`"previous_secret": "********"`:                                  "previous_secret",
		`"previous_secret": " ******** "`:                                "previous_secret",
		`"secret": "` + laterSecret + `", "previous_secret": "********"`: "previous_secret",
		`"headers": {"X-Key": "********"}`:                               "headers",
		`"headers": {"Authorization": "Bearer ********"}`:                "headers",
		`"failure_notif_url": "` + maskedURL + `"`:                       "failure_notif_url",
		`"failure_notif_url": "$URL/app?token=********"`:                 "failure_notif_url",
		`"failure_notif_url": "$URL/a?key=%2A%2A%2A%2A%2A%2A%2A%2A"`:     "failure_notif_url",
		`"format": "slack", "failure_notif_url": "$URL/********?a=1"`:    "failure_notif_url",
	} {
		for _, route := range []string{"POST /api/v1/webhooks", "PUT " + appHook, "PATCH " + appHook} {
			requests = append(requests, badRequest{route, `{"callback_url": "$URL/app", ` + member + `}`, 400, field})
		}
	}
	for member, field := range map[string]string{
		`"password": "********", ` + grant(`"refresh_token": "r"`):                 "imap.password",
		fmt.Sprintf(`"proxy": "socks5://********@127.0.0.1:%d"`, w.receiver.Port):  "imap.proxy",
		grant(`"client_secret": "********"`):                                       "imap.oauth2.client_secret",
		grant(`"certificate": "********", "app_only": true`):                       "imap.oauth2.certificate",
		grant(`"service_account": "********"`):                                     "imap.oauth2.service_account",
		grant(`"auth_url": "` + maskedURL + `"`):                                   "imap.oauth2.auth_url",
		grant(`"device_url": "` + maskedURL + `"`):                                 "imap.oauth2.device_url",
		`"oauth2": {"client_id": "c", "token_url": "$URL/token?api_key=********"}`: "imap.oauth2.token_url",
	} {
		for _, route := range []string{"POST /api/v1/accounts", "PUT /api/v1/accounts/granted", "PATCH /api/v1/accounts/granted"} {
			requests = append(requests, badRequest{route, `{"imap": {` + w.login + `, ` + member + `}}`, 400, field})
		}
	}
	before := w.definitions()
	for _, bad := range append(requests, []badRequest{
		{"POST /api/v1/webhooks", `{"callback_url": "$URL/a", "secret": "********"}`, 400, "secret"},
		{"PATCH " + appHook, `{"callback_url": "$URL/other?token=********"}`, 400, "callback_url"},
		{"PATCH " + salesPath, `{"imap": {` + grant(`"refresh_token": "********"`) + `}}`, 400, "imap.oauth2.refresh_token"},
		{"POST /2.0/accounts", "email=a@example.com&server=127.0.0.1&password=********", 400, "password"},
		{"POST /2.0/accounts/granted/sources/0", "password=********", 400, "password"},
		{"POST " + desk + "/webhooks", "failure_notif_url=$URL/a&callback_url=" + maskedURL, 400, "callback_url"},
		{"POST /2.0/connect_tokens", "callback_url=$URL/a&status_callback_url=" + maskedURL, 400, "status_callback_url"},
		{"POST " + nylasWebhooks, strings.Replace(newNylasWebhook, "$URL/nylas", maskedURL, 1), 400, "callback_url"},
		{"POST /v1/subscriptions", strings.Replace(newSubscription, "$URL/aurinko", maskedURL, 1), 400, "notificationUrl"},
		{"POST /cpaas/webhooks", strings.Replace(newComapiWebhook, comapiSecret, "********", 1), 400, "secret"},
		{"PUT " + w.comapi, strings.Replace(newComapiWebhook, "$URL/comapi", maskedURL, 1), 400, "url"},
	}...) {
		if text := w.refuses(bad); !strings.Contains(text, "mask") || !strings.Contains(text, "; give the") {
			t.Errorf("%s %s: %q names no cause or no fix", bad.route, bad.body, text)
		}
	}
	if after := w.definitions(); after != before {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
}

func TestAWriteThatContradictsItselfIsRefused(t *testing.T) {
	w := newWritable(newRig(t).start(private))
	send, links, before := "POST "+appHook+"/send", "POST /api/v1/connect_links", w.definitions()
	link := func(members string) string { return `{"redirect_url": "$URL/back", ` + members + `}` }
	for _, bad := range []badRequest{
		{"PUT " + appHook, `{"id": "other", "callback_url": "$URL/app"}`, 400, "id"},
		{"PUT " + salesPath, `{"id": "other", "imap": {` + w.login + `}}`, 400, "id"},
		{"PUT " + w.nylas, `{"id": "other", "state": "inactive"}`, 400, "id"},
		{"PUT " + w.comapi, `{"id": "other", ` + newComapiWebhook[1:], 400, "id"},
		{"PUT " + w.nylas, `{"state": "inactive", "triggers": ["message.updated"]}`, 400, "triggers"},
		{"PATCH /api/v1/accounts/granted", `{"imap": {"password": "new"}}`, 400, "imap.password"},
		{"PATCH " + appHook, `{"format": "raw", "include_files": "link"}`, 400, "include_files"},
		{"PATCH " + appHook, `{"body": {"text": "a"}}`, 400, "body"},

		{"PATCH " + appHook, `{"name": "a", "name": "b"}`, 400, "name"},
		{"PATCH " + salesPath, `{"imap": {"port": 1, "port": 2}}`, 400, "imap.port"},
		{"PUT " + w.nylas, `{"state": "inactive", "state": "active"}`, 400, "state"},
		{"POST /api/v1/tokens", `{"read_only": true, "account": "desk", "account": "sales"}`, 400, "account"},
		{"POST /api/v1/tokens?read_only=true", `{"account": "desk"}`, 422, "read_only"},
		{"POST " + desk + "/webhooks/filed?active=1", "active=0", 400, "active"},
		{"POST /2.0/accounts/sales", "start_from=all", 400, "start_from"},
		{"DELETE " + salesPath + "?purge", "", 400, "purge"},
		{"PATCH " + salesPath + "?verify=false&verify=true", `{}`, 400, "verify"},

		{send + "?since=1d", `{"since": "7d"}`, 400, "since"},
		{send + "?since=1d&dry_run=false", `{"dry_run": true}`, 400, "dry_run"},
		{send + "?since=1d&dry_run", "", 400, "dry_run"},
		{send + "?dry_run=true;x", `{"since": "7d"}`, 400, "query"},
		{send + "?since=1d&account=desk", `{"account": "sales"}`, 400, "account"},
		{send + "?since=1d&account=", "", 400, "account"},
		{send, `{"since": "1d", "account": ""}`, 422, "account"},
		{send, `{"since": "1d", "account": "nobody"}`, 404, "account"},
		{"POST /api/v1/webhooks/filed/send?since=1d&account=sales", "", 400, "account"},

		{links, link(`"start_from": "30d"`), 400, "start_from"},
		{links, link(`"folders": []`), 400, "folders"},
		{links, link(`"folders": ["a\nb"]`), 400, "folders"},
		{links, link(`"account": "sales", "start_from": "all"`), 400, "start_from"},
		{"POST /2.0/connect_tokens", "callback_url=$URL/back&start_from=soon", 400, "start_from"},
	} {
		w.refuses(bad)
	}
	if after := w.definitions(); after != before {
		t.Errorf("before: %s\nafter: %s", before, after)
	}
	w.get("/api/v1/connect_links").has("items", "[]")
	id := w.do(links, link(`"start_from": "-7d", "folders": ["INBOX"], "allow_changes": false`)).is(http.StatusCreated).text("id")
	w.get("/api/v1/connect_links/"+id).has("start_from", "-7d", "folders", `["INBOX"]`, "allow_changes", "false")
}

// Earlier releases accepted each of these, so none may be refused. The writes build on one another.
func TestAWriteWarnsOfWhatHasNoEffect(t *testing.T) {
	w := newWritable(newRig(t).start(private))
	hooks, source := "POST /api/v1/webhooks", "POST /2.0/accounts/sales/sources/0"
	hook := func(members string) string { return `{"callback_url": "$URL/new", ` + members + `}` }
	unbatched := strings.Replace(newComapiWebhook, `"bacth": true`, `"batch": false`, 1)
	for _, write := range []struct{ route, body, fields string }{
		{"PUT " + appHook, w.get(appHook).text("spec"), ""},
		{"PUT " + salesPath, w.get(salesPath).text("spec"), ""},
		{"PUT /api/v1/accounts/granted", w.get("/api/v1/accounts/granted").text("spec"), ""},
		{"PUT " + w.nylas, w.get(w.nylas).body, ""},
		{"PUT " + w.comapi, w.get(w.comapi).body, ""},
		{"POST " + desk + "/sync", "body=", ""},
		{"POST " + desk + "/webhooks/filed?active=1", "active=1&body=", ""},

		{hooks, hook(`"format": "raw", "include_body": true, "include_header": true, "body_type": "text/html"`), "include_body include_header body_type"},
		{hooks, hook(`"body_type": "text/html", "max_message_size": "1MB", "link_lifetime": "1d"`), "body_type max_message_size link_lifetime"},
		{hooks, hook(`"format": "slack", "concurrency": 4`), "concurrency"},
		{hooks, hook(`"account": "sales", "filter_folder_added": "Done"`), ""},
		{"PATCH " + salesPath, `{"exclude_folders": ["Done"]}`, "folders"},
		{hooks, hook(`"account": "sales", "filter_folder_added": "Done"`), "filter_folder_added"},
		{"PATCH " + salesPath, `{"exclude_folders": null, "allow_changes": true, "start_from": "all"}`, "start_from"},
		{hooks, hook(`"id": "marks", "account": "sales", "after_delivery": {"add_flags": ["Done"]}`), ""},
		{"PATCH " + salesPath, `{"allow_changes": false}`, "allow_changes"},
		{"DELETE /api/v1/webhooks/marks", `{"purge": true}`, "body"},

		{source, "first_name=Ann&sync_flags=1", "first_name sync_flags"},
		{source, "use_ssl=1&tls=none", "use_ssl"},
		{"POST " + desk + "/sync?folder=INBOX", "all=1", "folder body"},
		{"POST " + desk + "/webhooks", newWebhook + "&body_type=text/html", "body_type"},
		{"POST /2.0/connect_tokens", "callback_url=$URL/back&source_sync_flags=1", "source_sync_flags"},
		{source + "/connect_tokens", "callback_url=$URL/back&status_callback_url=$URL/a", "status_callback_url"},
		{"PATCH " + salesPath, `{"imap": {` + grant(`"refresh_token": "r", "tenant": "t"`) + `}}`, "imap.password imap.oauth2.tenant"},
		{"PATCH /api/v1/accounts/granted", `{"imap": {"oauth2": {"refresh_token": null}}}`, "imap.oauth2.refresh_token"},
		{"DELETE /2.0/accounts/sales?purge=true", "", "purge"},

		{"POST " + nylasWebhooks, `{"id": "mine", "version": "1.0", "application_id": "a", "callback_url": "$URL/b", "triggers": ["message.created"]}`,
			"application_id version id"},
		{"PUT " + w.nylas + "?state=active", `{"state": "inactive"}`, "state"},
		{"POST /v1/subscriptions?accountId=1&%0D%0A%C3%A4=1", newSubscription, "??? accountId"},
		{"DELETE " + w.aurinko + "?force=1", "", "force"},
		{"POST /cpaas/webhooks", `{"id": "mine", "batch": false, ` + newComapiWebhook[1:], "id bacth"},
		{"PUT " + w.comapi, unbatched, "maxBatchSize batchTimeout"},
		{"DELETE " + w.comapi + "?force=1", "", "force"},
	} {
		got := w.do(write.route, write.body)
		fields := each(got.header.Values(warningHeader), func(warning string) string { return strings.Split(warning, ":")[0] })
		if got.status >= http.StatusMultipleChoices || !slices.Equal(fields, strings.Fields(write.fields)) {
			t.Errorf("%s %s: got %d with warnings on %q, want %q: %.300s", write.route, write.body, got.status, fields, write.fields, got.body)
		}
		if inBody := got.at("warnings").under("field"); strings.Contains(write.route, ownPrefix) && got.body != "" && !slices.Equal(inBody, fields) {
			t.Errorf("%s %s: the body warns of %q", write.route, write.body, inBody)
		}
	}
	w.do("PUT "+appHook, hook(`"active": false`)).is(http.StatusOK).has("active", "false")
	w.do("PUT "+appHook, hook(`"name": "still paused"`)).is(http.StatusOK).has("active", "false")
	log, err := os.ReadFile(filepath.Join(w.dir, "log"))
	if err != nil || !strings.Contains(string(log), "sync_flags: has no effect") || strings.Contains(string(log), "hush") {
		t.Errorf("the log lacks a warning, or has a secret: %v\n%s", err, log)
	}
}

func TestSendTakesOneAccountsMail(t *testing.T) {
	onBothEngines(t, func(r, _ *rig) {
		box := r.server.NewMailbox(r.T)
		for _, subject := range []string{"one", "two"} {
			box.Add("INBOX", testbed.Mail{Subject: subject}.Bytes(), testbed.Received(time.Now().Add(-time.Hour)))
		}
		desks := r.arrive(invoice().Bytes()).text("message_id")
		r.do("POST /api/v1/accounts?verify=true", r.accountJSON("sales", box)).is(http.StatusCreated)
		r.do("POST /api/v1/webhooks", `{"id": "app", "callback_url": "$URL/app"}`).is(http.StatusCreated)
		send := "POST " + appHook + "/send"
		testbed.Until(r.T, "all is indexed", func() bool { return r.do(send+"?since=1d&dry_run=true", "").text("sent") == "3" })

		ids := r.do(send+"?account=sales", `{"since": "1d", "dry_run": true}`).has("messages.*.account_id", `["sales","sales"]`).under("message_id")
		r.do(send+"?dry_run=true&message_ids="+ids[0]+","+ids[1]+"&message_ids="+desks, "").has("sent", "3")
		r.refuses(badRequest{send + "?account=sales&message_ids=" + desks, "", 400, "message_ids"})
		r.do(send, `{"since": "1d", "account": "sales"}`).is(http.StatusOK).has("sent", "2")
		r.callback("app", 0).has("account_id", "sales")
		r.callback("app", 1).has("account_id", "sales")

		token := "Bearer " + r.token(`{"account": "desk"}`)
		r.as(token, send+"?since=1d&account=desk", "").is(http.StatusNotFound)
		r.as(token, "POST /api/v1/webhooks/filed/send?since=1d&account=desk", "").is(http.StatusOK).has("already_got", "1")
		for _, id := range []string{"sales", "nobody"} {
			r.as(token, "POST /api/v1/webhooks/filed/send?since=1d&account="+id, "").is(http.StatusNotFound).
				has("detail", `account: there is no account "`+id+`"`)
		}
	})
}

func TestSendWarnsOfMailThatIsNotIndexedYet(t *testing.T) {
	r := newRig(t).start(private)
	link := testbed.NewLink(t, r.server.Port)
	link.Rewrite(func([]byte) []byte { return nil }) // The server's greeting never arrives.
	account := strings.Replace(r.accountJSON("sales", r.server.NewMailbox(t)), fmt.Sprint(r.server.Port), fmt.Sprint(link.Port), 1)
	r.do("POST /api/v1/accounts", account).is(http.StatusCreated)
	r.do("POST /api/v1/webhooks", `{"id": "app", "callback_url": "$URL/app"}`).is(http.StatusCreated)
	r.do("POST "+appHook+"/send?since=1d&account=sales", "").is(http.StatusOK).has("sent", "0", "warnings.0.field", "since")
}
