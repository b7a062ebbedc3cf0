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
	defer func() { allowance.Release() }()
	candidates, err := in.read(b, allowance)
	for errors.Is(err, memory.ErrTooHeavy) && len(b.UIDs) == 1 {
		allowance.Release()
		allowance, err = memory.Await(in.ctx, in.index.Memory, allowance.Weight())
		if err == nil {
			candidates, err = in.read(b, allowance)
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
	in.startCommit(change, allowance)
	allowance = nil // The commit releases it.
	if !b.overlapped || lost != nil {
		err = in.awaitCommit()
	}
	return len(b.UIDs), cmp.Or(err, lost)
}

// record applies a batch to the folder in memory, and returns the change that stores the same.
func (in *intake) record(b batch, candidates []*ingest.Candidate) (*db.Change, error) {
	needs := in.account.Settings.Needs()
	wanted := ingest.Wanted{Bodies: needs.Bodies, Meetings: needs.Meetings}
	change, err := ingest.Record(in.ctx, in.index.Store, in.box.Snapshot(in.index.Account), b.Folder, candidates, wanted)
	if err != nil {
		return nil, err
	}
	in.setAside(change, b, candidates)
	b.advance(candidates)
	b.folder.Save(change)
	return change, nil
}

// setAside adds to a change which of a batch's messages are to be asked for again. Once the
// account's UnreadableAfter has passed, a message is indexed with whatever is known of it.
func (in *intake) setAside(change *db.Change, b batch, candidates []*ingest.Candidate) {
	f := b.folder
	now := time.Now()
	firstAttempt := b.Retried == nil
	if !firstAttempt {
		change.Resolved = f.SetAside.Remove(func(uid uint32) bool {
			_, inBatch := slices.BinarySearch(b.UIDs, uid)
			return inBatch
		})
	}
	for _, m := range candidates {
		if m.Fault != nil && m.Attempt.Last {
			in.log.Warn("a message could not be read in time; going on with what is known", "folder", f.Name, "uid", m.UID, "error", m.Fault)
		}
		if !m.Postponed() {
			continue
		}
		u := b.History(m.UID)
		if firstAttempt && u.Origin == ingest.Live && in.box.StartingPoint().Indexing {
			// It may be older mail that was moved. When it is read, indexing may be over, so its date must decide.
			u.Origin = db.OriginCreated
		}
		if in.session.Err() != nil {
			// Either its structure or its content ends the connection, so the attempts take turns.
			u.NoStructure = !u.NoStructure
		}
		change.SetAside = append(change.SetAside, mailbox.Postponed(u, m.Fault, in.account.Settings.UnreadableAfter, now))
	}
	if len(change.SetAside) == 0 {
		return
	}
	if firstAttempt {
		in.log.Warn("the server lists mail that it does not give; asking again", "folder", f.Name,
			"messages", len(change.SetAside), "error", change.SetAside[0].Cause)
	}
	f.SetAside.Add(change.SetAside)
}

func (in *intake) startCommit(change *db.Change, allowance *memory.Allowance) {
	done := make(chan error, 1)
	in.committing = done
	go func() {
		err := background.Recover(func() error { return in.index.Commit(in.ctx, change) })
		allowance.Release()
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
