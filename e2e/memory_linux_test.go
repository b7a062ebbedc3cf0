package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

// wideBacklog is a stopped daemon that owes one thread of messages at the limits
// to a webhook of each format. The messages are put straight into its store.
type wideBacklog struct {
	*testbed.Daemon
	t        *testing.T
	webhooks []string
	count    int
	last     *db.Message
	bytes    atomic.Int64
}

func newWideBacklog(t *testing.T, count, recipients int) *wideBacklog {
	t.Helper()
	b := newCapped(t, "  - {id: desk, imap: {host: 127.0.0.1, port: "+strconv.Itoa(testbed.FreePort(t))+", tls: none, username: a, password: b}}")
	b.count = count
	b.fill(recipients)
	return b
}

// newCapped is a stopped daemon that may use 512 MiB, with the account desk and a
// webhook of each format.
func newCapped(t *testing.T, desk string, moreWebhooks ...string) *wideBacklog {
	t.Helper()
	b := &wideBacklog{t: t}
	app := b.receiver()
	file := []string{withAPI, "allow_private_networks: true", "accounts:", desk, "webhooks:"}
	hook := func(id string, more ...string) {
		b.webhooks, file = append(b.webhooks, id), append(file, testbed.Webhook(id, app+id, append(more, "timeout: 2m")...))
	}
	for _, format := range []string{"standard", "nylas", "aurinko", "missive", "comapi"} {
		hook(format, "format: "+format)
	}
	hook("contextio", "include_body: true", "include_header: true")
	hook("batched", "format: comapi", "batch: {max_size: 500, timeout: 1s}")
	hook("arrays", "format: standard", "include_body: true", "batch: {max_size: 500, timeout: 1s}")
	hook("ordered", "format: aurinko", "ordered: true", "batch: {max_size: 500, timeout: 1s}")
	b.Daemon = shared.Binary(t).Daemon(t, append(file, moreWebhooks...)...)
	b.Under = []string{testbed.Tool(t, "prlimit"), "--data=" + strconv.Itoa(512<<20)}
	return b
}

// receiver keeps no bodies, which come to gigabytes, and checks only the first of each webhook.
// Its replies are as long as is read.
func (b *wideBacklog) receiver() string {
	var checked sync.Map
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var first bytes.Buffer
		kept := io.Discard
		if _, done := checked.LoadOrStore(r.URL.Path, true); !done {
			kept = &first
		}
		n, _ := io.Copy(kept, r.Body) // The daemon reports a request that breaks off.
		b.bytes.Add(n)
		if err := testbed.CheckCallback(first.Bytes()); err != nil {
			b.t.Error(err)
		}
		fmt.Fprint(w, cmp.Or(r.FormValue("challenge")+r.FormValue("validationToken"), strings.Repeat("\x01", 64<<10)))
	}))
	b.t.Cleanup(server.Close)
	return server.URL + "/"
}

func (b *wideBacklog) fill(recipients int) {
	t, ctx := b.t, b.t.Context()
	store, err := db.Open(ctx, db.Options{Location: b.Dir + "/imaphook.db"})
	succeed(t, err)
	defer store.Close()
	account, err := store.RegisterAccount(ctx, "desk")
	succeed(t, err)
	var routes []db.Route
	for _, id := range b.webhooks {
		hook, err := store.RegisterWebhook(ctx, id)
		succeed(t, err)
		routes = append(routes, db.Route{Webhook: hook.Number, Content: true})
	}
	mail := event.Message{From: []event.Address{{Email: "ada@example.org"}}, Bodies: []event.Body{{Type: "text/plain", Content: strings.Repeat("text ", 200_000)}}}
	for i := range recipients {
		mail.Cc = append(mail.Cc, event.Address{Email: strconv.FormatInt(int64(i), 36) + "@b.c"})
	}
	mail.Files = []event.File{{Name: "a.pdf"}}
	for n := range b.count {
		mail.Subject, mail.Date, mail.Received = fmt.Sprint("wide ", n), time.Now(), time.Now()
		b.last = &db.Message{Message: mail, Fingerprint: account.Hash([]byte(mail.Subject)), Reference: account.Reference(mail.Subject), Thread: account.Reference("first")}
		b.last.Identify()
		entry := db.Entry{Event: event.Event{Type: event.MessageCreated, Message: &b.last.Message}, Of: b.last, Routes: routes}
		succeed(t, store.Commit(ctx, account, &db.Change{Messages: []*db.Message{b.last}, Entries: []db.Entry{entry}}))
	}
}

// drain waits until all is delivered, for as long as that makes progress.
func (b *wideBacklog) drain() {
	b.t.Helper()
	// The metrics are cheap to ask, but may repeat a reading from before the mail came.
	backlog := func() (owed int) {
		for _, w := range statusOfFleet(b.t, b.Daemon).Webhooks {
			owed += w.Waiting
		}
		return owed
	}
	for owed := backlog(); owed > 0; owed = backlog() {
		b.Until("more to be sent", func() bool { return gauge(b.t, b.Daemon, "imaphook_backlog") < owed })
	}
	if dead := gauge(b.t, b.Daemon, "imaphook_dead_deliveries"); dead > 0 {
		b.t.Errorf("%d deliveries are dead", dead)
	}
}

func (b *wideBacklog) get(path string) *http.Response {
	b.t.Helper()
	request, err := http.NewRequestWithContext(b.t.Context(), http.MethodGet, b.URL(path), nil)
	succeed(b.t, err)
	request.SetBasicAuth("admin", nodesAPISecret)
	response, err := http.DefaultClient.Do(request)
	succeed(b.t, err)
	if response.StatusCode != http.StatusOK {
		b.t.Fatalf("%s: %s", path, response.Status)
	}
	return response
}

// readLists checks that each list has every message, or says where it goes on.
func (b *wideBacklog) readLists() {
	b.t.Helper()
	decode := func(path string, target any) {
		response := b.get(path)
		defer response.Body.Close()
		succeed(b.t, json.NewDecoder(response.Body).Decode(target))
	}
	const account = "/2.0/accounts/desk"
	for _, path := range []string{account + "/messages?limit=1000&cc=a@b.c", account + "/files?limit=1000"} {
		var items []struct{}
		decode(path, &items)
		if len(items) != b.count {
			b.t.Errorf("%s has %d items, want %d", path, len(items), b.count)
		}
	}
	var thread struct {
		Messages  []struct{}
		Truncated bool
	}
	decode(account+"/threads/"+b.last.ThreadID+"?limit=2", &thread)
	if len(thread.Messages) != 2 || !thread.Truncated {
		b.t.Errorf("the thread is %+v", thread)
	}
	for path, want := range map[string]int{
		"/api/v1/events?type=message.created&": b.count, "/api/v1/accounts/desk/messages?": b.count, "/api/v1/deliveries?state=delivered&search=wide&": b.count * len(b.webhooks),
	} {
		total := 0
		for cursor := "0"; cursor != ""; {
			var page struct {
				Items []struct{}
				Next  string `json:"next_cursor"`
			}
			decode(path+"limit=1000&cursor="+cursor, &page)
			total, cursor = total+len(page.Items), page.Next
			if len(page.Items) == 0 {
				break
			}
		}
		if total != want {
			b.t.Errorf("%s has %d items in all, want %d", path, total, want)
		}
	}
}

// readConsole logs in, and opens each page that shows mail.
func (b *wideBacklog) readConsole() {
	b.t.Helper()
	jar, err := cookiejar.New(nil)
	succeed(b.t, err)
	browser := &http.Client{Jar: jar}
	open := func(path string, form url.Values, wanted string) (found string) {
		request, err := http.NewRequestWithContext(b.t.Context(), http.MethodGet, b.URL(path), strings.NewReader(form.Encode()))
		succeed(b.t, err)
		if form != nil {
			request.Method = http.MethodPost
			request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		}
		response, err := browser.Do(request)
		succeed(b.t, err)
		defer response.Body.Close()
		page, err := io.ReadAll(response.Body)
		match := regexp.MustCompile(wanted).FindSubmatch(page)
		if err != nil || match == nil {
			b.t.Fatalf("%s: %s, %v, without %s", path, response.Status, err, wanted)
		}
		return string(match[len(match)-1])
	}
	token := open("/login", nil, `name="token" value="([^"]+)"`)
	open("/login", url.Values{"token": {token}, "key": {"admin"}, "secret": {nodesAPISecret}}, "Overview")
	open("/mail", nil, b.last.Subject)
	open("/mail?q=absent", nil, "matches|so far")
	open("/message?id="+b.last.ID, nil, "110,000 in all")
	open("/new-webhook", nil, b.last.Subject)
	open("/"+open("/deliveries?webhook=standard", nil, `href="(delivery\?id=\d+)">`+"<bdi>wide"), nil, "too large to show")
}

func peakMiB(t *testing.T, d *testbed.Daemon) int {
	return processFigure(t, d, "status", "VmHWM") >> 10
}

// processFigure reads a number from one of the daemon's files under /proc.
func processFigure(t *testing.T, d *testbed.Daemon, file, name string) int {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", d.PID(), file))
	succeed(t, err)
	n, err := strconv.Atoi(regexp.MustCompile(name + `:\s*(\d+)`).FindStringSubmatch(string(text))[1])
	succeed(t, err)
	return n
}

var wideMessages = flag.Int("wide.messages", 5, "how many messages at the limits the memory test sends")

func TestBacklogAtTheLimitsIsSentAndListedWithin512MiB(t *testing.T) {
	b := newWideBacklog(t, *wideMessages, 110_000) // So many different addresses fill a header of 1 MiB.
	b.Start()
	b.drain()
	sending := peakMiB(t, b.Daemon)
	b.readLists()
	b.readConsole()
	t.Logf("%d messages: %d MiB sent, with a peak of %d MiB, and of %d MiB after the lists", b.count, b.bytes.Load()>>20, sending, peakMiB(t, b.Daemon))
	b.Stop()
}
