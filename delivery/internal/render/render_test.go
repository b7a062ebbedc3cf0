package render

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/budget"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newStore(t *testing.T) *db.Store {
	store, err := db.Open(t.Context(), db.Options{Location: filepath.Join(t.TempDir(), "test.db"), EncryptionKey: "a key of some length"})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	return store
}

// addMail stores new mail of an account, without its content or a copy, and returns its delivery to each of some webhooks.
func addMail(t *testing.T, store *db.Store, accountID string, size int, webhooks ...string) []db.Delivery {
	ctx := t.Context()
	account, err := store.RegisterAccount(ctx, accountID)
	must(t, err)
	m := &db.Message{Message: event.Message{Size: int64(size)}, Fingerprint: rand.Int64(), Reference: 1, Thread: 1}
	entry := db.Entry{Event: event.Event{Type: event.MessageCreated, AccountID: accountID, Message: &m.Message}, Of: m}
	for _, id := range webhooks {
		webhook, err := store.RegisterWebhook(ctx, id)
		must(t, err)
		entry.Routes = append(entry.Routes, db.Route{Webhook: webhook.Number})
	}
	must(t, store.Commit(ctx, account, &db.Change{Messages: []*db.Message{m}, Entries: []db.Entry{entry}}))
	deliveries, err := store.Deliveries(ctx, db.DeliveryQuery{Message: m.Key})
	must(t, err)
	return deliveries
}

// rawDelivery stores a delivery of new mail, and returns it with the options of a
// webhook in the format raw. Only the mail server has the message's source.
func rawDelivery(t *testing.T, source string) (Options, []db.Delivery) {
	store := newStore(t)
	deliveries := addMail(t, store, "desk", len(source), "hook")
	return Options{
		Webhook: Webhook{Format: format.Named("raw"), MaxMessageSize: 1 << 20},
		Store:   store,
		Budget:  budget.New(64 << 20),
		Source: func(context.Context, *db.Message) (io.ReadCloser, error) {
			return io.NopCloser(strings.NewReader(source)), nil
		},
	}, deliveries
}

func TestOnlyALargeBodyIsStreamedAndHoldsMemory(t *testing.T) {
	for size, large := range map[int]bool{100: false, LargestUnstreamed: true} {
		source := "Subject: one\r\n\r\n" + strings.Repeat("x", size)
		opts, deliveries := rawDelivery(t, source)
		body, err := New(opts).Render(t.Context(), deliveries)
		must(t, err)
		if streamed, holds := body.Stream != nil, opts.Budget.Memory.Held() > 0; streamed != large || holds != large {
			t.Fatalf("%d bytes: streamed is %t and holding memory is %t, want %t", size, streamed, holds, large)
		}
		got := bytes.NewBuffer(body.Bytes)
		if large {
			got = new(bytes.Buffer)
			must(t, body.Stream.Write(got))
			if held := opts.Budget.Memory.Held(); held != 0 {
				t.Errorf("%d bytes are held while the answer is awaited", held)
			}
		}
		if got.String() != source || body.ID != deliveries[0].Event.ID {
			t.Errorf("%d bytes: the body %q is not the message under its event's id", size, body.ID)
		}
		body.Release()
		if held := opts.Budget.Memory.Held(); held != 0 {
			t.Errorf("%d bytes: %d are held after Release", size, held)
		}
	}
}

func TestAMessageThatIsGoneFailsForGoodAndHoldsNothing(t *testing.T) {
	opts, deliveries := rawDelivery(t, "Subject: one\r\n\r\n")
	opts.Source = nil
	_, err := New(opts).Render(t.Context(), deliveries)
	if _, permanent := errors.AsType[PermanentError](err); !permanent || opts.Budget.Memory.Held() != 0 {
		t.Errorf("got %v with %d bytes held, want a PermanentError and none", err, opts.Budget.Memory.Held())
	}
}

func TestABatchIsSentWithoutAMemberThatHasEnded(t *testing.T) {
	store := newStore(t)
	batch := append(addMail(t, store, "gone", 20, "hook"), addMail(t, store, "desk", 20, "hook")...)
	hook, err := store.RegisterWebhook(t.Context(), "hook")
	must(t, err)
	must(t, store.Record(t.Context(), hook, &db.Progress{Outcomes: []db.Outcome{{Deliveries: []int64{batch[0].ID}, State: db.Delivered}}}))
	body, err := New(Options{
		Webhook: Webhook{Format: format.Named("standard"), Batched: true, Files: LinkedFiles, MaxMessageSize: 1 << 20},
		Store:   store,
		Source: func(context.Context, *db.Message) (io.ReadCloser, error) {
			return io.NopCloser(strings.NewReader("Subject: one\r\n\r\n")), nil
		},
	}).Render(t.Context(), batch)
	must(t, err)
	if got := string(body.Bytes); strings.Contains(got, `"gone"`) || !strings.Contains(got, `"desk"`) {
		t.Errorf("got %s, want only the event of desk", got)
	}
}
