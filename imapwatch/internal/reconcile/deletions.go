package reconcile

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/ingest"
)

// deletions decides when a missing message counts as deleted. That is once every folder that
// could hold it has been synced after it left, and after the last sign of mail on the move.
// Had it been anywhere, it would then have been found, or have left a gap in the UIDs.
type deletions struct {
	ctx          context.Context
	timers       *session.Timers
	box          *mailbox.Mailbox
	index        *index.Index
	pollInterval time.Duration
}

// check searches for the missing messages, if that is due. survey must list the folders and
// sync those that are due.
func (d *deletions) check(survey func() error) error {
	began := time.Now()
	if next := d.timers.NextDeletionCheck(); next.IsZero() || next.After(began) {
		return nil
	}
	missing, err := d.index.Store.MissingOutlines(d.ctx, d.index.Account, firstPage)
	if err != nil || len(missing) == 0 {
		d.timers.SetNextDeletionCheck(time.Time{})
		return err
	}
	d.timers.SetNextDeletionCheck(began.Add(d.timers.DeletionGrace()))
	if !slices.ContainsFunc(missing, func(m *db.Outline) bool { return d.isOverdue(m, began) }) {
		return nil
	}
	for _, f := range d.box.Folders() {
		if d.box.MustBeSearched(f) {
			f.MarkDue(mailbox.Stale)
		}
	}
	if err := survey(); err != nil || d.box.Troubles.ListError() != nil {
		return err
	}
	// The pause keeps searches to a tenth of the connection's time.
	d.timers.NoteDeletionSearch(min(9*time.Since(began), d.pollInterval))
	searched, conclusive := d.searchedAt(began)
	if !conclusive {
		return nil
	}
	return d.announce(searched)
}

// searchedAt returns the time since which every folder has been synced, after a search that
// began at that time. conclusive is false if a message could still have been overlooked.
func (d *deletions) searchedAt(began time.Time) (searched time.Time, conclusive bool) {
	searched = began
	for _, f := range d.box.Folders() {
		if d.box.MayHideMail(f) || f.Retired() {
			return searched, false
		}
		if d.box.MustBeSearched(f) && f.SyncedAt().Before(searched) {
			searched = f.SyncedAt() // The folder is paused, so the search skipped it.
		}
	}
	return searched, !d.box.MovedSince(searched)
}

// isOverdue reports whether a missing message should have turned up by some time. One that
// went missing in the future did so before the clock was set back.
func (d *deletions) isOverdue(m *db.Outline, by time.Time) bool {
	return by.Sub(m.Missing) >= d.timers.DeletionGrace() || m.Missing.After(time.Now())
}

// announce commits the deletion of the messages that were overdue when all folders were searched.
func (d *deletions) announce(searched time.Time) error {
	for {
		missing, err := d.index.Store.MissingOutlines(d.ctx, d.index.Account, pageSize)
		if err != nil {
			return err
		}
		if len(missing) == 0 {
			d.timers.SetNextDeletionCheck(time.Time{})
		}
		overdue := slices.DeleteFunc(missing, func(m *db.Outline) bool { return !d.isOverdue(m, searched) })
		if len(overdue) == 0 {
			return nil
		}
		err = d.index.InBatches(d.ctx, overdue, func(_ int, messages map[int64]*db.Message) error {
			var change db.Change
			for _, key := range slices.Sorted(maps.Keys(messages)) {
				ingest.RecordDeletion(&change, messages[key])
			}
			return d.index.Commit(d.ctx, &change)
		})
		if err != nil {
			return err
		}
	}
}
