// Package index is a watcher's way to its account in the store. It reads indexed messages
// within the memory budget, and commits changes.
//
// A watcher changes its mailbox in memory just before it commits the same change. After a
// failed commit the memory may therefore be ahead of the store, and MustReload says so.
package index

import (
	"context"
	"errors"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/footprint"
)

// Index is one account's part of the store.
type Index struct {
	Store   *db.Store
	Account db.Account
	// AccountID is the account's name in events.
	AccountID string
	// Write stores a change, as imapwatch.Options.Commit does.
	Write func(context.Context, *db.Change) error
	// Memory is the watcher's share of the process's memory.
	Memory budget.Share
}

// WithoutBudget returns an index that never waits for memory. A caller that already holds
// some of the budget must use it, or two such callers could wait for each other.
func (x Index) WithoutBudget() *Index {
	x.Memory = budget.Share{}
	return &x
}

// Commit stores a change with its events, whole or not at all.
func (x *Index) Commit(ctx context.Context, change *db.Change) error {
	for i := range change.Entries {
		change.Entries[i].AccountID = x.AccountID
	}
	if err := x.Write(ctx, change); err != nil {
		return commitError{err}
	}
	return nil
}

type commitError struct{ error }

func (e commitError) Unwrap() error { return e.error }

// IsStoreFault reports whether err is a failure of the database, which may pass.
func IsStoreFault(err error) bool {
	_, ok := errors.AsType[*db.Error](err)
	return ok
}

// MustReload reports whether err is a fault of the store or any failed commit. No work may
// then go on until the mailbox has been loaded again.
func MustReload(err error) bool { return IsStoreFault(err) || errors.As(err, new(commitError)) }

// PlacementsAt returns the placements that a folder has under some UIDs.
func (x *Index) PlacementsAt(ctx context.Context, folder int64, uids []uint32) ([]db.Placement, error) {
	wide := make([]int64, len(uids))
	for i, uid := range uids {
		wide[i] = int64(uid)
	}
	return x.Store.PlacementsAt(ctx, folder, wide)
}

// Outlines returns the outlines of the messages that have these keys, by key.
func (x *Index) Outlines(ctx context.Context, keys []int64) (map[int64]*db.Outline, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	found, err := x.Store.Outlines(ctx, keys)
	outlines := make(map[int64]*db.Outline, len(found))
	for _, o := range found {
		outlines[o.Key] = o
	}
	return outlines, err
}

// OutlinesAt returns the outlines of the messages in some places, by key.
func (x *Index) OutlinesAt(ctx context.Context, places []db.Placement) (map[int64]*db.Outline, error) {
	keys := make([]int64, len(places))
	for i, p := range places {
		keys[i] = p.Message
	}
	return x.Outlines(ctx, keys)
}

// Messages returns the whole messages of some outlines, by key. The caller must have
// allowed for their memory.
func (x *Index) Messages(ctx context.Context, outlines []*db.Outline) (map[int64]*db.Message, error) {
	if len(outlines) == 0 {
		return nil, nil
	}
	keys := make([]int64, len(outlines))
	for i, o := range outlines {
		keys[i] = o.Key
	}
	found, err := x.Store.MessagesByKey(ctx, keys)
	messages := make(map[int64]*db.Message, len(found))
	for _, m := range found {
		messages[m.Key] = m
	}
	return messages, err
}

// InBatches reads the whole messages of some outlines, as many at a time as memory allows.
// visit gets each batch by key, and how many of the outlines it covers.
func (x *Index) InBatches(ctx context.Context, outlines []*db.Outline, visit func(n int, messages map[int64]*db.Message) error) error {
	for len(outlines) > 0 {
		n, weight := 1, footprint.Record(outlines[0].Stored)
		for n < len(outlines) && weight+footprint.Record(outlines[n].Stored) <= memory.HeaviestBatch/4 {
			weight += footprint.Record(outlines[n].Stored)
			n++
		}
		allowance, err := memory.Await(ctx, x.Memory, weight)
		if err != nil {
			return err
		}
		messages, err := x.Messages(ctx, outlines[:n])
		if err == nil {
			err = visit(n, messages)
		}
		allowance.Release()
		if err != nil {
			return err
		}
		outlines = outlines[n:]
	}
	return nil
}

// PlacesInBatches is InBatches for the messages in some places.
func (x *Index) PlacesInBatches(ctx context.Context, places []db.Placement, visit func([]db.Placement, map[int64]*db.Message) error) error {
	outlines, err := x.OutlinesAt(ctx, places)
	if err != nil {
		return err
	}
	ordered := make([]*db.Outline, len(places))
	for i, p := range places {
		ordered[i] = outlines[p.Message]
	}
	return x.InBatches(ctx, ordered, func(n int, messages map[int64]*db.Message) error {
		batch := places[:n]
		places = places[n:]
		return visit(batch, messages)
	})
}
