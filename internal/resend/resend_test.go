package resend

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/testbed"
)

func TestMain(m *testing.M) { testbed.RunWithoutLeaks(m) }

// rig is a service on a store that has indexed three messages of the account desk. No
// queue runs, so what is sent stays in the outbox.
type rig struct {
	*Service
	t        *testing.T
	receiver *testbed.Receiver
	// ids holds the id of each message by its subject.
	ids map[string]string
	// refreshes counts the calls of OutboxChanged.
	refreshes int
}

func newRig(t *testing.T) *rig {
	ctx, server := t.Context(), testbed.Memory(t)
	r := &rig{t: t, receiver: testbed.NewReceiver(t), ids: map[string]string{}}
	box := server.NewMailbox(t)
	cfg, err := config.Parse(filepath.Join(t.TempDir(), "config.yaml"), []byte(strings.Join([]string{
		"secret: " + testbed.Secret,
		"accounts:", testbed.Account("desk", server.Port, box, "poll_interval: 1s"),
		"webhooks:", testbed.Webhook("orders", r.receiver.URL("orders"), "filter_subject: order"),
	}, "\n")))
	r.ok(err)
	store, err := db.Open(ctx, db.Options{Location: cfg.Database})
	r.ok(err)
	sender := delivery.NewSender(nil)
	t.Cleanup(func() {
		sender.Close()
		r.ok(store.Close())
	})
	entries, err := catalog.Open(ctx, cfg, store, sender)
	r.ok(err)

	account := entries.Accounts.ByID("desk")
	stored := make(chan db.Entry, 16)
	watcher := imapwatch.New(account.Def.Account, imapwatch.Options{
		Store: store, Row: account.Account(), Log: slog.New(slog.DiscardHandler),
		Commit: func(ctx context.Context, change *db.Change) error {
			if err := store.Commit(ctx, account.Account(), change); err != nil {
				return err
			}
			for _, e := range change.Entries {
				if e.Type == event.MessageCreated {
					stored <- e
				}
			}
			return nil
		},
	})
	t.Cleanup(background.Start(ctx, func(ctx context.Context) { _ = watcher.Run(ctx) }).Stop)
	testbed.Until(t, "the watcher is ready", func() bool { return watcher.Status().Ready })
	for _, subject := range []string{"Order 1", "Lunch", "Order 2"} {
		box.Add("INBOX", testbed.Mail{Subject: subject}.Bytes())
		watcher.Sync()
		testbed.Until(t, "the message is stored", func() bool { return len(stored) > 0 })
		r.ids[subject] = (<-stored).Of.ID
	}

	r.Service = New(Options{
		Budget: budget.New(budget.DefaultMemory),
		Store:  store, Catalog: entries,
		Watcher: func(*catalog.Account) *imapwatch.Watcher { return watcher },
		NewQueue: func(w *catalog.Webhook) *delivery.Queue {
			return delivery.NewQueue(delivery.QueueOptions{Store: store, Row: w.Webhook(), Webhook: w.Def.Webhook, Sender: sender})
		},
		OutboxChanged: func(int64) { r.refreshes++ },
	})
	return r
}

func (r *rig) ok(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) refused(err error, status int) {
	r.t.Helper()
	if refusal, ok := errors.AsType[*apierr.Error](err); !ok || refusal.Status != status {
		r.t.Errorf("got %v, want a %d", err, status)
	}
}

func (r *rig) send(missed Missed, want SendReport) {
	r.t.Helper()
	if got, err := r.SendMissed(r.t.Context(), "orders", missed); err != nil || got != want {
		r.t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func (r *rig) expectQueued(want int) []db.Delivery {
	r.t.Helper()
	queued, err := r.opts.Store.Deliveries(r.t.Context(), db.DeliveryQuery{Limit: 9})
	if err != nil || len(queued) != want {
		r.t.Fatalf("%d deliveries are queued (%v), want %d", len(queued), err, want)
	}
	return queued
}

func TestMissedMailIsFilteredAndQueuedOnce(t *testing.T) {
	r, since := newRig(t), time.Unix(1, 0)
	var subjects []string
	r.send(Missed{Since: since, DryRun: true, Each: func(m MissedMessage) { subjects = append(subjects, m.Subject) }}, SendReport{Sent: 2, Unmatched: 1})
	if !slices.Equal(subjects, []string{"Order 1", "Order 2"}) || r.refreshes != 0 {
		t.Errorf("a dry run named %q, and told the queue %d times", subjects, r.refreshes)
	}
	r.expectQueued(0)

	r.send(Missed{Since: since}, SendReport{Sent: 2, Unmatched: 1})
	r.send(Missed{Since: since}, SendReport{Already: 2, Unmatched: 1})
	r.expectQueued(2)
	if r.refreshes == 0 {
		t.Error("the queue was not told")
	}
}

func TestNamedMessagesBypassTheFiltersUnlessOneIsUnknown(t *testing.T) {
	r := newRig(t)
	lunch := r.ids["Lunch"]
	_, err := r.SendMissed(t.Context(), "orders", Missed{MessageIDs: []string{lunch, "0123"}})
	r.refused(err, http.StatusNotFound)
	_, err = r.SendMissed(t.Context(), "orders", Missed{})
	r.refused(err, http.StatusBadRequest)
	r.expectQueued(0)

	r.send(Missed{MessageIDs: []string{lunch, lunch}}, SendReport{Sent: 1})
	queued := r.expectQueued(1)[0]
	if body, err := r.DeliveryBody(t.Context(), queued); err != nil || !strings.Contains(string(body), "Lunch") {
		t.Errorf("its body is %s, %v", body, err)
	}
	r.refused(r.Replay(t.Context(), queued.ID+1), http.StatusNotFound)
}

func TestATestIsPostedAtOnceAndNotStored(t *testing.T) {
	r := newRig(t)
	_, err := r.SendTest(t.Context(), "orders")
	r.ok(err)
	if calls := r.receiver.Accepted("orders"); len(calls) != 1 {
		t.Errorf("the receiver got %d calls", len(calls))
	}
	r.receiver.Down()
	_, err = r.SendTest(t.Context(), "orders")
	r.refused(err, http.StatusBadGateway)
	r.expectQueued(0)
}
