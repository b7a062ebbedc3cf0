// Package inprocess runs a daemon inside a test, for the tests of what is
// mounted on its HTTP server.
package inprocess

import (
	"cmp"
	"context"
	"sync"
	"testing"

	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/daemon"
	"github.com/imaphook/imaphook/internal/testbed"
)

// Parts is what a running daemon is made of.
type Parts = daemon.Parts

// Options is what it runs with. Started is replaced, and discovery finds no name
// unless it is given a Resolver.
type Options = daemon.Options

// Start returns once a daemon has started, which may be before it is ready. It
// runs until stop is called or the test ends.
func Start(t *testing.T, cfg *config.Config, opts Options) (parts *Parts, stop func()) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	started, done := make(chan *Parts, 1), make(chan error, 1)
	opts.Discovery.Resolver = cmp.Or(opts.Discovery.Resolver, testbed.NoDNS())
	opts.Started = func(p *Parts) { started <- p }
	go func() { done <- daemon.Run(ctx, cfg, opts) }()
	select {
	case parts = <-started:
	case err := <-done:
		cancel()
		t.Fatalf("the daemon did not start: %v", err)
	}
	stop = sync.OnceFunc(func() {
		cancel()
		if err := <-done; err != nil {
			t.Errorf("the daemon ended: %v", err)
		}
	})
	t.Cleanup(stop)
	return parts, stop
}

// Open returns the parts of a command, which are closed when the test ends.
func Open(t *testing.T, cfg *config.Config) *Parts {
	t.Helper()
	parts, err := daemon.Open(t.Context(), cfg)
	if err != nil {
		t.Fatalf("the store did not open: %v", err)
	}
	t.Cleanup(func() {
		if err := parts.Close(); err != nil {
			t.Errorf("the store did not close: %v", err)
		}
	})
	return parts
}
