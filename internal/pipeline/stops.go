package pipeline

import (
	"context"
	"maps"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/catalog"
)

// announceStops sends account.stopped for these dormant or deleted accounts, unless it has
// been sent. It may be called while Run runs.
//
// Several nodes may try at once. Each first takes the accounts' leases with Retire, which
// fences the nodes before it, so only the last can store the event.
func (r *Reviewer) announceStops(ctx context.Context, stopped map[int64]*catalog.Account) error {
	if len(stopped) == 0 {
		return nil
	}
	r.reviewing.Lock()
	defer r.reviewing.Unlock()
	checkups, err := r.unannounced(ctx, slices.Collect(maps.Keys(stopped)))
	if err != nil || len(checkups) == 0 {
		return err
	}
	leases, err := r.store.Retire(ctx, slices.Collect(maps.Keys(checkups)))
	if err != nil {
		return err
	}
	// Another node may have stored the event before Retire.
	if checkups, err = r.unannounced(ctx, slices.Collect(maps.Keys(leases))); err != nil {
		return err
	}
	var changes []db.CheckupChange
	for _, number := range slices.Sorted(maps.Keys(checkups)) {
		account := stopped[number].Under(leases[number]).Account()
		checkup := checkups[number]
		checkup.Announced = event.AccountStopped
		entry := db.Entry{Event: event.Event{Type: event.AccountStopped, AccountID: account.ID}}
		changes = append(changes, db.CheckupChange{Account: account, Checkup: checkup, Entries: []db.Entry{entry}})
	}
	return r.events.saveCheckups(ctx, changes)
}

// unannounced returns the checkups of those accounts whose account.stopped is not stored.
func (r *Reviewer) unannounced(ctx context.Context, numbers []int64) (map[int64]db.Checkup, error) {
	stored, err := r.store.Checkups(ctx, numbers)
	found := map[int64]db.Checkup{}
	for _, number := range numbers {
		if c := stored[number]; c.Announced != event.AccountStopped {
			found[number] = c
		}
	}
	return found, err
}
