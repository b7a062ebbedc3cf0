package e2e

import (
	"bytes"
	"database/sql"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib" // registers the driver

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

// carried is what a callback carries of a message.
type carried struct {
	Subject, Kind string
	Truncated     bool
	SourceURL     string `json:"source_url"`
	Bodies        []struct{ Content string }
	Content       struct {
		Text, Reply, Signature string
		Authentication         event.Authentication
	}
	Files []carriedFile
}

type carriedFile struct {
	ID                       string `json:"file_id"`
	Name                     string `json:"file_name"`
	Inside, Unopened, SHA256 string
	Content                  []byte
	DownloadURL              string `json:"download_url"`
	ResourceURL              string `json:"resource_url"`
}

// office is a daemon whose webhooks carry content, on either engine.
type office struct {
	*desk
	database string
	webhooks []string
}

func newOffice(t *testing.T, database string) *office {
	return &office{desk: newDesk(t, shared.Dovecot(t)), database: database}
}

func onBothEngines(t *testing.T, test func(*testing.T, *office)) {
	t.Run("sqlite", func(t *testing.T) { test(t, newOffice(t, "imaphook.db")) })
	t.Run("postgres", func(t *testing.T) { test(t, newOffice(t, shared.Postgres(t).NewDatabase(t))) })
}

func (o *office) hook(id string, more ...string) {
	o.webhooks = append(o.webhooks, testbed.Webhook(id, o.app.URL(id), append(more, keepTrying)...))
}

func (o *office) file(top ...string) []string {
	account := testbed.Account("desk", o.link.Port, o.box, "authserv_id: mx.example.com")
	return append(append(top, "database: "+o.database, nodesKey, "accounts:", account, "webhooks:"), o.webhooks...)
}

func (o *office) start(top ...string) {
	o.Configure(o.file(top...)...)
	o.Start()
}

// got waits for a webhook's nth callback.
func (o *office) got(webhook string, n int) carried {
	o.t.Helper()
	var body struct {
		Message carried `json:"message_data"`
	}
	o.app.Wait(webhook, n)[n-1].Decode(o.t, &body)
	return body.Message
}

func (o *office) onPostgres() bool { return strings.HasPrefix(o.database, "postgres") }

func (o *office) openStore() *sql.DB {
	o.t.Helper()
	driver, location := "pgx", o.database
	if !o.onPostgres() {
		driver, location = "sqlite", "file:"+o.store()+"?_pragma=busy_timeout(30000)"
	}
	store, err := sql.Open(driver, location)
	succeed(o.t, err)
	return store
}

func (o *office) rows(table string) (n int) {
	o.t.Helper()
	store := o.openStore()
	defer store.Close()
	succeed(o.t, store.QueryRow("SELECT count(*) FROM "+table).Scan(&n))
	return n
}

func (o *office) awaitNoCopy() {
	o.t.Helper()
	testbed.Until(o.t, "the copies to be released", func() bool { return o.rows("copies")+o.rows("copy_chunks")+o.rows("copy_uses") == 0 })
}

func linkPath(t *testing.T, link string) string {
	t.Helper()
	parsed, err := url.Parse(link)
	succeed(t, err)
	return parsed.Path
}

func wantLink(t *testing.T, node *testbed.Daemon, link string, content []byte) {
	t.Helper()
	if status, body := node.Get(linkPath(t, link)); status != http.StatusOK || body != string(content) {
		t.Errorf("%s answered %d with %d bytes, want %d: %.100q", link, status, len(body), len(content), body)
	}
}

// scan is large enough to be written ahead of its commit, and to be streamed.
var scan = bytes.Repeat([]byte("\x00\xff%PDF\r\n"), 150_000)

func invoice(subject string) []byte {
	return testbed.Mail{
		Subject: subject, Text: "Here it is.\n-- \nAda\n\nOn 5 Jan 2026, Desk <desk@example.com> wrote:\n> Please send it.\n",
		Headers: map[string]string{"Authentication-Results": "mx.example.com; dmarc=pass header.from=example.org"},
		Files:   []testbed.File{{Name: "scan.pdf", Content: scan}, {Name: "note.txt", Content: []byte("Paid")}},
	}.Bytes()
}

func wantInvoice(t *testing.T, m carried) {
	t.Helper()
	if len(m.Files) != 2 || !bytes.Equal(m.Files[0].Content, scan) || string(m.Files[1].Content) != "Paid" {
		t.Errorf("the %d inline files differ", len(m.Files))
	}
	got := fmt.Sprintf("%s %v %q %q %v", m.Kind, m.Truncated, m.Content.Reply, m.Content.Signature, m.Content.Authentication.Authenticated)
	if want := `normal false "Here it is." "-- \nAda" true`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// owe leaves the daemon stopped, with a message that the mailbox has lost owed to two webhooks.
func (o *office) owe() (source []byte) {
	o.hook("inline", "include_files: inline", "include_content: true")
	o.hook("link", "include_files: link")
	o.answer(http.StatusServiceUnavailable)
	o.start()
	source = invoice("owed")
	uid := o.box.Add("INBOX", source)
	o.Until("an attempt of each", func() bool { return len(o.app.Calls("inline")) > 0 && len(o.app.Calls("link")) > 0 })
	o.box.Remove("INBOX", uid)
	o.Stop()
	if o.rows("copies") != 1 {
		o.t.Errorf("one message has %d copies", o.rows("copies"))
	}
	o.answer(http.StatusOK)
	return source
}

func (o *office) wantOwed(source []byte, nodes ...*testbed.Daemon) {
	o.t.Helper()
	wantInvoice(o.t, o.got("inline", 1))
	m := o.got("link", 1)
	for _, node := range nodes {
		wantLink(o.t, node, m.Files[0].DownloadURL, scan)
		wantLink(o.t, node, m.SourceURL, source)
	}
}

func TestFilesOutliveTheMessageUntilItsAccountIsPurged(t *testing.T) {
	onBothEngines(t, func(t *testing.T, o *office) {
		source := o.owe()
		o.wantOwed(source, o.Start())

		m := o.got("link", 1)
		own, other := strings.Split(linkPath(t, m.Files[0].DownloadURL), "/"), strings.Split(linkPath(t, m.SourceURL), "/")
		for _, altered := range [][]string{{other[2], own[3], own[4]}, {own[2], own[3] + "0", own[4]}, {own[2], own[3], other[4]}} {
			if status, _ := o.Get("/links/" + strings.Join(altered, "/")); status != http.StatusForbidden {
				t.Errorf("the altered link %q answered %d", altered, status)
			}
		}

		o.Stop()
		o.Configure("database: "+o.database, nodesKey, withAPI)
		o.Do("purge", "--account", "desk")
		o.awaitNoCopy()
		if status, _ := o.Start().Get(linkPath(t, m.SourceURL)); status != http.StatusNotFound {
			t.Errorf("a link to purged mail answered %d", status)
		}
	})
}

func TestABackupHasTheCopiesAndAPurgedWebhookNeedsNone(t *testing.T) {
	o := newOffice(t, "imaphook.db")
	source := o.owe()
	o.Do("backup", "copy.db")
	for _, suffix := range []string{"", "-wal", "-shm"} {
		succeed(t, os.RemoveAll(o.store()+suffix))
	}
	succeed(t, os.Rename(filepath.Join(o.Dir, "copy.db"), o.store()))
	o.wantOwed(source, o.Start())
	o.Stop()
	o.webhooks = o.webhooks[:1]
	o.Configure(o.file()...)
	o.Do("purge", "--webhook", "link")
	o.Start()
	o.awaitNoCopy()
}

func TestCopiesAreMigratedAndLinksOpenOnAnyNode(t *testing.T) {
	o := newOffice(t, "imaphook.db")
	source := o.owe()
	o.database = shared.Postgres(t).NewDatabase(t)
	o.Do("migrate", "--to", o.database)
	o.start()
	o.wantOwed(source, o.Daemon, shared.Binary(t).Daemon(t, o.file()...).Start())
}

func TestAReplayIsAsWholeAsTheFirstDelivery(t *testing.T) {
	onBothEngines(t, func(t *testing.T, o *office) {
		o.hook("app", "include_files: inline", "include_content: true", "include_body: true")
		o.start()
		uid := o.box.Add("INBOX", invoice("again"))
		first := o.got("app", 1)
		wantInvoice(t, first)
		replay := func(n int) carried {
			o.awaitNoCopy()
			o.Do("replay", "--webhook", "app", "--since", "1h")
			return o.got("app", n)
		}
		again := replay(2)
		wantInvoice(t, again)
		if len(first.Bodies) == 0 || fmt.Sprint(again.Bodies, again.Content) != fmt.Sprint(first.Bodies, first.Content) {
			t.Errorf("the replay has %v, and the first had %v", again.Bodies, first.Bodies)
		}
		o.box.Remove("INBOX", uid)
		if lost := replay(3); !lost.Truncated || lost.Subject != "again" || lost.Files[0].Content != nil {
			t.Errorf("the replay of lost mail: truncated %v, subject %q", lost.Truncated, lost.Subject)
		}
	})
}

func TestAReplayOfMailWithoutFilesNeedsNoCopy(t *testing.T) {
	o := newOffice(t, "imaphook.db")
	o.hook("app", "include_files: inline")
	o.start()
	uid := o.box.Add("INBOX", testbed.Mail{Subject: "bare"}.Bytes())
	o.got("app", 1)
	o.awaitNoCopy()
	o.box.Remove("INBOX", uid)
	o.Do("replay", "--webhook", "app", "--since", "1h")
	if again := o.got("app", 2); again.Subject != "bare" || again.Truncated || again.SourceURL != "" {
		t.Errorf("the replay has the subject %q, truncated %v and the link %q", again.Subject, again.Truncated, again.SourceURL)
	}
}

func TestMailIsCopiedOnlyWithinTheLimitAndTheFilters(t *testing.T) {
	o := newOffice(t, "imaphook.db")
	o.hook("small", "include_files: inline", "max_message_size: 100kB")
	o.hook("brief", "include_files: link", "max_message_size: 100kB", "link_lifetime: 1s")
	o.hook("other", "include_files: link", "filter_body: reminder")
	o.start()
	o.box.Add("INBOX", invoice("large"))
	m := o.got("small", 1)
	if !m.Truncated || m.Files[0].Content != nil || o.rows("copies") != 0 {
		t.Errorf("truncated %v, %d bytes inline, %d copies", m.Truncated, len(m.Files[0].Content), o.rows("copies"))
	}
	wantLink(t, o.Daemon, m.Files[0].DownloadURL, scan)
	brief := linkPath(t, o.got("brief", 1).Files[1].DownloadURL)
	o.Until("the link to expire", func() bool {
		status, body := o.Get(brief)
		return status == http.StatusForbidden && strings.Contains(body, "expired")
	})
}

func TestSlowDownloadsByLinkAreBoundedAndDelayNoList(t *testing.T) {
	o := newOffice(t, "imaphook.db")
	o.hook("app", "include_files: link")
	o.start(withAPI, "memory_budget: 16MiB") // An account's share is then five downloads.
	o.box.Add("INBOX", testbed.Mail{Files: []testbed.File{{Name: "scan.pdf", Content: bytes.Repeat(scan, 10)}}}.Bytes())
	link := o.URL(linkPath(t, o.got("app", 1).SourceURL))
	begun := make(chan *http.Response, 8)
	for range cap(begun) {
		go func() {
			response, _ := http.Get(link) //nolint:bodyclose // Its receiver closes it.
			begun <- response
		}()
	}
	o.Until("five downloads to begin", func() bool { return len(begun) >= 5 })
	(&fleet{t: t}).ask(o.Daemon, http.MethodGet, "/2.0/accounts/desk/messages", "")
	if len(begun) != 5 {
		t.Errorf("%d downloads are under way", len(begun))
	}
	for range cap(begun) {
		if response := <-begun; response == nil || response.Body.Close() != nil || response.StatusCode != http.StatusOK {
			t.Fatalf("a download that waited got %v", response)
		}
	}
}

func TestContentFiltersPickMail(t *testing.T) {
	o := newOffice(t, "imaphook.db")
	wanted := map[string]string{
		`filter_body: '/order\s+\d+/'`:  "html",
		"filter_kind: auto_reply, bulk": "away news",
		"filter_authenticated: true":    "proved",
		"filter_max_age: 7d":            "html away news proved forged",
	}
	ids := map[string]string{}
	for filter := range wanted {
		ids[filter] = fmt.Sprint("hook", len(ids))
		o.hook(ids[filter], filter, "ordered: true")
	}
	o.start()
	stamp := func(server string) string { return server + "; dmarc=pass header.from=example.org" }
	o.box.Add("INBOX", testbed.Mail{Subject: "imported"}.Bytes(), testbed.Received(time.Now().AddDate(0, 0, -8)))
	for _, m := range []testbed.Mail{
		{Subject: "html", HTML: "<style>p {}</style>Ship <b>order&nbsp;41</b>."},
		{Subject: "away", Headers: map[string]string{"Auto-Submitted": "auto-replied"}},
		{Subject: "news", Headers: map[string]string{"List-Id": "<news.example.org>"}},
		{Subject: "proved", Headers: map[string]string{"Authentication-Results": stamp("mx.example.com")}},
		{Subject: "forged", Headers: map[string]string{"Authentication-Results": stamp("mx.example.net")}},
		{Subject: "last", Text: "order 1", Headers: map[string]string{"Authentication-Results": stamp("mx.example.com"), "Precedence": "bulk"}},
	} {
		o.box.Add("INBOX", m.Bytes())
	}
	for filter, subjects := range wanted {
		for i, subject := range strings.Fields(subjects + " last") {
			if got := o.got(ids[filter], i+1).Subject; got != subject {
				t.Fatalf("%s: got %q, want %q", filter, got, subject)
			}
		}
	}
}
