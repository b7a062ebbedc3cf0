package pipeline

import (
	"cmp"
	"io"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestMain(m *testing.M) { testbed.RunWithoutLeaks(m) }

// rig is a pipeline fed by a catalog, between a mailbox and a receiver.
type rig struct {
	*Pipeline
	t        *testing.T
	dir      string
	server   *testbed.Server
	box      *testbed.Mailbox
	receiver *testbed.Receiver
	// signals holds what was sent to the other nodes.
	signals sync.Map
}

type untracked struct{}

func (untracked) Begin(time.Time) {}
func (untracked) End()            {}

func newRig(t *testing.T, database string) *rig {
	r := &rig{t: t, dir: t.TempDir(), server: testbed.Memory(t), receiver: testbed.NewReceiver(t)}
	r.box = r.server.NewMailbox(t)
	cfg, log, sender := r.file(), slog.New(slog.DiscardHandler), delivery.NewSender(nil)
	store, err := db.Open(t.Context(), db.Options{Location: cmp.Or(database, cfg.Database), EncryptionKey: "a-key-that-is-long-enough-for-a-store"})
	r.ok(err)
	r.Pipeline = New(t.Context(), Options{
		Store: store, Sender: sender, Catalog: catalog.New(cfg, store, sender, log), Log: log,
		Signal: func(topic db.Topic, number int64) { r.signals.Store(db.Signal{Topic: topic, Number: number}, true) },
		Report: func(*catalog.Account, imapwatch.Status, catalog.Onsets) string { return "{}" },
		Found:  func([]db.Entry) {}, Attempted: func(delivery.Attempt) {}, Commits: untracked{}, Reviews: untracked{},
	})
	r.catalog.Subscribe(r.Subscriber())
	reviews := background.Start(t.Context(), r.Reviewer.Run)
	t.Cleanup(func() {
		reviews.Stop()
		r.Stop()
		sender.Close()
		r.ok(store.Close())
	})
	return r
}

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) file(lines ...string) *config.Config {
	cfg, err := config.Parse(filepath.Join(r.dir, "config.yaml"), []byte("secret: "+testbed.Secret+"\n"+strings.Join(lines, "\n")))
	r.ok(err)
	return cfg
}

// apply has the mailbox watched as desk, for the webhook all.
func (r *rig) apply() {
	r.ok(r.catalog.ApplyFile(r.t.Context(), r.file(
		"accounts:", testbed.Account("desk", r.server.Port, r.box, "poll_interval: 1s"), "webhooks:", testbed.Webhook("all", r.receiver.URL("all")))))
}

func (r *rig) expectRunning(watchers, queues int) {
	r.t.Helper()
	if running := r.Queues.Count(); running != queues || len(r.Watchers.Statuses()) != watchers {
		r.t.Fatalf("%d watchers and %d queues run, want %d and %d", len(r.Watchers.Statuses()), running, watchers, queues)
	}
	testbed.Until(r.t, "the watchers are ready", func() bool { return r.Watchers.Unready() == 0 })
}

// join makes the pipeline a node, and returns the way to have it run something.
func (r *rig) join() (hold func(kind db.Kind, number int64)) {
	node, err := r.store.Join(r.t.Context(), "test", db.Beat{})
	r.ok(err)
	return func(kind db.Kind, number int64) {
		leases, err := node.Claim(r.t.Context(), kind, []int64{number}, 1)
		r.ok(err)
		r.Hold(kind, leases)
	}
}

func (r *rig) add(subject string) { r.box.Add("INBOX", testbed.Mail{Subject: subject}.Bytes()) }

func TestWhatRunsFollowsTheCatalogAndNoMailPassesUnrouted(t *testing.T) {
	r := newRig(t, "")
	r.apply()
	r.expectRunning(1, 1)
	r.add("before")
	r.ok(r.catalog.ApplyFile(t.Context(), r.file()))
	r.expectRunning(0, 0)
	if events, err := r.store.Events(t.Context(), db.EventQuery{Type: event.AccountStopped, Limit: 2}); err != nil || len(events) != 1 {
		t.Errorf("account.stopped: %v, %v", events, err)
	}
	r.add("meanwhile")
	r.apply()
	testbed.Until(t, "both mails are delivered", func() bool {
		var bodies strings.Builder
		for _, call := range r.receiver.Accepted("all") {
			bodies.Write(call.Body)
		}
		return strings.Contains(bodies.String(), `"before"`) && strings.Contains(bodies.String(), `"meanwhile"`)
	})
}

func TestAnEditWaitsForNoRequestAndRepeatsNone(t *testing.T) {
	r := newRig(t, "")
	r.apply()
	r.expectRunning(1, 1)
	requested, edited := make(chan struct{}), make(chan struct{})
	r.receiver.Answer(func(c testbed.Call) testbed.Reply {
		if c.Path == "/all" {
			close(requested)
			<-edited
		}
		return testbed.Accept(c)
	})
	r.add("before")
	<-requested
	for _, path := range []string{"second", "third"} {
		r.ok(r.catalog.ApplyFile(t.Context(), r.file(
			"accounts:", testbed.Account("desk", r.server.Port, r.box, "poll_interval: 1s"), "webhooks:", testbed.Webhook("all", r.receiver.URL(path)))))
	}
	close(edited)
	r.add("after")
	first := r.receiver.Wait("third", 1)[0]
	if !strings.Contains(string(first.Body), `"subject":"after"`) || len(r.receiver.Calls("second")) > 0 {
		t.Errorf("the request that was in flight has been repeated: %s", first.Body)
	}
}

func TestOnASharedStoreOnlyWhatIsLeasedRuns(t *testing.T) {
	r := newRig(t, testbed.Postgres(t).NewDatabase(t))
	r.apply()
	r.expectRunning(0, 0)
	hold := r.join()
	signalled := func(s db.Signal) bool { _, sent := r.signals.Load(s); return sent }
	account, webhook := r.catalog.Accounts.ByID("desk").Number, r.catalog.Webhooks.ByID("all").Number
	r.ok(r.Sync("desk"))
	if !signalled(db.Signal{Topic: db.SyncWanted, Number: account}) {
		t.Error("a sync was not passed on to the account's node")
	}

	hold(db.AccountKind, account)
	r.expectRunning(1, 0)
	r.add("one")
	testbed.Until(t, "the webhook's node is told", func() bool { return signalled(db.Signal{Topic: db.Enqueued, Number: webhook}) })
	hold(db.WebhookKind, webhook)
	r.receiver.Wait("all", 1)
	r.Hold(db.AccountKind, nil)
	r.expectRunning(0, 1)
}

func TestAFaultLeavesWithTheAccountOrWebhookThatMetIt(t *testing.T) {
	pg := testbed.Postgres(t)
	for kind, table := range map[db.Kind]string{db.AccountKind: "placements", db.WebhookKind: "attempts"} {
		t.Run(kind.String(), func(t *testing.T) {
			database, ctx := pg.NewDatabase(t), t.Context()
			r := newRig(t, database)
			r.apply()
			hold := r.join()
			hold(db.AccountKind, r.catalog.Accounts.ByID("desk").Number)
			hold(db.WebhookKind, r.catalog.Webhooks.ByID("all").Number)
			r.expectRunning(1, 1)
			admin, err := pgconn.Connect(ctx, database)
			r.ok(err)
			defer admin.Close(ctx)
			r.ok(admin.Exec(ctx, `ALTER TABLE `+table+` ADD CHECK (false)`).Close())
			r.add("refused")
			testbed.Until(t, "a fault", func() bool { return r.store.Fault() != nil })

			r.Hold(kind, nil)
			r.ok(r.store.Fault())
		})
	}
}

func TestOnlyWhatIsStoredAsHealthCallsForAReview(t *testing.T) {
	status := func(f imapwatch.FolderStatus, err error) uint64 {
		return digestOf(imapwatch.Status{Ready: true, Err: err, LastSync: time.Now(), Folders: []imapwatch.FolderStatus{f}})
	}
	plain := status(imapwatch.FolderStatus{}, nil)
	if status(imapwatch.FolderStatus{Messages: 1}, nil) != plain {
		t.Error("every sync calls for a review")
	}
	if slices.Contains([]uint64{
		status(imapwatch.FolderStatus{}, io.EOF), status(imapwatch.FolderStatus{Error: "no"}, nil), status(imapwatch.FolderStatus{Unindexed: 1}, nil),
	}, plain) {
		t.Error("a change of health calls for none")
	}
}
