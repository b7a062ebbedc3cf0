// Package health gives one Verdict on each account, each webhook, the store and the
// daemon, which `status`, the API, the console, the probes and the metrics all show.
//
// What this node runs is seen live, and the rest as it was last stored, so a
// command and any node of a cluster can answer. No view holds a secret. If the
// store fails, a view is an error; the probes and metrics still answer, and say so.
package health

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
)

// Watchers is the watchers that run in this process. In a command, none do.
type Watchers interface {
	// Watched returns the status of an account, if it is watched here, and since
	// when it has been in trouble.
	Watched(account int64) (status imapwatch.Status, since time.Time, ok bool)
	Statuses() []imapwatch.Status
	// Unready counts the Statuses that are not Ready.
	Unready() int
	// Restarts are the watchers that have had to be started again lately.
	Restarts() map[int64]background.Restart
}

// Queues is the queues that run in this process. In a command, none do.
type Queues interface {
	Count() int
	// Outages are their receivers that are down.
	Outages() map[int64]delivery.Outage
	// Shortages are the webhooks whose accounts have waited for their turn since before a time.
	Shortages(before time.Time) []budget.Shortage
	// Restarts are the queues that have had to be started again lately.
	Restarts() map[int64]background.Restart
}

// Options is what a Monitor looks at. All of it but LeaseFault is required.
type Options struct {
	Store    *db.Store
	Catalog  *catalog.Catalog
	Watchers Watchers
	Queues   Queues
	Activity *Activity
	Budget   *budget.Budget
	// LeaseFault returns why this node's leases cannot be renewed, or nil.
	LeaseFault func() error
	Log        *slog.Logger
}

// Monitor answers how things are doing. It is safe for concurrent use.
type Monitor struct {
	store      *db.Store
	catalog    *catalog.Catalog
	watchers   Watchers
	queues     Queues
	activity   *Activity
	budget     *budget.Budget
	leaseFault func() error
	log        *slog.Logger

	reloads    reloads
	published  published
	storeCheck storeCheck
	awaited    awaited
}

// New returns a monitor, which starts nothing.
func New(opts Options) *Monitor {
	if opts.LeaseFault == nil {
		opts.LeaseFault = func() error { return nil }
	}
	return &Monitor{
		store: opts.Store, catalog: opts.Catalog, watchers: opts.Watchers, queues: opts.Queues, activity: opts.Activity, budget: opts.Budget,
		leaseFault: opts.LeaseFault, log: opts.Log, awaited: awaited{accounts: map[int64]bool{}},
	}
}

// Overall is how the daemon and the store are doing.
type Overall struct {
	// Running is false if no daemon is at work on the store.
	Running bool
	// LastRun is when 'run --once' last ended. It is zero while Running, and once a daemon has run since.
	LastRun time.Time
	// Unloaded is true in a command whose file has other settings than a running daemon.
	Unloaded      bool
	Daemon, Store Verdict
}

// Overall answers even if the store does not, and then says so.
func (m *Monitor) Overall(ctx context.Context) Overall {
	ctx, cancel := context.WithTimeout(ctx, scrapeTimeout)
	defer cancel()
	d, err := m.allDaemons(ctx)
	own := m.ownReport()
	if own.Fault.Cause == "" {
		own.Fault.Cause = errorText(err)
	}
	unloaded := d.running && !m.catalog.InDaemon() && (m.catalog.Unloaded() || d.differ(own.Digest))
	return Overall{d.running, d.lastRun, unloaded, d.judgeDaemons(unloaded), d.judgeStore(own)}
}

// Status is how everything is doing.
type Status struct {
	Overall
	// Nodes are the daemons that share a PostgreSQL store.
	Nodes    []db.Member
	Accounts []Account
	Webhooks []Webhook
}

// Status returns every account and webhook, dormant ones too.
func (m *Monitor) Status(ctx context.Context) (status Status, err error) {
	status.Overall = m.Overall(ctx)
	if status.Nodes, err = m.store.Members(ctx); err != nil {
		return status, err
	}
	if status.Accounts, _, err = m.Accounts(ctx, AccountQuery{Dormant: true}); err == nil {
		status.Webhooks, _, err = m.Webhooks(ctx, WebhookQuery{Dormant: true})
	}
	return status, err
}

// Summary says in one line how this node is doing.
func (m *Monitor) Summary() string {
	if m.fault().Cause != "" {
		return "The database is failing"
	}
	statuses, running := m.watchers.Statuses(), 0
	for _, status := range statuses {
		if stateOf(status) == Running {
			running++
		}
	}
	summary := fmt.Sprintf("Watching %d of %d accounts; webhooks: %d", running, len(statuses), m.queues.Count())
	if down := len(m.queues.Outages()); down > 0 {
		summary += fmt.Sprintf("; receivers down: %d", down)
	}
	if refused, _ := m.reloads.last(); refused.Cause != "" {
		summary += "; the last reload failed"
	}
	return summary
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
