package reconcile

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/ingest"
	"github.com/imaphook/imaphook/internal/room"
)

// intake puts messages of the open folder into the index, a batch and a commit at a time.
type intake struct {
	ctx     context.Context
	session *session.Session
	box     *mailbox.Mailbox
	index   *index.Index
	account fetch.Account
	others  crossCheck
	log     *slog.Logger

	batchSize    *memory.BatchSize
	largeBatches budget.Share
	onProgress   func()
	// committing gives the result of the commit that is running, if one is.
	committing chan error
}

// batch is a fetch.Batch, and how to commit it.
type batch struct {
	fetch.Batch
	folder *mailbox.Folder
	// advance moves the folder's position past the batch. It gets the messages that are still
	// there, whether or not they could be read.
	advance func([]*ingest.Candidate)
	// overlapped leaves the commit running while the next batch is fetched.
	overlapped bool
	// inferred is set if only the server's counts say that nothing has left the folder.
	inferred bool
}

func newBatch(f *mailbox.Folder, uids []uint32, origin db.FolderOrigin) batch {
	return batch{Batch: fetch.Batch{Folder: f.Row, UIDs: uids, Origin: origin}, folder: f}
}

// take reads a batch, and commits it together with its events and the folder's new position.
// It returns how many UIDs it has dealt with: all, or none if the batch must be smaller.
func (in *intake) take(b batch) (int, error) {
	began := time.Now()
	allowance := memory.NewAllowance(in.index.Memory, len(b.UIDs))
	claim := in.index.Store.Room().NewClaim(in.index.Account.Number)
	copying, dropCopies := context.WithCancel(in.ctx)
	defer func() {
		allowance.Release()
		claim.Cancel()
		dropCopies()
	}()
	candidates, err := in.read(copying, b, allowance, claim)
	for errors.Is(err, memory.ErrTooHeavy) && len(b.UIDs) == 1 {
		allowance.Release()
		claim.Cancel()
		allowance, err = memory.Await(in.ctx, in.index.Memory, allowance.Weight())
		if err == nil {
			candidates, err = in.read(copying, b, allowance, claim)
		}
	}
	// A connection that ended over a single message leaves that message with a fault, to be committed.
	lost := in.session.Err()
	switch {
	case errors.Is(err, memory.ErrTooHeavy):
		in.batchSize.Shrink(len(b.UIDs), allowance.Weight())
		return 0, nil
	case in.session.HungUp(err):
		in.batchSize.NoteDisconnect()
		return 0, session.Attributed(err)
	case err != nil:
		return 0, err
	case lost != nil:
		in.batchSize.NoteDisconnect()
		lost = session.Attributed(lost)
	default:
		in.batchSize.NoteSuccess(len(b.UIDs), allowance.Weight(), time.Since(began))
	}
	change, err := in.record(b, candidates)
	if err != nil {
		return 0, err
	}
	in.startCommit(change, allowance, claim, dropCopies)
	allowance, claim, dropCopies = nil, nil, func() {} // The commit releases them.
	if !b.overlapped || lost != nil {
		err = in.awaitCommit()
	}
	return len(b.UIDs), cmp.Or(err, lost)
}

// record applies a batch to the folder in memory, and returns the change that stores the same.
func (in *intake) record(b batch, candidates []*ingest.Candidate) (*db.Change, error) {
	needs := in.account.Settings.Needs()
	wanted := ingest.Wanted{Bodies: needs.Bodies, Meetings: needs.Meetings, Contacts: needs.Contacts}
	change, err := ingest.Record(in.ctx, in.index.Store, in.box.Snapshot(in.index.Account), b.Folder, candidates, wanted)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(change.Contacts, func(c *db.Contact) bool { return c.Held != nil }) {
		in.box.Contacts.Held = true
	}
	in.setAside(change, b, candidates)
	b.advance(candidates)
	b.folder.Save(change)
	return change, nil
}

func (in *intake) startCommit(change *db.Change, allowance *memory.Allowance, claim *room.Claim, dropCopies func()) {
	done := make(chan error, 1)
	in.committing = done
	go func() {
		err := background.Recover(func() error { return in.index.Commit(in.ctx, change) })
		allowance.Release()
		claim.Close()
		dropCopies()
		done <- err
	}()
}

// awaitCommit waits for the commit that is running, if one is. Until then, the index must
// not be read and the position must not be changed.
func (in *intake) awaitCommit() error {
	if in.committing == nil {
		return nil
	}
	err := <-in.committing
	in.committing = nil
	if err == nil {
		in.onProgress()
	}
	return err
}
