package query

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/apierr"
)

// These apply to a search with SkipFailures.
const (
	// longestPatience is how long one message may take to be read.
	longestPatience = 8 * time.Second
	// mostFailures is how often an account's server is asked in vain for one page.
	mostFailures = 3
	// A page ends early once its failures have taken this long.
	longestFailing = 20 * time.Second
)

var errSkipped = errors.New("the message was skipped, because its server has failed")

// read reads what a search needs of a message, and adds that to the effort. It returns
// errSkipped for a failure that the search is to skip.
func (f *finder) read(ctx context.Context, m Message, n needs, spent *effort) error {
	if spent.failures[m.AccountID] >= mostFailures {
		return errSkipped
	}
	bounded := ctx
	if f.query.SkipFailures {
		var cancel context.CancelFunc
		bounded, cancel = context.WithTimeout(ctx, longestPatience)
		defer cancel()
	}
	began := time.Now()
	err := f.reader.read(bounded, m, n)
	timedOut := bounded.Err() != nil
	if err == nil || !f.query.SkipFailures || ctx.Err() != nil || !timedOut && apierr.From(err).Status != http.StatusBadGateway {
		spent.readings++
		spent.reading += time.Since(began)
		return err
	}

	spent.failing += time.Since(began)
	if spent.failures == nil {
		spent.failures = map[string]int{}
	}
	spent.failures[m.AccountID]++
	if timedOut {
		spent.failures[m.AccountID] = mostFailures
	}
	if !slices.Contains(f.failedAccounts, m.AccountID) {
		f.failedAccounts = append(f.failedAccounts, m.AccountID)
	}
	return errSkipped
}
