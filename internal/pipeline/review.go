package pipeline

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/incident"
	"github.com/imaphook/imaphook/internal/routing"
)

const (
	// reviewGap is the pause between reviews, which lets many changes share one write.
	reviewGap = 100 * time.Millisecond
	// reviewsAtOnce bounds the accounts in one write.
	reviewsAtOnce  = 500
	lastSyncPeriod = 15 * time.Second
)

// Reviewer keeps the store up to date with the watchers' statuses. A review of an account
// stores its health, sends its account events, and raises and clears the failures of its
// webhooks. A review that fails is repeated from what the store holds.
type Reviewer struct {
	store     *db.Store
	log       *slog.Logger
	report    func(*catalog.Account, imapwatch.Status, catalog.Onsets) string
	tracker   Tracker
	routes    *routing.Table
	events    *eventWriter
	incidents *incident.Recorder
	pending   *pendingReviews
	// watches returns all that are running.
	watches func() []*watch

	// reviewing is held during a review and while stops are announced, so that no other
	// event of an account is stored after its account.stopped.
	reviewing sync.Mutex
}

// reviewState is what the reviews of one watch have stored.
type reviewState struct {
	// loaded is set while the rest is known to agree with the store.
	loaded    bool
	checkup   checkupState
	incidents *incident.Tracker
}

// Run does the reviews that are asked for, until ctx ends.
func (r *Reviewer) Run(ctx context.Context) {
	lastSyncs := time.NewTicker(lastSyncPeriod)
	defer lastSyncs.Stop()
	for failing := false; ; {
		var err error
		select {
		case <-ctx.Done():
			return
		case <-lastSyncs.C:
			err = r.saveLastSyncs(ctx)
		case <-r.pending.added:
			err = r.reviewPending(ctx)
		}
		gap := reviewGap
		if err != nil && ctx.Err() == nil {
			gap = background.StoreRetry
			if !failing {
				r.log.Error("cannot store the health of the accounts; trying again", "error", err)
			}
		}
		failing = err != nil
		background.Sleep(ctx, gap, nil)
	}
}

// Flush stores what Run has left undone. Call it only after Run has returned.
func (r *Reviewer) Flush(ctx context.Context) error {
	return errors.Join(r.reviewPending(ctx), r.saveLastSyncs(ctx))
}

// reviewPending stops at the first error, and leaves the unfinished reviews pending.
func (r *Reviewer) reviewPending(ctx context.Context) (err error) {
	for watches := range slices.Chunk(r.pending.take(), reviewsAtOnce) {
		if err == nil {
			err = r.review(ctx, watches)
		}
		if err != nil {
			for _, w := range watches {
				w.reviewed.loaded = false
			}
			r.pending.add(watches...)
		}
	}
	return err
}

func (r *Reviewer) review(ctx context.Context, watches []*watch) error {
	r.reviewing.Lock()
	defer r.reviewing.Unlock()
	r.tracker.Begin(time.Now())
	defer r.tracker.End()
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()

	watches = slices.DeleteFunc(slices.Clone(watches), func(w *watch) bool { return w.hasEnded() || !w.watcher.Status().Ready })
	if err := r.load(ctx, watches); err != nil {
		return err
	}
	var (
		checkups []db.CheckupChange
		failures []incident.Change
	)
	for _, w := range watches {
		status := w.watcher.Status()
		result := w.reviewed.incidents.Check(time.Now(), status, w.failingSince(), slices.Concat(r.routes.Of(w.row.ID)))
		failures = append(failures, result.Changes...)
		if !result.Recheck.IsZero() {
			w.setTimer(result.Recheck, func() { r.pending.add(w) })
		}
		if checkup, changed := w.reviewed.checkup.advance(w.row, status, result.AccountDown); changed {
			checkup.Report = r.report(w.account, status, w.onsets(status))
			checkups = append(checkups, checkup)
		}
	}
	if err := r.events.saveCheckups(ctx, checkups); err != nil {
		return err
	}
	return r.incidents.Save(ctx, failures)
}

// load reads the stored health and failures of the watches that do not have them, so
// that what was reported before is not reported again.
func (r *Reviewer) load(ctx context.Context, watches []*watch) error {
	unloaded := map[int64]*watch{}
	for _, w := range watches {
		if !w.reviewed.loaded {
			unloaded[w.row.Number] = w
		}
	}
	if len(unloaded) == 0 {
		return nil
	}
	checkups, err := r.store.Checkups(ctx, slices.Collect(maps.Keys(unloaded)))
	if err != nil {
		return err
	}
	failures, err := r.store.Failures(ctx, 0)
	if err != nil {
		return err
	}
	failuresOf := map[int64][]db.Failure{}
	for _, f := range failures {
		if unloaded[f.Account] != nil {
			failuresOf[f.Account] = append(failuresOf[f.Account], f)
		}
	}
	for number, w := range unloaded {
		state := &w.reviewed
		if state.incidents == nil {
			state.incidents = incident.NewTracker(w.row, w.account.Def.FailureAfter)
		}
		state.incidents.Restore(failuresOf[number])
		state.checkup.restore(checkups[number])
		state.loaded = true
	}
	return nil
}

// saveLastSyncs stores the time of every account's last sync in one write, and asks for a
// review where the count of messages has changed. Both change too often to cause reviews.
func (r *Reviewer) saveLastSyncs(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()
	watches, times := r.watches(), map[int64]time.Time{}
	for _, w := range watches {
		status, stored := w.watcher.Status(), w.reviewed.checkup
		if !status.LastSync.IsZero() && !status.LastSync.Equal(stored.lastSync) && w.row.Held() {
			times[w.row.Number] = status.LastSync
		}
		if countMessages(status) != stored.messages {
			r.pending.add(w)
		}
	}
	if len(times) == 0 {
		return nil
	}
	if err := r.store.SaveLastSyncs(ctx, times); err != nil {
		return err
	}
	for _, w := range watches {
		if at, saved := times[w.row.Number]; saved {
			w.reviewed.checkup.lastSync = at
		}
	}
	return nil
}
