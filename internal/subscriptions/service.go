// Package subscriptions gives agents the events that they have selected: from the event log by
// cursor, or through a webhook with an end date.
//
// A reader that goes on from its last cursor misses no event, on any node and across restarts. Where it
// may have, as after retention, it is told so. A selection that could never match is refused. What
// watchers do only on request is asked of them through stored interests, which outlast every cursor
// that has been given out.
//
// A refusal is an [apierr.Error]. After any error, a reader's position is where it was.
package subscriptions

import (
	"log/slog"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/query"
)

// Options is what a Service works with. All of it is required.
type Options struct {
	Store   *db.Store
	Catalog *catalog.Catalog
	Query   *query.Reader
	// NewEvents is told the Number of each account whose events a daemon has logged.
	NewEvents *background.Notifier
	Log       *slog.Logger
}

// Service keeps no state of its own. It is safe for concurrent use.
type Service struct {
	opts     Options
	feed     db.Feed
	webhooks catalog.Subscriptions
}

// New returns a service. A daemon must also call Run.
func New(opts Options) *Service {
	return &Service{opts: opts, feed: db.NewFeed(opts.Store), webhooks: opts.Catalog.Subscriptions()}
}
