package pipeline

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/routing"
)

// eventWriter routes events, stores them together with their deliveries, and wakes the
// queues that have to send those. It is safe for concurrent use.
type eventWriter struct {
	store   *db.Store
	routes  *routing.Table
	commits Tracker
	// wake is called even after an error, because a commit whose answer was lost may
	// have been stored. found is called only after a success.
	wake, found func([]db.Entry)
}

// commit stores what a watcher has found.
func (e *eventWriter) commit(ctx context.Context, account db.Account, change *db.Change) error {
	e.commits.Begin(time.Now())
	defer e.commits.End()
	if err := e.routes.Route(ctx, e.store, account, change); err != nil {
		return err
	}
	defer e.wake(change.Entries)
	if err := e.store.Commit(ctx, account, change); err != nil {
		return err
	}
	e.found(change.Entries)
	return nil
}

// saveCheckups stores the health of accounts together with the events that report it.
func (e *eventWriter) saveCheckups(ctx context.Context, changes []db.CheckupChange) error {
	if len(changes) == 0 {
		return nil
	}
	for _, c := range changes {
		if err := e.routes.Route(ctx, e.store, c.Account, &db.Change{Entries: c.Entries}); err != nil {
			return err
		}
	}
	err := e.store.SaveCheckups(ctx, changes)
	for _, c := range changes {
		e.wake(c.Entries)
		if err == nil {
			e.found(c.Entries)
		}
	}
	return err
}
