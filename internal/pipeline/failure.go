package pipeline

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/catalog"
)

// failuresAtOnce lets many failures, as when a server goes down, share a commit.
const failuresAtOnce = 32

// failureChange raises a webhook's failure for an account or, with no reason, clears it.
type failureChange struct {
	account db.Account
	webhook *catalog.Webhook
	reason  string
}

// outage reports whether the account has failed for long enough to be reported.
func (w *watch) outage(status imapwatch.Status) bool {
	since := w.failingSince()
	return status.Err != nil && (status.Invalid || !since.IsZero() && w.remaining(since) <= 0)
}

func (w *watch) remaining(since time.Time) time.Duration {
	return w.account.Def.FailureAfter - time.Since(since)
}

// checkWebhooks decides which of the account's webhooks have failed or recovered, and
// asks for another review when more might have.
func (p *Pipeline) checkWebhooks(w *watch, status imapwatch.Status, down bool) (changes []failureChange) {
	if status.Err != nil && !down {
		p.reviewIn(w, w.remaining(w.failingSince()))
		return nil
	}
	own, shared := p.routes.Of(w.row.ID)
	folders := folderCheck{watch: w, status: status}
	for _, hook := range slices.Concat(own, shared) {
		reason, troubled := "", true
		if down {
			reason = "the account cannot be watched: " + status.Err.Error()
		} else {
			reason, troubled = folders.of(hook)
		}
		switch ongoing, marked := w.failed[hook.Number]; {
		case reason != "" && !ongoing:
			w.mark(hook.Number)
			changes = append(changes, failureChange{w.row, hook, reason})
		case !troubled && marked && hook.Def.AutoResume:
			delete(w.failed, hook.Number)
			changes = append(changes, failureChange{w.row, hook, ""})
		case !troubled && marked:
			w.failed[hook.Number] = false
		}
	}
	if !down {
		w.lost = folders.lost
		if folders.soonest > 0 {
			p.reviewIn(w, folders.soonest)
		}
	}
	return changes
}

func (w *watch) mark(webhook int64) {
	if w.failed == nil {
		w.failed = map[int64]bool{}
	}
	w.failed[webhook] = true
}

func (p *Pipeline) reviewIn(w *watch, wait time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.deadline != nil {
		w.deadline.Stop()
	}
	if !w.ended {
		w.deadline = time.AfterFunc(wait, func() { p.reviews.request(w) })
	}
}

// folderCheck looks for the folders that filters name in a successful sync.
type folderCheck struct {
	watch  *watch
	status imapwatch.Status
	lost   map[string]time.Time
	// soonest is when the next lost folder is to be reported; zero for none.
	soonest time.Duration
}

// of reports whether a folder that the webhook names cannot be watched, and
// gives the reason once that has lasted for failure_after.
func (c *folderCheck) of(hook *catalog.Webhook) (reason string, troubled bool) {
	for _, name := range hook.Def.Filter.Folders() {
		trouble := folderTrouble(c.status, name)
		if trouble == "" {
			continue
		}
		since, known := c.watch.lost[name]
		if !known {
			since = time.Now()
		}
		troubled = true
		if c.lost == nil {
			c.lost = map[string]time.Time{}
		}
		c.lost[name] = since
		if left := c.watch.remaining(since); left <= 0 {
			reason = trouble
		} else if c.soonest == 0 || left < c.soonest {
			c.soonest = left
		}
	}
	return reason, troubled
}

func folderTrouble(status imapwatch.Status, name string) string {
	folders := status.Folders
	at := slices.IndexFunc(folders, func(f imapwatch.FolderStatus) bool { return f.Is(name) })
	switch {
	case at < 0 && status.Warning != "":
		return fmt.Sprintf(`the folder "%s" has not been found: %s`, name, status.Warning)
	case at < 0:
		return fmt.Sprintf(`the folder "%s" does not exist`, name)
	case folders[at].Error != "":
		return fmt.Sprintf(`the folder "%s" cannot be opened: %s`, name, folders[at].Error)
	}
	return ""
}

func (p *Pipeline) saveFailures(ctx context.Context, changes []failureChange) error {
	var group errgroup.Group
	group.SetLimit(failuresAtOnce)
	for _, c := range changes {
		group.Go(func() error { return unlessFenced(p.saveFailure(ctx, c)) })
	}
	return group.Wait()
}

func (p *Pipeline) saveFailure(ctx context.Context, c failureChange) error {
	account, hook := c.account, c.webhook
	defer p.refreshQueue(hook.Number)
	if c.reason == "" {
		cleared, err := p.opts.Store.ClearFailure(ctx, account, hook.Number)
		if cleared {
			p.opts.Log.Info("the webhook has recovered", "webhook", hook.ID, "account", account.ID)
		}
		return err
	}
	raised, err := p.opts.Store.RaiseFailure(ctx, account, hook.Number, c.reason, hook.Def.FailureURL != "")
	if raised {
		p.opts.Log.Error("the webhook has failed", "webhook", hook.ID, "account", account.ID, "reason", c.reason)
	}
	return err
}

// unlessFenced drops the error of an account that is no longer this node's.
func unlessFenced(err error) error {
	if errors.Is(err, db.ErrFenced) {
		return nil
	}
	return err
}
