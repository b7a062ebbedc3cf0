// Package query reads: messages, threads, files, events, deliveries, and why a
// webhook did not fire.
//
// It keeps no mail and returns no secret. Its only change is to add to the index the files that it
// finds in a message. A page has at most
// 1,000 results, and is bounded in bytes: it is yielded an item at a time, holds
// messages in brief, or ends early and says so. Nothing of a deleted account's mail is found. An unknown id is
// a 404 and a mail server that fails a 502, as apierr.Errors; the store's own
// errors are passed on.
package query

import (
	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
)

const (
	defaultPage = 100
	largestPage = 1000
	// longestScan bounds how many deliveries one search reads.
	longestScan = 20_000
	scanStep    = 500
)

func pageSize(limit int) int {
	if limit <= 0 {
		return defaultPage
	}
	return min(limit, largestPage)
}

// Reader answers queries. It is safe for concurrent use.
type Reader struct {
	store       *db.Store
	catalog     *catalog.Catalog
	watcher     func(*catalog.Account) *imapwatch.Watcher
	mailChanges *background.Notifier
	budget      *budget.Budget
}

// New returns a reader. What the index does not hold, it reads from an account's
// server through the watcher that it is given for it. A search that waits is woken by
// mailChanges, under its account's Number. Requests draw on the budget of the process: see Begin.
func New(store *db.Store, c *catalog.Catalog, watcher func(*catalog.Account) *imapwatch.Watcher, mailChanges *background.Notifier, process *budget.Budget) *Reader {
	return &Reader{store, c, watcher, mailChanges, process}
}

// Waits returns the process's count of the requests that wait for mail.
func (r *Reader) Waits() *budget.Waits { return &r.budget.Waits }
