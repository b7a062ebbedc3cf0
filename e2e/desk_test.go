package e2e

import (
	"database/sql"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	_ "modernc.org/sqlite" // registers the driver

	"github.com/imaphook/imaphook/internal/testbed"
)

var crashSeed = flag.Uint64("crash.seed", 0, "repeat the random choices of the run that printed this seed")

// seeded returns a test's source of random choices, and prints its seed.
func seeded(t *testing.T) *rand.Rand {
	t.Helper()
	seed := *crashSeed
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Logf("-crash.seed=%d", seed)
	return rand.New(rand.NewPCG(seed, 0))
}

// keepTrying is a webhook's schedule that is quick, and does not end within a test.
var keepTrying = "retry: [" + strings.Repeat("1s, ", 98) + "1h]"

// desk is a daemon with one mailbox, reached through a link, and one webhook.
type desk struct {
	*testbed.Daemon
	t    *testing.T
	box  *testbed.Mailbox
	link *testbed.Link
	app  *testbed.Receiver
	sent []string
}

// newDesk starts a mail server and a receiver, but not the daemon.
func newDesk(t *testing.T, server *testbed.Server) *desk {
	t.Helper()
	d := &desk{
		Daemon: shared.Binary(t).Daemon(t),
		t:      t, box: server.NewMailbox(t), link: testbed.NewLink(t, server.Port), app: testbed.NewReceiver(t),
	}
	d.configure(nil, []string{keepTrying})
	return d
}

// configure writes the file, with more keys for the account, the webhook and the top level.
func (d *desk) configure(account, webhook []string, top ...string) {
	d.t.Helper()
	d.Configure(append(top,
		"accounts:", testbed.Account("desk", d.link.Port, d.box, account...),
		"webhooks:", testbed.Webhook("app", d.app.URL("app"), webhook...))...)
}

func (d *desk) store() string { return filepath.Join(d.Dir, "imaphook.db") }

// mail puts n new messages in a folder.
func (d *desk) mail(folder string, n int) {
	d.t.Helper()
	for range n {
		subject := fmt.Sprint("mail ", len(d.sent))
		d.sent = append(d.sent, subject)
		d.box.Add(folder, testbed.Mail{Subject: subject}.Bytes())
	}
}

func (d *desk) answer(status int) {
	d.app.Answer(func(testbed.Call) testbed.Reply { return testbed.Reply{Status: status} })
}

// awaitAll waits until the receiver has accepted all the mail so far, each
// message under one id, and nothing else.
func (d *desk) awaitAll() {
	d.t.Helper()
	var book *ledger
	d.Until("a callback for every message", func() bool {
		book = readLedger(d.t, d.app.Calls("app"))
		return !slices.ContainsFunc(d.sent, func(subject string) bool { return !book.accepted[created(subject)] })
	})
	book.wantOneIDEach(d.t)
	if len(book.ids) != len(d.sent) {
		d.t.Errorf("%d messages caused %d events", len(d.sent), len(book.ids))
	}
}

// wantNoRepeats stops the daemon, and fails if any callback was accepted twice.
func (d *desk) wantNoRepeats() {
	d.t.Helper()
	d.Stop()
	if len(d.app.Accepted("app")) != len(d.sent) {
		d.t.Errorf("%d messages caused %d accepted callbacks", len(d.sent), len(d.app.Accepted("app")))
	}
}

// gauge returns one series of /metrics.
func gauge(t *testing.T, d *testbed.Daemon, series string) int {
	t.Helper()
	status, page := d.Get("/metrics")
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (\d+)$`).FindStringSubmatch(page)
	if status != http.StatusOK || match == nil {
		t.Fatalf("/metrics answered %d without %s:\n%s", status, series, page)
	}
	n, err := strconv.Atoi(match[1])
	succeed(t, err)
	return n
}

// openFile opens a store as any other SQLite program would.
func openFile(t *testing.T, path string) *sql.DB {
	t.Helper()
	file, err := sql.Open("sqlite", "file:"+path+"?mode=rw&_txlock=immediate&_pragma=busy_timeout(30000)")
	succeed(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

func lockFile(t *testing.T, path string) (unlock func()) {
	t.Helper()
	tx, err := openFile(t, path).Begin()
	succeed(t, err)
	return func() { succeed(t, tx.Rollback()) }
}

func wantIntact(t *testing.T, path string) {
	t.Helper()
	file := openFile(t, path)
	defer file.Close()
	var verdict string
	succeed(t, file.QueryRow("PRAGMA integrity_check").Scan(&verdict))
	if verdict != "ok" {
		t.Errorf("integrity_check: %s", verdict)
	}
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
