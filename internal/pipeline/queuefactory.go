package pipeline

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"strconv"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
)

// QueueFactory makes the queue of a webhook, connected to the accounts whose mail it
// sends. It is safe for concurrent use.
type QueueFactory struct {
	store     *db.Store
	sender    *delivery.Sender
	catalog   *catalog.Catalog
	budget    *budget.Budget
	log       *slog.Logger
	attempted func(delivery.Attempt)
	watchers  *Watchers
	erased    erasedAccounts
	once      bool
}

func newQueueFactory(opts Options, watchers *Watchers) *QueueFactory {
	return &QueueFactory{
		store: opts.Store, sender: opts.Sender, catalog: opts.Catalog, budget: opts.Budget, log: opts.Log,
		attempted: opts.Attempted, watchers: watchers, once: opts.Once,
	}
}

// New returns a queue for a defined webhook, to render or test with. It has no lease,
// so it must not be run.
func (f *QueueFactory) New(w *catalog.Webhook) *delivery.Queue {
	return f.build(queueSpec{w, w.Webhook()})
}

func (f *QueueFactory) build(spec queueSpec) *delivery.Queue {
	w := spec.webhook
	return delivery.NewQueue(delivery.QueueOptions{
		Store: f.store, Row: spec.row, Webhook: w.Def.Webhook, Restricted: w.Guarded, Sender: f.sender, Accounts: f.accountInfo,
		PublicURL: w.Shared.PublicURL, ApplicationID: w.Shared.ApplicationID, Retention: w.Shared.Retention, Log: f.log,
		Source: f.openSource, MailServer: f.mailServer, Withdrawn: f.erased.withdrawn,
		Held: spec.row.Held, Observe: f.attempted, Budget: f.budget, ActionsOwed: f.watchers.Act, Once: f.once,
	})
}

// openSource reads a message from its mail server, for a queue that has no stored copy.
func (f *QueueFactory) openSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	a := f.catalog.Accounts.ByNumber(m.AccountNumber())
	if !a.Defined() {
		return nil, db.ErrNotFound
	}
	source, err := f.watchers.For(a).OpenSource(ctx, m)
	if errors.Is(err, imapwatch.ErrGone) {
		return nil, db.ErrNotFound
	}
	return source, err
}

func (f *QueueFactory) mailServer(accountID string) string {
	if a := f.catalog.Accounts.ByID(accountID); a.Defined() {
		return budget.Peer(a.Def.IMAP.Host, strconv.Itoa(a.Def.IMAP.Port))
	}
	return ""
}

func (f *QueueFactory) accountInfo(id string) delivery.AccountInfo {
	if a := f.catalog.Accounts.ByID(id); a != nil {
		return a.Info
	}
	return delivery.AccountInfo{}
}
