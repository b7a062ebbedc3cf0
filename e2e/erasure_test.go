package e2e

import (
	"bytes"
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

// secretWord is in every part of the mail that is to be erased, and in no other.
const secretWord = "Quinquereme"

func mailOf(word string) func(int) []byte {
	return func(i int) []byte {
		return testbed.Mail{
			Subject: fmt.Sprint(word, " ", i), From: word + "@example.org", Text: strings.Repeat(word+" of Nineveh. ", 1+i*7%400),
			Files: []testbed.File{{Name: word + ".bin", Content: make([]byte, 20_000)}},
		}.Bytes()
	}
}

// readStore returns all the files of a daemon's SQLite store, end to end, but for its reserve of disk.
func readStore(t *testing.T, d *testbed.Daemon) (content []byte) {
	t.Helper()
	names, err := filepath.Glob(filepath.Join(d.Dir, "imaphook.db*"))
	succeed(t, err)
	for _, name := range names {
		if file, err := os.ReadFile(name); err == nil && !strings.HasSuffix(name, ".reserve") {
			content = append(content, file...)
		}
	}
	return content
}

func holdsSecret(content []byte) bool {
	return bytes.Contains(bytes.ToLower(content), bytes.ToLower([]byte(secretWord)))
}

func TestOneCallErasesACustomer(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) { eraseCustomer(t, "imaphook.db", 1) })
	t.Run("postgres", func(t *testing.T) { eraseCustomer(t, shared.Postgres(t).NewDatabase(t), 2) })
}

func eraseCustomer(t *testing.T, database string, count int) {
	const rounds, perRound = 10, 30
	f := newFleet(t, testbed.Memory(t), database, 30*time.Second, 1)
	f.hook("app", "include_content: true", "include_files: link", keepTrying)
	f.webhooks = append(f.webhooks,
		testbed.Webhook("batches", f.app.URL("batches"), "format: comapi", "batch: {max_size: 7, timeout: 1s}", keepTrying),
		testbed.Webhook("stops", f.app.URL("stops"), "format: standard", "events: [account.stopped]", keepTrying))
	nodes, customer := f.start(count), f.server.NewMailbox(t)
	account := fmt.Sprintf(`{"id": "sales", "metadata": {"name": %q}, "imap": {"host": "127.0.0.1", "port": %d, "tls": "none", "username": %q, "password": %q}}`,
		secretWord, f.server.Port, customer.User, customer.Password)
	f.ask(nodes[0], http.MethodPost, "/api/v1/accounts?verify=true", account)
	f.app.Answer(func(c testbed.Call) testbed.Reply {
		return testbed.Reply{Status: http.StatusInternalServerError, Body: string(c.Body[:min(len(c.Body), 900)])}
	})
	for range rounds {
		customer.Fill("INBOX", perRound, mailOf(secretWord))
		f.boxes[0].Fill("INBOX", perRound, mailOf("Coaster"))
	}
	nodes[0].Until("all the mail to wait", func() bool {
		return strings.Count(f.ask(nodes[0], http.MethodGet, "/api/v1/deliveries?webhook=app&limit=1000", ""), `"waiting"`) == 2*rounds*perRound
	})
	before := len(readStore(t, nodes[0]))

	f.ask(nodes[count-1], http.MethodDelete, "/api/v1/accounts/sales?purge=true", "")
	for _, path := range []string{"/api/v1/events?limit=1000", "/api/v1/deliveries?limit=1000", "/api/v1/accounts", "/api/v1/webhooks"} {
		if page := f.ask(nodes[0], http.MethodGet, path, ""); holdsSecret([]byte(page)) || strings.Contains(page, `"sales"`) {
			t.Errorf("%s still shows the account", path)
		}
	}
	// Requests that were on their way have been refused by the time that account.stopped is retried.
	nodes[0].Until("a retry of account.stopped", func() bool { return len(f.app.Calls("stops")) > 1 })
	f.app.Answer(testbed.Accept)
	f.app.Wait("app", rounds*perRound)
	nodes[0].Until("the backlog to end", func() bool { return gauge(t, nodes[0], "imaphook_backlog") == 0 })
	if slices.ContainsFunc(slices.Concat(f.app.Accepted("app"), f.app.Accepted("batches")), func(c testbed.Call) bool { return holdsSecret(c.Body) }) {
		t.Error("the account's mail was sent after the purge")
	}
	if stops := f.app.Accepted("stops"); len(stops) != 1 || !holdsSecret(stops[0].Body) {
		t.Errorf("account.stopped was accepted %d times, or lacks the account's metadata", len(stops))
	}
	if count == 1 {
		nodes[0].Until("the files to be wiped", func() bool {
			content := readStore(t, nodes[0])
			return !holdsSecret(content) && len(content) < before*2/3
		})
	}
	f.ask(nodes[0], http.MethodPost, "/api/v1/accounts?verify=true", account)
}

func TestPurgeLeavesNoMailInTheFilesWhenItEnds(t *testing.T) {
	for _, running := range []bool{false, true} {
		t.Run(fmt.Sprint("running=", running), func(t *testing.T) {
			server, app := testbed.Memory(t), testbed.NewReceiver(t)
			erased, kept := server.NewMailbox(t), server.NewMailbox(t)
			rest := []string{
				"webhooks:", testbed.Webhook("app", app.URL("app"), "include_content: true", "include_files: link"),
				"accounts:", testbed.Account("desk", server.Port, kept),
			}
			d := shared.Binary(t).Daemon(t, append(rest, testbed.Account("sales", server.Port, erased))...).Start()
			for range 10 {
				erased.Fill("INBOX", 30, mailOf(secretWord))
				kept.Fill("INBOX", 30, mailOf("Coaster"))
			}
			app.Wait("app", 600)
			d.Configure(rest...)
			if running {
				d.Reload()
			} else {
				d.Stop()
			}
			before := readStore(t, d)

			d.Do("purge", "--account", "sales")
			if after := readStore(t, d); !holdsSecret(before) || holdsSecret(after) || len(after) > len(before)*2/3 {
				t.Errorf("the files went from %d to %d bytes, and hold the mail: %v", len(before), len(after), holdsSecret(after))
			}
			if !running {
				d.Start()
			}
			kept.Add("INBOX", testbed.Mail{}.Bytes())
			app.Wait("app", 601)
			wantIntact(t, filepath.Join(d.Dir, "imaphook.db"))
		})
	}
}
