package render

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/internal/budget"
)

const letter = "Subject: one\r\nX-Order: 7\r\n\r\nThe text.\r\n"

var (
	rawHook    = Webhook{Format: format.Named("raw"), MaxMessageSize: 50 << 20}
	bodyHook   = Webhook{Format: format.Named("contextio"), Hook: format.Hook{IncludeBody: true}}
	headerHook = Webhook{Format: format.Named("contextio"), Hook: format.Hook{IncludeHeader: true}}
)

// mailServer gives letter for every message, once open is closed.
type mailServer struct {
	open  chan struct{}
	reads atomic.Int64
}

func (s *mailServer) source(context.Context, *db.Message) (io.ReadCloser, error) {
	s.reads.Add(1)
	<-s.open
	return io.NopCloser(strings.NewReader(letter)), nil
}

func wantInBody(t *testing.T, opts Options, d db.Delivery, text string) {
	body, err := New(opts).Render(t.Context(), []db.Delivery{d})
	if err != nil || !bytes.Contains(body.Bytes, []byte(text)) {
		t.Errorf("got %q and %v, want a body with %q", body.Bytes, err, text)
	}
	body.Release()
}

func TestWebhooksThatLackAMessageAtOnceReadItOnce(t *testing.T) {
	for _, hook := range []Webhook{rawHook, bodyHook} {
		synctest.Test(t, func(t *testing.T) {
			server := &mailServer{open: make(chan struct{})}
			opts := Options{Webhook: hook, Store: newStore(t), Source: server.source}
			var renders sync.WaitGroup
			for _, d := range addMail(t, opts.Store, "desk", len(letter), strings.Fields("a b c d e f g h")...) {
				renders.Go(func() { wantInBody(t, opts, d, "The text.") })
			}
			synctest.Wait()
			close(server.open)
			renders.Wait()
			if reads := server.reads.Load(); reads != 1 {
				t.Errorf("%s: the message was read %d times", hook.Format.Name, reads)
			}
		})
	}
}

func TestWhatIsStoredForOneWebhookIsNotTakenForWhatAnotherNeeds(t *testing.T) {
	server := &mailServer{open: make(chan struct{})}
	close(server.open)
	store := newStore(t)
	deliveries := addMail(t, store, "desk", len(letter), "a", "b", "c")
	wantInBody(t, Options{Webhook: headerHook, Store: store, Source: server.source}, deliveries[0], `"7"`)
	wantInBody(t, Options{Webhook: bodyHook, Store: store, Source: server.source}, deliveries[1], "The text.")
	wantInBody(t, Options{Webhook: bodyHook, Store: store}, deliveries[2], "The text.")
}

func TestASilentServerHoldsUpNoOtherAccountOfTheWebhook(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const large = 5 << 20
		opts := Options{Webhook: rawHook, Store: newStore(t), Budget: budget.New(budget.DefaultMemory)}
		sales := addMail(t, opts.Store, "sales", large, "hook")
		opts.MailServer = func(id string) string { return strings.TrimRight(id, "0123456789") }
		opts.Source = func(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
			if m.AccountNumber() != sales[0].Account {
				<-ctx.Done()
			}
			return io.NopCloser(strings.NewReader(letter)), ctx.Err()
		}
		renderer := New(opts)
		ctx, giveUp := context.WithCancel(t.Context())
		var stuck sync.WaitGroup
		for i := range 60 {
			deliveries := addMail(t, opts.Store, fmt.Sprint("silent", i%20), large, "hook")
			stuck.Go(func() { _, _ = renderer.Render(ctx, deliveries) })
		}
		synctest.Wait()
		body, err := renderer.Render(t.Context(), sales)
		must(t, err)
		body.Release()
		giveUp()
		stuck.Wait()
		if held := opts.Budget.Restores.Held(); held != 0 {
			t.Errorf("%d bytes are still held", held)
		}
	})
}

func TestADeliveryThatIsPurgedWhileItIsRestoredIsNotSent(t *testing.T) {
	for _, hook := range []Webhook{rawHook, bodyHook} {
		opts := Options{Webhook: hook, Store: newStore(t)}
		deliveries := addMail(t, opts.Store, "desk", len(letter), "hook")
		opts.Source = func(ctx context.Context, _ *db.Message) (io.ReadCloser, error) {
			return io.NopCloser(strings.NewReader(letter)), opts.Store.PurgeWebhook(ctx, db.Webhook{Number: deliveries[0].Webhook})
		}
		if _, err := New(opts).Render(t.Context(), deliveries); !errors.Is(err, ErrNoSuchEvent) {
			t.Errorf("%s: got %v, want ErrNoSuchEvent", hook.Format.Name, err)
		}
	}
}
