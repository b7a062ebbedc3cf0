package reconcile

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/footprint"
	"github.com/imaphook/imaphook/internal/ingest"
)

// contactStep is how many messages, or held events, one step takes.
const contactStep = 256

// contacts does the work on an account's contacts that gives way to new mail. It adds the mail
// that was indexed before the store had contacts, and releases the events that have waited for
// older mail. It sends no command.
type contacts struct {
	ctx    context.Context
	box    *mailbox.Mailbox
	wakeup *mailbox.Wakeup
	index  *index.Index
	// awaitTurn waits for a turn at large batches, and gives up if other work is due.
	awaitTurn func() (turn *budget.Reservation, ok bool)
}

func (c *contacts) hasWork() bool {
	progress := c.box.Contacts
	return progress.Below != 0 || progress.Held && !c.box.Snapshot(c.index.Account).HoldsContactEvents()
}

// work goes on until its turn is over, or something else is due. All steps but the first need
// a turn at large batches, so that many accounts cannot crowd out new mail after an upgrade.
func (c *contacts) work() error {
	// The account is not ready until its first round has ended.
	if !c.box.FirstRoundDone || !c.hasWork() {
		return nil
	}
	if err := c.step(); err != nil || !c.hasWork() {
		return err
	}
	turn, ok := c.awaitTurn()
	if !ok {
		return c.ctx.Err()
	}
	defer turn.Release()
	began := time.Now()
	for c.hasWork() && !c.wakeup.Has(mailbox.AnyReason) && time.Since(began) < session.LongestTurn {
		if err := c.step(); err != nil {
			return err
		}
	}
	return nil
}

func (c *contacts) step() error {
	step := c.releaseHeld
	if c.box.Contacts.Below != 0 {
		step = c.addIndexed
	}
	if err := step(); err != nil {
		return fmt.Errorf("update the contacts: %w", err)
	}
	return nil
}

// addIndexed adds the latest of the messages that are not in the contacts yet.
func (c *contacts) addIndexed() error {
	keys, err := c.index.Store.Contacts().KeysBelow(c.ctx, c.index.Account, c.box.Contacts.Below, contactStep)
	if err != nil {
		return err
	}
	byKey, err := c.index.Outlines(c.ctx, keys)
	if err != nil {
		return err
	}
	var outlines []*db.Outline
	for _, key := range keys {
		if byKey[key] != nil { // Retention may just have removed it.
			outlines = append(outlines, byKey[key])
		}
	}
	done := 0
	err = c.index.InBatches(c.ctx, outlines, func(n int, messages map[int64]*db.Message) error {
		change, err := ingest.AddToContacts(c.ctx, c.index.Store, c.box.Snapshot(c.index.Account), inKeyOrder(messages))
		if err != nil {
			return err
		}
		done += n
		return c.commitBelow(change, outlines[done-1].Key)
	})
	if err != nil || len(keys) == contactStep {
		return err
	}
	return c.commitBelow(new(db.Change), 0)
}

func inKeyOrder(messages map[int64]*db.Message) (ordered []*db.Message) {
	for _, key := range slices.Sorted(maps.Keys(messages)) {
		ordered = append(ordered, messages[key])
	}
	return ordered
}

func (c *contacts) commitBelow(change *db.Change, below int64) error {
	c.box.Contacts.Below = below
	change.ContactsBelow = &below
	return c.index.Commit(c.ctx, change)
}

// releaseHeld logs some of the events that have waited for older mail.
func (c *contacts) releaseHeld() error {
	allowance, err := memory.Await(c.ctx, c.index.Memory, footprint.Record(ingest.ReleasedBytes))
	if err != nil {
		return err
	}
	defer allowance.Release()
	held, err := c.index.Store.Contacts().Held(c.ctx, c.index.Account, contactStep)
	if err != nil {
		return err
	}
	change, err := ingest.ReleaseContacts(c.ctx, c.index.Store, held)
	if err != nil {
		return err
	}
	c.box.Contacts.Held = len(held) == contactStep || len(change.Contacts) < len(held)
	if len(held) == 0 {
		return nil
	}
	return c.index.Commit(c.ctx, change)
}
