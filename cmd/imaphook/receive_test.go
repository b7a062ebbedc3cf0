package main

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/testbed"
)

type callback struct {
	Webhook string `json:"webhook_id"`
	Type    string
	Message struct {
		ID    string `json:"message_id"`
		Files []struct{ Type string }
	} `json:"message_data"`
}

// printedCallbacks wants nothing but JSON values.
func printedCallbacks(t *testing.T, stdout string) (callbacks []callback) {
	t.Helper()
	for decoder := json.NewDecoder(strings.NewReader(stdout)); decoder.More(); {
		var c callback
		if err := decoder.Decode(&c); err != nil {
			t.Fatalf("%v:\n%s", err, stdout)
		}
		callbacks = append(callbacks, c)
	}
	return callbacks
}

func TestListenTakesEveryFormat(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Memory(t))
	listen := start(t, "listen", "--listen", "127.0.0.1:0", "--secret-file", s.write("secret", testSecret+"\n"))
	base := listen.after("callbacks on")
	webhooks := each(delivery.Formats(), func(f string) string { return f + ", format: " + f + ", callback_url: " + base + f })
	webhooks[slices.Index(delivery.Formats(), "template")] += `, body: {title: "{{message.subject}}"}`
	daemon := s.configure(append(webhooks, "stranger, secret: not-the-same-secret, retry: [], callback_url: "+base+"stranger")...).run()
	s.mail(unruly)
	listen.after("/stranger: refused with 401")
	s.awaitDeliveries(1, "--webhook", "stranger", "--state", "dead")
	for _, format := range delivery.Formats() {
		listen.after("/" + format + ": " + format + " callback")
	}
	response, err := http.Get(base)
	if err != nil {
		t.Fatal(err)
	}
	response.Body.Close()
	if response.StatusCode != http.StatusMethodNotAllowed {
		t.Errorf("a GET is answered %s", response.Status)
	}
	daemon.stop()
	listen.stop("/nylas: handshake answered", "/aurinko: handshake answered", `\u202e`)
	if slices.ContainsFunc(printedCallbacks(t, listen.stdout.String()), func(c callback) bool { return c.Webhook == "stranger" }) {
		t.Error("a callback with a bad signature is printed")
	}
}

func TestListenTakesABatch(t *testing.T) {
	t.Parallel()
	s := newSite(t, testbed.Memory(t))
	listen := start(t, "listen", "--listen", "127.0.0.1:0", "--secret-file", s.write("secret", testSecret))
	s.configure("app, format: standard, batch: {}, include_files: inline, callback_url: " + listen.after("callbacks on"))
	s.do("test", "app").exits(0, `"type": "message.created"`, "The receiver accepted it.")
	listen.stop("standard callback", "a batch of 1", "test.txt inline")
	if printed := decoded[[]callback](listen); len(printed) != 1 || printed[0].Type != "message.created" {
		t.Errorf("got %+v, want an array of one callback", printed)
	}
}

func TestListenFindsItsSecret(t *testing.T) {
	s := newSite(t, testbed.Memory(t))
	t.Chdir(t.TempDir())
	t.Setenv("IMAPHOOK_CONFIG", "")
	t.Setenv("IMAPHOOK_SECRET", "")
	start(t, "listen").exits(2, "set IMAPHOOK_SECRET")

	t.Setenv("IMAPHOOK_SECRET", testSecret)
	const own = "own, secret: a-secret-of-its-own"
	fromEnvironment := start(t, "listen", "--listen", "127.0.0.1:0")
	fromFile := s.configure(own).do("listen", "--listen", "127.0.0.1:0")
	s.configure("app, callback_url: "+fromEnvironment.after("callbacks on"), own+", callback_url: "+fromFile.after("callbacks on")).run()
	s.mail("hello")
	s.awaitDeliveries(2, "--state", "delivered")
}

func TestDemoOnce(t *testing.T) {
	temporary := t.TempDir()
	t.Setenv("TMPDIR", temporary)
	demo := start(t, "demo", "--once").exits(0, "signature verified", "/crm: refused with 500", "http://127.0.0.1:")
	got := printedCallbacks(t, demo.stdout.String())
	if names := each(got, func(c callback) string { return c.Webhook + c.Type }); !slices.Equal(names,
		[]string{"invoices", "helpdesk", "helpdesk", "archive", "message.bounced"}) {
		t.Fatalf("the callbacks are %q", names)
	}
	if invoice := got[0].Message; invoice.ID != got[3].Message.ID || invoice.Files[0].Type != "application/pdf" {
		t.Errorf("the invoice is %+v, and after its move %+v", invoice, got[3].Message)
	}

	unread, closed := io.Pipe()
	unread.Close()
	if status := execute(t.Context(), []string{"demo"}, closed, io.Discard); status != 0 {
		t.Errorf("with no reader, the status is %d", status)
	}
	if left, err := os.ReadDir(temporary); err != nil || len(left) > 0 {
		t.Errorf("left behind: %v, %v", left, err)
	}
}

func TestDemoGoesOnUntilInterrupted(t *testing.T) {
	t.Parallel()
	demo := start(t, "demo", "--every", "50ms")
	jar, err := cookiejar.New(nil)
	if err != nil {
		t.Fatal(err)
	}
	browser, login := &http.Client{Jar: jar}, demo.after("Console ")+"/login"
	token := regexp.MustCompile(`name="token" value="(\w+)"`).FindStringSubmatch(visit(t, browser, login, nil))
	if token == nil {
		t.Fatal("the console has no login form")
	}
	form := url.Values{"token": token[1:], "key": {demo.after("Key ")}, "secret": {demo.after("Secret ")}, "next": {"deliveries"}}
	if page := visit(t, browser, login, form); !strings.Contains(page, "crm") {
		t.Errorf("the printed login does not lead to the deliveries:\n%s", page)
	}
	demo.after("Invoice 1043")
	demo.stop("Rechnungsadresse ändern", "Key demo Secret")
}
