package cluster

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/testbed"
)

// worker holds webhooks, and does nothing with them.
type worker struct {
	*Node
	holds atomic.Int64
	stuck atomic.Bool
	heard sync.Map
	stop  func()
}

func startWorker(t *testing.T, url string, runnable map[int64]bool, holders *sync.Map) *worker {
	const lease = 2 * time.Second
	store := openStore(t, url, lease)
	w := &worker{Node: New(store, lease, slog.New(slog.DiscardHandler))}
	ctx, cancel := context.WithCancel(t.Context())
	hold := func(_ db.Kind, leases map[int64]db.Lease) {
		for number := range runnable {
			if _, held := leases[number]; !held {
				holders.CompareAndDelete(number, w)
			} else if old, had := holders.Swap(number, w); had && old != w && !old.(*worker).stuck.Load() {
				t.Errorf("%d has two holders", number)
			}
		}
		w.holds.Store(int64(len(leases)))
	}
	err := w.Join(ctx, Worker{
		Refresh: func(context.Context) error { return nil }, Hold: hold, Recovered: func() {},
		Runnable: func(kind db.Kind) (map[int64]bool, int64) {
			if kind == db.AccountKind {
				return nil, 0
			}
			return runnable, 0
		},
		Alive: func() bool { return !w.stuck.Load() }, Heard: func(s db.Signal) { w.heard.Store(s, true) },
	})
	running := background.Start(ctx, w.Run)
	w.stop = sync.OnceFunc(func() {
		cancel()
		running.Stop()
		hold(db.WebhookKind, nil)
		w.Leave()
	})
	t.Cleanup(w.stop)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func openStore(t *testing.T, url string, lease time.Duration) *db.Store {
	store, err := db.Open(t.Context(), db.Options{Location: url, EncryptionKey: "a-key-that-is-long-enough-for-a-store", Lease: lease})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func TestNodesShareWorkAndTakeItOver(t *testing.T) {
	url, runnable := testbed.Postgres(t).NewDatabase(t), map[int64]bool{}
	store := openStore(t, url, 0)
	for id := range strings.FieldsSeq("a b c d e") {
		row, err := store.RegisterWebhook(t.Context(), id)
		if err != nil {
			t.Fatal(err)
		}
		runnable[row.Number] = true
	}
	holds := func(what string, w *worker, n int64) {
		t.Helper()
		testbed.Until(t, what, func() bool { return w.holds.Load() == n })
	}
	var holders sync.Map
	first := startWorker(t, url, runnable, &holders)
	if first.holds.Load() != 5 {
		t.Errorf("a lone node has joined with %d of 5", first.holds.Load())
	}
	second := startWorker(t, url, runnable, &holders)
	holds("the older node keeps the remainder", first, 3)
	holds("the newer has the rest", second, 2)

	testbed.Until(t, "a signal arrives", func() bool {
		first.Signal(db.Enqueued, 7)
		_, heard := second.heard.Load(db.Signal{Topic: db.Enqueued, Number: 7})
		return heard
	})

	first.stop()
	holds("what a node leaves is taken", second, 5)
	third := startWorker(t, url, runnable, &holders)
	holds("work is shared again", third, 2)
	second.stuck.Store(true)
	holds("what a stuck node held is taken", third, 5)
}
