package pull_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/pull"
	"github.com/imaphook/imaphook/internal/query"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/inprocess"
)

var shared testbed.Shared

func TestMain(m *testing.M) {
	defer shared.Close()
	m.Run()
}

// rig is a daemon in this process with the accounts desk and sales, and the webhook mail. Only desk is behind the link.
type rig struct {
	*testing.T
	*inprocess.Parts
	server      *testbed.Server
	link        *testbed.Link
	desk, sales *testbed.Mailbox
	receiver    *testbed.Receiver
	dir         string
	database    string
	cfg         *config.Config
	stop        func()
}

func newRig(t *testing.T, database string) *rig {
	server := testbed.Memory(t)
	return &rig{
		T: t, server: server, link: testbed.NewLink(t, server.Port), desk: server.NewMailbox(t), sales: server.NewMailbox(t),
		receiver: testbed.NewReceiver(t), dir: t.TempDir(), database: database,
	}
}

func onBothEngines(t *testing.T, test func(*rig)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) {
		t.Parallel()
		test(newRig(t, "imaphook.db"))
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		test(newRig(t, shared.Postgres(t).NewDatabase(t)))
	})
}

// start runs the daemon with more keys for the webhook, which has pull.
func (r *rig) start(keys ...string) *rig { return r.startWith(testbed.PullWebhook("mail", keys...)) }

// startWith stops the daemon if it runs, and runs it with these webhooks.
func (r *rig) startWith(webhooks ...string) *rig {
	if r.stop != nil {
		r.stop()
	}
	r.configure(webhooks...)
	r.Parts, r.stop = r.startNode()
	testbed.Until(r.T, "the accounts are watched", func() bool {
		accounts, _, err := r.Health.Accounts(r.Context(), health.AccountQuery{})
		return err == nil && !slices.ContainsFunc(accounts, func(a health.Account) bool { return a.LastSync.IsZero() })
	})
	return r
}

func (r *rig) configure(webhooks ...string) {
	lines := append([]string{
		"listen: off", "database: " + r.database, "encryption_key: a-key-that-the-nodes-share", "secret: " + testbed.Secret, "accounts:",
		testbed.Account("desk", r.link.Port, r.desk, "allow_changes: true", "timeout: 5m"), testbed.Account("sales", r.server.Port, r.sales, "allow_changes: true"),
		"webhooks:",
	}, webhooks...)
	var err error
	r.cfg, err = config.Parse(filepath.Join(r.dir, "config.yaml"), []byte(strings.Join(lines, "\n")))
	r.ok(err)
}

func (r *rig) startNode() (parts *inprocess.Parts, stop func()) {
	return inprocess.Start(r.T, r.cfg, inprocess.Options{Log: slog.New(slog.NewTextHandler(r.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))})
}

// through returns a rig that uses other parts on the same store.
func (r *rig) through(parts *inprocess.Parts) *rig {
	other := *r
	other.Parts = parts
	return &other
}

// command is through the parts that a command opens.
func (r *rig) command() *rig { return r.through(inprocess.Open(r.T, r.cfg)) }

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// arrive adds mail with these subjects, and waits until its deliveries are stored.
func (r *rig) arrive(box *testbed.Mailbox, subjects ...string) {
	r.Helper()
	var mails []testbed.Mail
	for _, subject := range subjects {
		mails = append(mails, testbed.Mail{Subject: subject, Text: "The text of " + subject})
	}
	r.arriveAs(box, mails...)
}

func (r *rig) arriveAs(box *testbed.Mailbox, mails ...testbed.Mail) {
	r.Helper()
	want := len(r.deliveries("")) + len(mails)
	for _, m := range mails {
		box.Add("INBOX", m.Bytes())
	}
	r.await("", want)
}

// deliveries returns those of the webhook that have a state, or any, latest first.
func (r *rig) deliveries(state db.DeliveryState) []query.Delivery {
	found, _, err := r.Query.Deliveries(r.Context(), query.DeliveryQuery{Webhook: "mail", State: state, Limit: 1000})
	r.ok(err)
	return found
}

func (r *rig) await(state db.DeliveryState, n int) (found []query.Delivery) {
	r.Helper()
	testbed.Until(r.T, fmt.Sprintf("%d deliveries in the state %q", n, state), func() bool {
		found = r.deliveries(state)
		return len(found) == n
	})
	return found
}

type item struct {
	id, receipt, subject string
	attempt              int
	body                 []byte
}

type items []item

func (r *rig) tryPull(request pull.Request) (got items, err error) {
	page, err := r.Pull.Pull(r.Context(), "mail", request)
	if err != nil {
		return nil, err
	}
	defer page.Close()
	for _, pulled := range page.Items {
		var (
			text bytes.Buffer
			body struct {
				Data struct{ Message struct{ Subject string } }
			}
		)
		if err := pulled.WriteBody(&text); err != nil {
			return nil, err
		}
		if err := json.Unmarshal(text.Bytes(), &body); err != nil {
			return nil, err
		}
		got = append(got, item{pulled.ID, pulled.Receipt, body.Data.Message.Subject, pulled.Attempt, text.Bytes()})
	}
	return got, nil
}

// pull fails unless the page reads as want, as in "a#1 b#2" for subjects and attempts.
func (r *rig) pull(request pull.Request, want string) items {
	r.Helper()
	got, err := r.tryPull(request)
	r.ok(err)
	if got.String() != want {
		r.Fatalf("pulled %q, want %q", got, want)
	}
	return got
}

// waiting begins a pull that waits, and returns a function that checks its answer. A pull
// that nothing has woken fails, even though it would find the items at the end of its wait.
func (r *rig) waiting() (expect func(want string) items) {
	var (
		got  items
		err  error
		done = make(chan struct{}, 1)
	)
	go func() {
		got, err = r.tryPull(pull.Request{Wait: pull.LongestWait})
		done <- struct{}{}
	}()
	testbed.Until(r.T, "the pull waits", func() bool { return r.Pipeline.Queues.Changes.HasSubscribers() || len(done) > 0 })
	return func(want string) items {
		r.Helper()
		select {
		case <-done:
		case <-time.After(pull.LongestWait * 3 / 4):
			r.Fatalf("nothing woke the pull for %q", want)
		}
		r.ok(err)
		if got.String() != want {
			r.Fatalf("the waiting pull got %q, want %q", got, want)
		}
		return got
	}
}

func (all items) String() string {
	var words []string
	for _, i := range all {
		words = append(words, fmt.Sprintf("%s#%d", i.subject, i.attempt))
	}
	return strings.Join(words, " ")
}

func (all items) receipts() (receipts []string) {
	for _, i := range all {
		receipts = append(receipts, i.receipt)
	}
	return receipts
}

func (r *rig) ack(all items) {
	r.Helper()
	r.wantStale(nil)(r.Pull.Ack(r.Context(), "mail", all.receipts()))
}

func (r *rig) nack(all items, f pull.Failure) {
	r.Helper()
	r.wantStale(nil)(r.Pull.Nack(r.Context(), "mail", all.receipts(), f))
}

// wantStale returns a check of an answer's results.
func (r *rig) wantStale(want items) func([]string, error) {
	return func(stale []string, err error) {
		r.Helper()
		r.ok(err)
		if !slices.Equal(stale, want.receipts()) {
			r.Fatalf("the stale receipts are %q, want those of %q", stale, want)
		}
	}
}

// attempts returns the errors in a delivery's log.
func (r *rig) attempts(d query.Delivery) (errors []string) {
	_, log, err := r.Query.Delivery(r.Context(), d.ID)
	r.ok(err)
	for _, a := range log {
		errors = append(errors, a.Error)
	}
	return errors
}

func (r *rig) health() health.Webhook {
	w, err := r.Health.Webhook(r.Context(), "mail")
	r.ok(err)
	return w
}

var (
	usual   = pull.Request{}
	one     = pull.Request{Max: 1}
	briefly = pull.Request{Lease: time.Second}
)
