package reconcile

import (
	"context"
	"fmt"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
)

// longestSlotWait is how long a round waits for other accounts to finish their large batches.
const longestSlotWait = 10 * session.LongestTurn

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
	largeBatches memory.Slots
}

// work goes on until its turn is over, or something else is due. If it has indexed the last
// of the older mail, it then calls afterIndexing.
func (b *backfill) work(afterIndexing func() error) error {
	hasSlot, hasIndexed := false, false
	defer func() {
		if hasSlot {
			b.largeBatches.Release()
		}
	}()
	began := time.Now()
	for f := b.box.NextInBackground(); f != nil; f = b.box.NextInBackground() {
		if f.Unindexed > memory.SmallBatch && !hasSlot {
			hasSlot = b.largeBatches.Acquire(b.ctx, min(time.Until(b.session.NextWork()), longestSlotWait), b.wakeup.Signal())
			if !hasSlot {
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
