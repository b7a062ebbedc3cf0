package pipeline

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/catalog"
)

// checkup returns the account's health and the events that it calls for, unless
// the store has that already. down says that its outage is to be reported.
func (p *Pipeline) checkup(w *watch, status imapwatch.Status, down bool) (change db.CheckupChange, changed bool) {
	say := func(kind event.Type) {
		e := event.Event{Type: kind, AccountID: w.row.ID, Error: errorText(status.Err)}
		change.Entries = append(change.Entries, db.Entry{Event: e})
	}
	next := w.announced
	switch {
	case status.Err == nil:
		next = event.AccountRunning
		if !w.connected {
			w.connected = true
			say(event.AccountConnected)
		}
	case status.Invalid:
		next = event.AccountInvalid
	case down && next != event.AccountInvalid:
		next = event.AccountSyncError
	}
	if next != w.announced {
		w.announced = next
		say(next)
	}
	digest, messages := digestOf(status), messagesIn(status)
	if len(change.Entries) == 0 && digest == w.storedDigest && messages == w.storedMessages {
		return change, false
	}
	w.storedDigest, w.storedMessages = digest, messages
	if !status.LastSync.IsZero() {
		w.storedSync = status.LastSync
	}
	report := p.opts.Report(w.account, status, w.troubledSince())
	change.Account = w.row
	change.Checkup = db.Checkup{Connected: w.connected, Announced: w.announced, LastSync: w.storedSync, Report: report}
	return change, true
}

func messagesIn(status imapwatch.Status) (n uint32) {
	for _, f := range status.Folders {
		n += f.Messages
	}
	return n
}

// announce stores health together with the account events that tell of it.
func (p *Pipeline) announce(ctx context.Context, changes []db.CheckupChange) error {
	if len(changes) == 0 {
		return nil
	}
	for _, c := range changes {
		if err := p.routes.Route(ctx, p.opts.Store, c.Account, &db.Change{Entries: c.Entries}); err != nil {
			return err
		}
	}
	err := p.opts.Store.SaveCheckups(ctx, changes)
	for _, c := range changes {
		p.wake(c.Entries)
		if err == nil {
			p.opts.Found(c.Entries)
		}
	}
	return err
}

// saveLastSyncs stores in one write what changes with every sync.
func (p *Pipeline) saveLastSyncs(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()
	watches, times := p.allWatches(), map[int64]time.Time{}
	for _, w := range watches {
		status := w.watcher.Status()
		if !status.LastSync.IsZero() && !status.LastSync.Equal(w.storedSync) && w.row.Held() {
			times[w.row.Number] = status.LastSync
		}
		if messagesIn(status) != w.storedMessages {
			p.reviews.request(w)
		}
	}
	if len(times) == 0 {
		return nil
	}
	if err := p.opts.Store.SaveLastSyncs(ctx, times); err != nil {
		return err
	}
	for _, w := range watches {
		if at, saved := times[w.row.Number]; saved {
			w.storedSync = at
		}
	}
	return nil
}

// RetryStops stores any account.stopped that could not be when it was due. It
// first waits for whatever is starting or stopping.
func (p *Pipeline) RetryStops(ctx context.Context) error {
	p.changing.Lock()
	defer p.changing.Unlock()
	if !p.stopsOwed {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, background.StoreTimeout)
	defer cancel()
	err := p.announceStops(ctx, slices.Collect(maps.Keys(p.accounts)))
	p.stopsOwed = err != nil
	return err
}

// announceStops sends account.stopped for those of the accounts that have gone
// dormant or been deleted, unless it has been sent. Of nodes that try together,
// only the last to retire an account can store it.
func (p *Pipeline) announceStops(ctx context.Context, accounts []int64) error {
	gone := map[int64]*catalog.Account{}
	for _, number := range accounts {
		if a := p.accounts[number]; a != nil && (a.IsDeleted() || !a.Dormant.IsZero()) {
			gone[a.Number] = a
		}
	}
	if len(gone) == 0 {
		return nil
	}
	p.reviews.running.Lock()
	defer p.reviews.running.Unlock()
	owed, err := p.unstopped(ctx, slices.Collect(maps.Keys(gone)))
	if err != nil || len(owed) == 0 {
		return err
	}
	leases, err := p.opts.Store.Retire(ctx, slices.Collect(maps.Keys(owed)))
	if err != nil {
		return err
	}
	if owed, err = p.unstopped(ctx, slices.Collect(maps.Keys(leases))); err != nil {
		return err
	}
	var changes []db.CheckupChange
	for _, number := range slices.Sorted(maps.Keys(owed)) {
		a, c := gone[number].Under(leases[number]).Account(), owed[number]
		c.Announced = event.AccountStopped
		stopped := db.Entry{Event: event.Event{Type: event.AccountStopped, AccountID: a.ID}}
		changes = append(changes, db.CheckupChange{Account: a, Checkup: c, Entries: []db.Entry{stopped}})
	}
	return p.announce(ctx, changes)
}

// unstopped returns the checkups of the accounts whose stop is yet to be announced.
func (p *Pipeline) unstopped(ctx context.Context, numbers []int64) (map[int64]db.Checkup, error) {
	stored, err := p.opts.Store.Checkups(ctx, numbers)
	found := map[int64]db.Checkup{}
	for _, number := range numbers {
		if c := stored[number]; c.Announced != event.AccountStopped {
			found[number] = c
		}
	}
	return found, err
}
