package e2e

import (
	"archive/zip"
	"bytes"
	"cmp"
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/wrapped"
)

var limitTimes = flag.Int("limits.times", 0, "try each limit so many times over, such as 100; without it, only requests and filters are tried")

// repeated returns as many pieces as fit in so many bytes. A piece may use its number.
func repeated(bytes int, piece func(i int) string) string {
	var text strings.Builder
	for i := 0; ; i++ {
		next := piece(i)
		if text.Len()+len(next) > bytes {
			return text.String()
		}
		text.WriteString(next)
	}
}

func always(piece string) func(int) string { return func(int) string { return piece } }

func short(i int) string { return strconv.FormatInt(int64(i), 36) }

// mailAtTheLimits returns the end of a header, and a body, for each limit on a message.
func mailAtTheLimits() map[string]string {
	const header, text = 1<<20 - 1<<10, "\r\nhi\r\n"
	folded := func(item func(int) string) string {
		return repeated(header, func(i int) string {
			if i%100 == 99 {
				return "\r\n " + item(i)
			}
			return item(i)
		}) + "\r\n"
	}
	mixed := func(boundary string) string {
		return "Content-Type: multipart/mixed; boundary=" + boundary + "\r\n\r\n"
	}
	files := func(nameLength int) string {
		all := mixed("b")
		for i := range 1999 {
			all += fmt.Sprintf("--b\r\nContent-Type: application/pdf; name=\"%d%s.pdf\"\r\n\r\nx\r\n", i, strings.Repeat("n", nameLength))
		}
		return all + "--b--\r\n"
	}
	deep := "Content-Type: text/plain; name=deep.txt\r\n" + text
	for i := range 63 {
		deep = fmt.Sprintf("%s--b%dx\r\n%s--b%[2]dx--\r\n", mixed(fmt.Sprintf("b%dx", i)), i, deep)
	}
	return map[string]string{
		"addresses":  "Cc: " + folded(func(i int) string { return short(i) + "@b.c," }) + text,
		"fields":     repeated(header, func(i int) string { return short(i) + ":\r\n" }) + text,
		"references": "References: " + folded(func(i int) string { return "<" + short(i) + "@b>" }) + text,
		"subject":    "Subject: " + folded(always("<\x01> ")) + text,
		"depth":      deep,
		"parts":      files(1),
		"response":   files(8 << 10), // Its structure comes to nearly 16 MiB.
		"archives":   wrapped.File("a.zip", "application/zip", archiveAtTheLimits()),
		"unpacked":   wrapped.File("a.zip", "application/zip", zipOf(1, "zeros", make([]byte, 199<<20))),
		"body":       "\r\n" + repeated(1<<20, always(strings.Repeat("\x01<", 400)+"\r\n")),
	}
}

// zipOf returns an archive that holds a file so many times, each under a name of its own.
func zipOf(count int, name string, content []byte) []byte {
	var archive bytes.Buffer
	writer := zip.NewWriter(&archive)
	for i := range count {
		file, _ := writer.Create(short(i) + name) // Writing to memory cannot fail.
		_, _ = file.Write(content)
	}
	_ = writer.Close()
	return archive.Bytes()
}

// archiveAtTheLimits is small, but three deep, with as many files and as long names as are listed.
func archiveAtTheLimits() []byte {
	return zipOf(1, ".zip", zipOf(5, ".zip", zipOf(250, strings.Repeat("n", 1<<10), nil)))
}

// wantsEverything is a webhook for which each message is read whole, and copied.
func wantsEverything(t *testing.T) string {
	return testbed.Webhook("everything", (&wideBacklog{t: t}).receiver(), "include_content: true", "include_files: inline", "unpack: true", "timeout: 2m")
}

// announce waits until so many events are found and delivered, for as long as that makes progress.
func (b *wideBacklog) announce(kind event.Type, count int) {
	b.t.Helper()
	total := func() int { return gauge(b.t, b.Daemon, `imaphook_events_total{type="`+string(kind)+`"}`) }
	for found := total(); found < count; found = total() {
		read, sent := processFigure(b.t, b.Daemon, "io", "rchar"), b.bytes.Load()
		b.Until("more to be read, found or sent", func() bool {
			return total() > found || b.bytes.Load() > sent || processFigure(b.t, b.Daemon, "io", "rchar") > read+16<<20
		})
	}
	b.drain()
}

// together makes requests all at once. Each must be answered whole, with one of
// the statuses, or refused with a 503 and then answered when it is made again.
func (o *operator) together(routes []string, body string, statuses ...int) {
	var all sync.WaitGroup
	for _, route := range routes {
		all.Go(func() {
			for status := http.StatusServiceUnavailable; status == http.StatusServiceUnavailable; {
				response, err := o.open(route, body)
				if err == nil {
					_, err = io.Copy(io.Discard, response.Body)
					response.Body.Close()
					status = response.StatusCode
				}
				if err != nil || status != http.StatusServiceUnavailable && !slices.Contains(statuses, status) {
					o.t.Errorf("%s: %d, %v", route, status, err)
					return
				}
			}
		})
	}
	all.Wait()
}

func TestMailAtEachLimitIsAnnouncedAndListedWithin512MiB(t *testing.T) {
	if *limitTimes == 0 {
		t.Skip("it takes minutes; give -limits.times")
	}
	for limit, rest := range mailAtTheLimits() {
		t.Run(limit, func(t *testing.T) {
			server := shared.Dovecot(t)
			box := server.NewMailbox(t)
			box.Create("Staging")
			for i := range *limitTimes {
				box.Add("Staging", fmt.Appendf(nil, "From: a@example.org\r\nMessage-ID: <m%d@b>\r\nIn-Reply-To: <m0@b>\r\n%s", i, rest))
			}
			b := newCapped(t, testbed.Account("desk", server.Port, box, "exclude_folders: [Staging]", "timeout: 2m"), wantsEverything(t))
			b.Start()
			box.Do("SELECT Staging", "COPY 1:* INBOX")
			b.announce(event.MessageCreated, *limitTimes)
			box.Do("SELECT INBOX", `STORE 1:* +FLAGS (\Seen)`)
			b.announce(event.MessageUpdated, *limitTimes)
			sending, began := peakMiB(t, b.Daemon), time.Now()

			o := newOperator(t, b.Daemon)
			id := func(key, path string) string {
				return regexp.MustCompile(`"` + key + `":"?(\w+)`).FindStringSubmatch(o.get(path))[1]
			}
			const desk = "GET /2.0/accounts/desk"
			message, thread := id("message_id", "/2.0/accounts/desk/messages?limit=1"), id("thread_id", "/2.0/accounts/desk/messages?limit=1")
			event, delivery := id("id", "/api/v1/events?type=message.created&limit=1"), id("id", "/api/v1/deliveries?webhook=contextio&limit=1")
			routes := []string{
				desk + "/messages?limit=100&include_body=1&include_headers=1", desk + "/files?limit=1000", desk + "/threads/" + thread + "?limit=2",
				"GET /api/v1/accounts/desk/messages?limit=1000", "GET /api/v1/events?limit=1000", "GET /api/v1/deliveries?limit=100",
				"GET /threads/" + thread, "GET /mail", "GET /mail?q=absent", "GET /deliveries", "GET /new-webhook",
			}
			single := []string{
				desk + "/messages/" + message, desk + "/messages/" + message + "/body", desk + "/messages/" + message + "/headers",
				desk + "/messages/" + message + "/source", "GET /messages/" + message, "GET /v1/email/messages/" + message, "GET /api/v1/messages/" + message,
				"GET /api/v1/events/" + event, "GET /api/v1/deliveries/" + delivery + "/body", "GET /message?id=" + message, "GET /delivery?id=" + delivery,
			}
			for i := range max(*limitTimes, len(single)) {
				routes = append(routes, single[i%len(single)])
			}
			o.together(routes, "", http.StatusOK)
			t.Logf("%d MiB sent, with a peak of %d MiB, and of %d MiB after %d requests at once, which took %v",
				b.bytes.Load()>>20, sending, peakMiB(t, b.Daemon), len(routes), time.Since(began).Round(time.Second))
			b.Stop()
		})
	}
}

// Only the one budget keeps so many watchers from holding their mail all at once.
func TestMailAtTheLimitsComesToManyAccountsAtOnceWithin512MiB(t *testing.T) {
	if *limitTimes == 0 {
		t.Skip("it takes minutes; give -limits.times")
	}
	for _, limit := range []string{"addresses", "fields", "response", "body", "archives"} {
		t.Run(limit, func(t *testing.T) {
			server := shared.Dovecot(t)
			mail := []byte("From: a@example.org\r\n" + mailAtTheLimits()[limit])
			var accounts []string
			var boxes []*testbed.Mailbox
			for i := range *limitTimes {
				box := server.NewMailbox(t)
				boxes, accounts = append(boxes, box), append(accounts, testbed.Account(fmt.Sprint("a", i), server.Port, box, "timeout: 2m", "max_connections: 1"))
			}
			b := newCapped(t, strings.Join(accounts, "\n"), wantsEverything(t))
			b.Start()
			b.Stop()
			for _, box := range boxes {
				box.Add("INBOX", mail)
			}
			b.Launch()
			b.Until("the daemon to answer", func() bool { status, _ := b.Get("/healthz"); return status == http.StatusOK })
			b.announce(event.MessageCreated, *limitTimes)
			t.Logf("%d MiB sent, with a peak of %d MiB", b.bytes.Load()>>20, peakMiB(t, b.Daemon))
			b.Stop()
		})
	}
}

func TestRequestsAndFiltersAtTheLimitsAreAnsweredWithin512MiB(t *testing.T) {
	times := cmp.Or(*limitTimes, 4)
	server, app := testbed.Memory(t), testbed.NewReceiver(t)
	box := server.NewMailbox(t)
	var filtered []string
	for i := range times {
		words := repeated(4<<10-8, func(n int) string { return short(1000*i+n) + "|" })
		filtered = append(filtered, testbed.Webhook(fmt.Sprint("f", i), app.URL("filtered"), "filter_subject: '/"+words+"one/i'", "filter_from: '/"+words+"@/'"))
	}
	b := newCapped(t, testbed.Account("desk", server.Port, box), filtered...)
	b.Start()
	box.Add("INBOX", testbed.Mail{Subject: "one"}.Bytes())
	app.Wait("filtered", times)

	o := newOperator(t, b.Daemon)
	const room = 1<<20 - 100
	keys := repeated(room, func(i int) string { return fmt.Sprintf(`"%049d":0,`, i) })
	most := func(value string) string {
		return strings.Repeat(value+",", 19_990/(1+strings.Count(value, "{"))) + value
	}
	form := "token=" + o.token + "&" + repeated(room, func(i int) string { return short(i) + "=" + strings.Repeat("%01", 40) + "&" })
	for _, c := range []struct{ route, body string }{
		{"POST /api/v1/webhooks", `{"events":[` + repeated(room, always("{},")) + `0]}`},
		{"POST /api/v1/webhooks", `{"events":[` + most("0") + `]}`},
		{"POST /api/v1/webhooks", `{"callback_url":"http://127.0.0.1/","retry":[` + most(`"a"`) + `]}`},
		{"POST /api/v1/accounts", "{" + keys + `"":0}`},
		{"POST /2.0/webhooks", "{" + keys + `"":0}`},
		{"POST /2.0/webhooks", form},
		{"POST /a/admin/webhooks", `{"callback_url":"http://127.0.0.1/","triggers":[` + most(`"a"`) + `]}`},
		{"POST /cpaas/webhooks", `{"subscriptions":[` + most("{}") + `]}`},
		{"POST /new-webhook", "add=1&" + form},
	} {
		o.together(slices.Repeat([]string{c.route}, times), c.body, http.StatusBadRequest, http.StatusUnprocessableEntity)
		t.Logf("%s %.20s: a peak of %d MiB", c.route, c.body, peakMiB(t, b.Daemon))
	}

	// Strangers leave requests unfinished, and the operator is still served.
	unfinished := "POST %s HTTP/1.1\r\nHost: x\r\nContent-Type: %s\r\nContent-Length: 1048576\r\n\r\n"
	spaces := bytes.Repeat([]byte(" "), room)
	var writers sync.WaitGroup
	for i := range 4 * times {
		c, err := net.Dial("tcp", strings.TrimPrefix(b.URL(""), "http://"))
		succeed(t, err)
		defer c.Close()
		writers.Go(func() {
			_ = c.SetDeadline(time.Now().Add(time.Second)) // A refusal may leave the rest unread.
			switch i % 4 {
			case 0:
				fmt.Fprintf(c, unfinished, "/api/v1/webhooks", "application/json")
			case 1, 2:
				fmt.Fprintf(c, unfinished, []string{"/2.0/webhooks", "/login"}[i%4-1], "application/x-www-form-urlencoded")
			default:
				fmt.Fprint(c, "GET / HTTP/1.1\r\n", repeated(60<<10, func(i int) string { return short(i) + ":\n" }))
				return
			}
			_, _ = c.Write(spaces)
		})
	}
	writers.Wait()
	newOperator(t, b.Daemon).must("POST /api/v1/webhooks", `{"callback_url":"http://127.0.0.1/"`+string(spaces)+"}")
	t.Logf("with strangers: a peak of %d MiB", peakMiB(t, b.Daemon))
	b.Stop()
}

// The parser's tree of a file is outside the budget, as the manual says.
func TestAFileAtTheLimitIsReloadedWithin512MiBAnd16TimesItsSize(t *testing.T) {
	if *limitTimes == 0 {
		t.Skip("it takes minutes; give -limits.times")
	}
	b := newCapped(t, "")
	b.Under[1] = fmt.Sprint("--data=", 512<<20+16*32<<20)
	// What starts with x- is parsed but not run, so the test needs no 100,000 mailboxes.
	b.Configure("x-accounts:", repeated(32<<20-1<<10, func(i int) string {
		return fmt.Sprintf("  - {id: account-%d, imap: {host: imap.example.com, username: someone-%[1]d@example.com, password: %0100d}}\n", i, i)
	}))
	b.Start()
	for range *limitTimes {
		b.Reload()
	}
	t.Logf("a peak of %d MiB", peakMiB(t, b.Daemon))
	b.Stop()
}
