package reconcile

import (
	"context"
	"fmt"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/budget"
)

// longestTurnWait is how long a round waits for other accounts to finish their large batches.
const longestTurnWait = 10 * session.LongestTurn

// backfill does the two kinds of work that give way to new mail: verifying each folder's
// UIDs on a new connection, and indexing the mail that a folder held at first.
type backfill struct {
	ctx          context.Context
	session      *session.Session
	box          *mailbox.Mailbox
	wakeup       *mailbox.Wakeup
	index        *index.Index
	syncer       *syncer
	intake       *intake
	largeBatches budget.Share
}

// work goes on until its turn is over, or something else is due. If it has indexed the last
// of the older mail, it then calls afterIndexing.
func (b *backfill) work(afterIndexing func() error) error {
	var turn *budget.Reservation
	defer func() { turn.Release() }()
	hasTurn, hasIndexed := false, false
	began := time.Now()
	for f := b.box.NextInBackground(); f != nil; f = b.box.NextInBackground() {
		if f.Unindexed > memory.SmallBatch && !hasTurn {
			turn, hasTurn = b.awaitTurn()
			if !hasTurn {
				return b.ctx.Err()
			}
		}
		if b.session.OpenFolder() != f || !f.UIDs.Verified() {
			if err := b.syncer.sync(f); err != nil {
				return err
			}
		}
		if b.session.OpenFolder() == f && f.Fault() == nil && !f.Indexed() {
			hasIndexed = true
			if err := b.session.RecordResult(f, b.intake.takeOlder(f)); err != nil {
				return err
			}
		}
		if b.wakeup.Has(mailbox.AnyReason) || time.Since(began) > session.LongestTurn {
			break
		}
	}
	if hasIndexed && b.box.NextInBackground() == nil {
		return afterIndexing()
	}
	return nil
}

// awaitTurn waits for a turn to read large batches. It gives up when the watcher is woken, or has other work due.
func (b *backfill) awaitTurn() (turn *budget.Reservation, ok bool) {
	ctx, cancel := context.WithTimeout(b.ctx, min(time.Until(b.session.NextWork()), longestTurnWait))
	defer cancel()
	return b.largeBatches.AcquireUnless(ctx, b.wakeup.Signal(), 1)
}

// finishIndexing commits the end of indexing, once no older mail can turn up any more.
func (b *backfill) finishIndexing() error {
	change := b.box.FinishIndexing()
	if change == nil {
		return nil
	}
	if err := b.index.Commit(b.ctx, change); err != nil {
		return fmt.Errorf("store the end of indexing: %w", err)
	}
	return nil
}
