package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/testbed"
)

type judged struct{ Verdict health.Verdict }

type verdicts struct {
	Unloaded           bool `json:"needs_reload"`
	Daemon, Store      health.Verdict
	Accounts, Webhooks []judged
}

func verdictsOf(t *testing.T, d *testbed.Daemon) (v verdicts) {
	t.Helper()
	succeed(t, json.Unmarshal([]byte(d.Do("status", "--json")), &v))
	return v
}

func TestEveryFaceGivesOneVerdictOnAReceiverThatIsDown(t *testing.T) {
	t.Parallel()
	for engine, count := range map[string]int{"SQLite": 1, "PostgreSQL": 2} {
		t.Run(engine, func(t *testing.T) {
			database := "imaphook.db"
			if count > 1 {
				database = shared.Postgres(t).NewDatabase(t)
			}
			f := newFleet(t, testbed.Memory(t), database, 10*time.Second, 1)
			f.hook("all")
			nodes := f.start(count)
			if count > 1 {
				f.settle(nodes...)
			}
			f.app.Down()
			for range 6 {
				f.send()
			}
			var told health.Verdict
			nodes[0].Until("status to tell", func() bool {
				told = verdictsOf(t, nodes[0]).Webhooks[0].Verdict
				return told.Label == "receiver down"
			})
			if told.Urgency != health.Broken || !strings.Contains(told.Cause, "refused") || told.Since.IsZero() || told.Fix == "" {
				t.Errorf("the verdict is %+v", told)
			}
			if text := nodes[0].Do("status"); !strings.Contains(text, told.Cause) {
				t.Errorf("status says:\n%s", text)
			}
			for _, node := range nodes {
				o := newOperator(t, node)
				var shown judged
				succeed(t, json.Unmarshal([]byte(o.get("/api/v1/webhooks/all")), &shown))
				if !reflect.DeepEqual(shown.Verdict, told) {
					t.Errorf("the API gives %+v, and status %+v", shown.Verdict, told)
				}
				if !strings.Contains(o.get("/webhook?id=all"), told.Fix[1:]) || gauge(t, node, `imaphook_verdicts{of="webhook",urgency="broken"}`) != 1 {
					t.Error("the console or the metrics do not tell")
				}
			}
			f.app.Up()
			nodes[0].Until("status to be content", func() bool { return verdictsOf(t, nodes[0]).Webhooks[0].Verdict.Urgency == health.Healthy })

			f.webhooks = nil
			f.hook("all", "timeout: 7s")
			for _, node := range nodes {
				node.Configure(f.file(nodesKey)...)
				if !verdictsOf(t, nodes[0]).Unloaded {
					t.Error("an edit is not noticed")
				}
				node.Reload()
			}
			if v := verdictsOf(t, nodes[0]); v.Unloaded || v.Daemon.Urgency != health.Healthy || v.Store.Urgency != health.Healthy {
				t.Errorf("after the reload: %+v", v)
			}
		})
	}
}

func TestNoFailedWriteIsAnsweredAsASuccess(t *testing.T) {
	t.Parallel()
	server, app := testbed.Memory(t), testbed.NewReceiver(t)
	box := server.NewMailbox(t)
	d := shared.Binary(t).Daemon(t, withAPI, "allow_private_networks: true", "accounts:", testbed.Account("desk", server.Port, box),
		"webhooks:", testbed.Webhook("all", app.URL("all"))).Start()
	o := newOperator(t, d)
	box.Add("INBOX", testbed.Mail{Subject: "one"}.Bytes())
	d.Until("a delivery", func() bool { return strings.Contains(o.get("/api/v1/deliveries"), `"delivered"`) })
	first := func(key, text string) string {
		return regexp.MustCompile(`"` + key + `":"?(\w+)`).FindStringSubmatch(text)[1]
	}
	delivery := first("id", o.get("/api/v1/deliveries"))

	account := fmt.Sprintf(`{"imap": {"host": "127.0.0.1", "port": %d, "tls": "none", "username": %q, "password": %q}}`, server.Port, box.User, box.Password)
	source := fmt.Sprintf("email=a@example.com&server=127.0.0.1&port=%d&use_ssl=0&type=IMAP&username=a&password=b", server.Port)
	made := map[string]string{
		"/api/v1/accounts":  account,
		"/2.0/accounts":     source,
		"/api/v1/webhooks":  `{"callback_url": "URL"}`,
		"/2.0/webhooks":     "callback_url=URL&failure_notif_url=URL",
		"/a/admin/webhooks": `{"callback_url": "URL", "triggers": ["message.created"]}`,
		"/v1/subscriptions": `{"resource": "/email/messages", "notificationUrl": "URL"}`,
		"/cpaas/webhooks":   `{"name": "n", "url": "URL", "subscriptions": [{"type": "message.inbound"}]}`,
	}
	writes, paths := map[string]string{}, map[string]string{}
	for list, body := range made {
		paths[list] = list + "/" + first("(?:webhook_)?id", o.must("POST "+list, strings.ReplaceAll(body, "URL", app.URL("one"))))
		writes["POST "+list], writes["DELETE "+paths[list]] = strings.ReplaceAll(body, "URL", app.URL("two")), ""
	}
	for _, list := range []string{"/api/v1/accounts", "/api/v1/webhooks", "/cpaas/webhooks"} {
		writes["PUT "+paths[list]] = writes["POST "+list]
	}
	writes["POST "+paths["/2.0/webhooks"]], writes["PUT "+paths["/a/admin/webhooks"]] = "active=0", `{"state": "inactive"}`
	writes["POST "+paths["/2.0/accounts"]+"/sources/0"] = "password=c"
	for _, action := range []string{"webhooks/all/pause", "webhooks/all/resume", "webhooks/all/replay?since=2001-01-01T00:00:00Z", "deliveries/" + delivery + "/replay"} {
		writes["POST /api/v1/"+action] = ""
	}
	own := strings.TrimPrefix(paths["/api/v1/webhooks"], "/api/v1/webhooks/")
	for path, form := range map[string]string{
		"/pause": "id=all", "/resume": "id=all", "/replay": "id=" + delivery, "/delete-webhook": "id=" + own, "/new-webhook": "add=1&callback_url=" + app.URL("three"),
	} {
		writes["POST "+path] = "token=" + o.token + "&" + form
	}

	refuseWrites(t, filepath.Join(d.Dir, "imaphook.db"))
	for route, body := range writes {
		if status, answer := o.do(route, body); status != http.StatusServiceUnavailable || !strings.Contains(answer, "no room") {
			t.Errorf("%s: %d %.300s", route, status, answer)
		}
	}
	for _, command := range []string{"pause all", "resume all", "replay " + delivery, "replay --webhook all --since 1h"} {
		if result := d.Run(strings.Fields(command)...); result.Status != 1 || !strings.Contains(result.Stderr, "no room") {
			t.Errorf("%s: %+v", command, result)
		}
	}
	box.Add("INBOX", testbed.Mail{Subject: "two"}.Bytes())
	d.Until("every face to blame the store", func() bool {
		v := verdictsOf(t, d)
		return v.Store.Urgency == health.Broken && v.Accounts[0].Verdict.Urgency == health.Broken && !d.Ready() &&
			strings.Contains(o.get("/api/v1/status"), "no room") && strings.Contains(o.get("/"), "no room") && gauge(t, d, "imaphook_database_up") == 0
	})
	if status, _ := o.submit("/logout", ""); status != http.StatusServiceUnavailable {
		t.Errorf("a logout that was not stored is a %d", status)
	}
}

// refuseWrites makes every change to a SQLite store fail with "no room".
func refuseWrites(t *testing.T, path string) {
	t.Helper()
	file := openFile(t, path)
	var triggers string
	succeed(t, file.QueryRow(`
		SELECT group_concat(printf('CREATE TRIGGER refuse_%s_%s BEFORE %s ON %s BEGIN SELECT raise(ABORT, ''no room''); END', verb, name, verb, name), ';')
		FROM sqlite_schema, (SELECT 'INSERT' AS verb UNION SELECT 'UPDATE' UNION SELECT 'DELETE') WHERE type = 'table' AND name NOT LIKE 'sqlite%'`).Scan(&triggers))
	_, err := file.Exec("BEGIN IMMEDIATE;" + triggers + ";COMMIT")
	succeed(t, err)
}

func TestNoFaceShowsTheCredentialsOfAURL(t *testing.T) {
	t.Parallel()
	const token = "the-token"
	server := testbed.Memory(t)
	box, closed := server.NewMailbox(t), fmt.Sprintf("%s@127.0.0.1:%d", token, testbed.FreePort(t))
	imap := fmt.Sprintf("host: 127.0.0.1, port: %d, tls: none, username: a", server.Port)
	file := []string{
		withAPI, "allow_private_networks: true", "accounts:", testbed.Account("desk", server.Port, box),
		"  - {id: proxied, failure_after: 1s, imap: {" + imap + ", password: b, proxy: 'socks5://" + closed + "'}}",
		"  - {id: granted, failure_after: 1s, imap: {" + imap + ", oauth2: {client_id: c, refresh_token: r, token_url: 'http://" + closed + "/'}}}", "webhooks:",
	}
	formats := []string{"contextio", "nylas", "aurinko", "comapi"}
	for _, format := range formats {
		file = append(file, testbed.Webhook(format, "http://"+closed+"/?token="+token, "format: "+format, "failure_notif_url: 'http://"+closed+"/failed'"))
	}
	d := shared.Binary(t).Daemon(t, file...).Start()
	o := newOperator(t, d)
	box.Add("INBOX", testbed.Mail{Subject: "one"}.Bytes())
	d.Until("attempts and failures", func() bool {
		return strings.Contains(o.get("/api/v1/deliveries"), "refused") && gauge(t, d, "imaphook_webhook_failures") == 2*len(formats)
	})
	shown := map[string]string{}
	for _, path := range []string{
		"/api/v1/accounts", "/api/v1/webhooks", "/api/v1/deliveries", "/api/v1/events", "/2.0/accounts", "/2.0/webhooks", "/a/admin/webhooks",
		"/v1/subscriptions", "/cpaas/webhooks", "/", "/webhooks", "/webhook?id=nylas", "/account?id=proxied", "/account?id=granted", "/deliveries",
	} {
		shown[path] = o.get(path)
	}
	_, shown["a test"] = o.do("POST /api/v1/webhooks/contextio/test", "")
	_, shown["a handshake"] = o.do("POST /api/v1/webhooks", `{"format": "nylas", "callback_url": "http://`+closed+`/other"}`)
	for _, command := range []string{"check", "check --offline --json", "status", "status --json", "deliveries --json", "migrate --to mysql://" + closed} {
		shown[command] = fmt.Sprint(d.Run(strings.Fields(command)...))
	}
	d.Stop()
	shown["the log"] = d.Log()
	shown["a database that is away"] = fmt.Sprint(d.Run("migrate", "--to", "postgres://"+closed+"/name"))
	d.Configure("database: postgres://"+closed+"/name", nodesKey)
	shown["status of such a one"] = fmt.Sprint(d.Run("status"))
	for where, text := range shown {
		if at := strings.Index(text, token); at >= 0 {
			t.Errorf("%s shows it: %.200s", where, text[max(at-100, 0):])
		}
	}
}
