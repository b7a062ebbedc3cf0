package api

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/auth"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/inprocess"
)

const (
	apiKey    = "admin"
	apiSecret = "the+secret/of:the-api"
	private   = "allow_private_networks: true"
	desk      = "/2.0/accounts/desk"
)

// rig is a daemon in this process that watches box as the account desk, and
// posts its new mail to the receiver as the webhook filed.
type rig struct {
	*testing.T
	server   *testbed.Server
	port     int // where desk is watched
	box      *testbed.Mailbox
	receiver *testbed.Receiver
	dir      string
	base     string
	stop     func()
	// deskKeys are more keys of the account.
	deskKeys []string
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	return rigOn(t, testbed.Memory(t))
}

func rigOn(t *testing.T, server *testbed.Server) *rig {
	return &rig{T: t, server: server, port: server.Port, box: server.NewMailbox(t), receiver: testbed.NewReceiver(t), dir: t.TempDir()}
}

// behindLink has desk watched through a relay.
func (r *rig) behindLink() *testbed.Link {
	link := testbed.NewLink(r.T, r.port)
	r.port = link.Port
	return link
}

// start runs the daemon with more top-level settings, until stop or the test's end.
func (r *rig) start(settings ...string) *rig {
	address := fmt.Sprint("127.0.0.1:", testbed.FreePort(r.T))
	cfg, err := config.Parse(filepath.Join(r.dir, "config.yaml"), []byte(strings.Join(append([]string{
		"listen: " + address, "secret: " + testbed.Secret, fmt.Sprintf("api: {key: %s, secret: %q}", apiKey, apiSecret),
		"accounts:", testbed.Account("desk", r.port, r.box, append(r.deskKeys, "poll_interval: 1s")...),
		"webhooks:", testbed.Webhook("filed", r.receiver.URL("filed"), "account: desk"),
	}, settings...), "\n")))
	r.ok(err)
	log, err := os.OpenFile(filepath.Join(r.dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	r.ok(err)
	r.Cleanup(func() { r.ok(log.Close()) })
	_, r.stop = inprocess.Start(r.T, cfg, inprocess.Options{
		Log: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		MountLinks: func(mux *http.ServeMux, p *inprocess.Parts) {
			MountLinks(mux, Parts{Catalog: p.Catalog, Query: p.Query, Log: p.Log})
		},
		Mount: func(mux *http.ServeMux, p *inprocess.Parts) {
			Mount(mux, Parts{p.Catalog, p.Health, p.Query, p.Pipeline, p.Resend, p.Actions, p.Pull, p.Subscriptions, p.Connect, p.Bodies, p.Log}, auth.New(p.Catalog.Config, p.Store))
		},
	})
	r.base = "http://" + address
	testbed.Until(r.T, "the daemon is ready", func() bool {
		response, err := client.Get(r.base + "/readyz")
		return r.Failed() || err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	})
	return r
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// arrive adds a mail to INBOX, and returns the message_data of its callback.
func (r *rig) arrive(raw []byte) node {
	before := len(r.receiver.Accepted("filed"))
	r.box.Add("INBOX", raw)
	return r.callback("filed", before).at("message_data")
}

// callback waits for the body that a webhook gets after i others.
func (r *rig) callback(webhook string, i int) node {
	n := node{t: r.T}
	r.receiver.Wait(webhook, i+1)[i].Decode(r.T, &n.value)
	return n
}

// client follows no redirect, since a client that signs its requests could not.
var client = &http.Client{
	Transport:     &http.Transport{DisableKeepAlives: true},
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// request makes a request from a route such as "GET /v1/subscriptions". In the
// body, $URL/ stands for the receiver. Headers are names and values in turn.
func (r *rig) request(route, body string, headers ...string) *http.Request {
	method, path, _ := strings.Cut(route, " ")
	body = strings.ReplaceAll(body, "$URL/", r.receiver.URL(""))
	request, err := http.NewRequest(method, r.base+strings.TrimPrefix(path, r.base), strings.NewReader(body))
	r.ok(err)
	if looksLikeJSON([]byte(body)) {
		request.Header.Set("Content-Type", "application/json")
	} else if body != "" {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	return request
}

// do sends a request with the bearer token.
func (r *rig) do(route, body string, headers ...string) reply {
	r.Helper()
	return r.send(r.request(route, body, append([]string{"Authorization", "Bearer " + apiSecret}, headers...)...))
}

// get reads what must be there.
func (r *rig) get(path string, headers ...string) reply {
	r.Helper()
	return r.do("GET "+path, "", headers...).is(http.StatusOK)
}

func (r *rig) send(request *http.Request) reply {
	r.Helper()
	response, err := client.Do(request)
	r.ok(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	r.ok(err)
	r.ok(testbed.CheckAnswer(request, response, body))
	got := reply{node{t: r.T}, request.Method + " " + request.URL.RequestURI(), response.StatusCode, response.Header, string(body)}
	if strings.HasSuffix(response.Header.Get("Content-Type"), "json") {
		r.ok(json.Unmarshal(body, &got.value))
	}
	return got
}

// accountJSON is a mailbox of the rig's server, as /api/v1 takes it.
func (r *rig) accountJSON(id string, box *testbed.Mailbox) string {
	return fmt.Sprintf(`{"id": %q, "email": "%[1]s@example.com", "imap": {"host": "127.0.0.1", "port": %d, "tls": "none", "username": %q, "password": %q}}`,
		id, r.server.Port, box.User, box.Password)
}

// accountForm is a mailbox of the rig's server, as Context.IO takes it.
func (r *rig) accountForm(box *testbed.Mailbox) string {
	return fmt.Sprintf("email=sales@example.com&server=127.0.0.1&port=%d&use_ssl=0&type=IMAP&username=%s&password=%s",
		r.server.Port, url.QueryEscape(box.User), box.Password)
}

type reply struct {
	node
	route  string
	status int
	header http.Header
	body   string
}

func (r reply) is(status int) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: got %d, want %d: %.500s", r.route, r.status, status, r.body)
	}
	return r
}

// node is a JSON value, read without the package's own types.
type node struct {
	t     *testing.T
	value any
}

// at follows keys and indexes that are joined by dots. # is a list's length,
// and * applies the rest to each item.
func (n node) at(path string) node {
	if path == "" {
		return n
	}
	step, rest, _ := strings.Cut(path, ".")
	var next any
	switch value := n.value.(type) {
	case map[string]any:
		next = value[step]
	case []any:
		if i, err := strconv.Atoi(step); err == nil && i < len(value) {
			next = value[i]
		} else if step == "#" {
			next = len(value)
		} else if step == "*" {
			return node{n.t, each(value, func(item any) any { return node{n.t, item}.at(rest).value })}
		}
	}
	return node{n.t, next}.at(rest)
}

// text returns a string as it is, and any other value as JSON.
func (n node) text(path string) string {
	value := n.at(path).value
	if text, ok := value.(string); ok {
		return text
	}
	encoded, _ := json.Marshal(value) // It was decoded from JSON.
	return string(encoded)
}

// has checks paths and their texts, given in turn.
func (n node) has(pairs ...string) node {
	n.t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := n.text(pairs[i]); got != pairs[i+1] {
			n.t.Errorf("%s is %q, want %q, in %.900s", pairs[i], got, pairs[i+1], n.text(""))
		}
	}
	return n
}

// under returns the text of every member with this key, at any depth.
func (n node) under(key string) (found []string) {
	switch value := n.value.(type) {
	case map[string]any:
		if text, ok := value[key].(string); ok {
			found = append(found, text)
		}
		for _, member := range value {
			found = append(found, node{n.t, member}.under(key)...)
		}
	case []any:
		for _, item := range value {
			found = append(found, node{n.t, item}.under(key)...)
		}
	}
	return found
}

func invoice() testbed.Mail {
	return testbed.Mail{
		Subject: "Invoice 7 für März", From: "Billing <billing@example.org>", To: "desk@example.com", MessageID: "<a/b+7@example.org>",
		Text: "Please pay.", HTML: "<p>Please <b>pay</b>.</p>", Files: []testbed.File{{Name: "invoice v1.pdf", Content: []byte("%PDF\x00\xff")}},
	}
}
