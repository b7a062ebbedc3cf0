package demo

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/daemon"
	"github.com/imaphook/imaphook/internal/query"
	"github.com/imaphook/imaphook/internal/receiver"
	"github.com/imaphook/imaphook/internal/testbed"
)

// open plays the opening, and returns the parts that the console would get.
func open(t *testing.T) *daemon.Parts {
	t.Helper()
	var parts atomic.Pointer[daemon.Parts]
	invited, ended := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(ended)
		err := Run(t.Context(), Options{
			Pause: time.Hour,
			Daemon: func(*config.Config) daemon.Options {
				return daemon.Options{Log: slog.New(slog.DiscardHandler), Mount: func(_ *http.ServeMux, s *daemon.Parts) { parts.Store(s) }}
			},
			Tell:   func(string) {},
			Show:   func(receiver.Call) {},
			Invite: func(string, config.API) { close(invited) },
		})
		if err != nil {
			t.Error(err)
		}
	}()
	t.Cleanup(func() { <-ended })
	select {
	case <-invited:
	case <-ended:
		t.FailNow()
	}
	return parts.Load()
}

func TestOneDeliveryIsDeadAndItsReplaySucceeds(t *testing.T) {
	ctx, parts := t.Context(), open(t)
	await := func(state db.DeliveryState, n int) (found []query.Delivery) {
		testbed.Until(t, "deliveries to be "+string(state), func() bool {
			found, _, _ = parts.Query.Deliveries(ctx, query.DeliveryQuery{State: state})
			return len(found) == n
		})
		return found
	}
	await(db.Delivered, 5)
	if err := parts.Resend.Replay(ctx, await(db.Dead, 1)[0].ID); err != nil {
		t.Fatal(err)
	}
	await(db.Delivered, 6)
}

func TestTheInvoiceCanBeDownloaded(t *testing.T) {
	ctx, parts := t.Context(), open(t)
	messages, _, err := parts.Query.Messages(ctx, "support", 0, 0)
	var files []query.File
	for _, m := range messages {
		for _, f := range m.Files {
			files = append(files, query.File{File: f, Of: m})
		}
	}
	if err != nil || len(files) == 0 {
		t.Fatal(files, err)
	}
	file, err := parts.Query.OpenFile(ctx, files[len(files)-1])
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if content, err := io.ReadAll(file); err != nil || !bytes.HasPrefix(content, []byte("%PDF")) || !bytes.Contains(content, []byte("Invoice 1042")) {
		t.Errorf("the file is %q, %v", content, err)
	}
}

func TestAnEarlyStopIsNoError(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	stop()
	quiet := func(*config.Config) daemon.Options { return daemon.Options{Log: slog.New(slog.DiscardHandler)} }
	if err := Run(ctx, Options{Daemon: quiet, Tell: func(string) {}}); err != nil {
		t.Error(err)
	}
}
