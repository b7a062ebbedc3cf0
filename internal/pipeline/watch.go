package pipeline

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/guard"
)

// watch is an account's running watcher, and what has been made of its status.
type watch struct {
	account *catalog.Account
	row     db.Account
	watcher *imapwatch.Watcher
	task    *background.Task

	mu           sync.Mutex
	ready, ended bool
	// digest changes with whatever in the status calls for a review.
	digest uint64
	// failing is since when every sync has failed, and impaired since when the
	// account has had a warning, or some folder an error or a warning.
	failing, impaired time.Time
	// deadline asks for a review when failure_after runs out.
	deadline *time.Timer

	// The rest belongs to reviews.
	reviewState
}

// reader reads the mail of an account that this process does not watch.
type reader struct {
	account *catalog.Account
	watcher *imapwatch.Watcher
}

func (p *Pipeline) watchOf(account int64) *watch {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.watches[account]
}

func (p *Pipeline) allWatches() []*watch {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return slices.Collect(maps.Values(p.watches))
}

// WatchOptions returns what imapwatch needs to reach an account, as for Probe
// and Authorize.
func (p *Pipeline) WatchOptions(a *catalog.Account) imapwatch.Options {
	opts := imapwatch.Options{Store: p.opts.Store, Row: a.Account(), Pool: p.pool, Budget: p.opts.Budget, Log: p.opts.Log}
	if a.Guarded {
		opts.Control = guard.Control
	}
	return opts
}

// Watcher returns the watcher through which all of this process reads a defined
// account's mail, so that its connections are counted together.
func (p *Pipeline) Watcher(a *catalog.Account) *imapwatch.Watcher {
	if w := p.watchOf(a.Number); w != nil {
		return w.watcher
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.readers[a.Number].account != a {
		p.readers[a.Number] = reader{a, imapwatch.New(a.Def.Account, p.WatchOptions(a))}
	}
	return p.readers[a.Number].watcher
}

// Watched returns the status of an account, if this node watches it, and since
// when it has been in trouble.
func (p *Pipeline) Watched(account int64) (status imapwatch.Status, since time.Time, ok bool) {
	if w := p.watchOf(account); w != nil {
		return w.watcher.Status(), w.troubledSince(), true
	}
	return status, since, false
}

// Statuses returns the status of every account that this node watches.
func (p *Pipeline) Statuses() (all []imapwatch.Status) {
	for _, w := range p.allWatches() {
		all = append(all, w.watcher.Status())
	}
	return all
}

// Unready returns how many of this node's watchers are not yet Ready.
func (p *Pipeline) Unready() int { return int(p.unready.Load()) }

// Sync asks whichever node watches an account to compare all its folders now.
// Outside a daemon it does nothing.
func (p *Pipeline) Sync(id string) error {
	a, err := p.opts.Catalog.Accounts.Defined(id)
	if err != nil {
		return err
	}
	if w := p.watchOf(a.Number); w != nil {
		w.watcher.Sync()
	} else {
		p.opts.Signal(db.SyncWanted, a.Number)
	}
	return nil
}

// act tells whichever node watches an account that it owes actions.
func (p *Pipeline) act(account int64) {
	if w := p.watchOf(account); w != nil {
		w.watcher.Act()
	} else {
		p.opts.Signal(db.ActionsOwed, account)
	}
}

// RetryWatchers cuts short the wait of the watchers that the database has failed.
func (p *Pipeline) RetryWatchers() {
	for _, w := range p.allWatches() {
		if _, stored := errors.AsType[*db.Error](w.watcher.Status().Err); stored {
			w.watcher.Sync()
		}
	}
}

// reconcileWatches has these accounts watched if they are defined and held, and
// otherwise not.
func (p *Pipeline) reconcileWatches(accounts []int64) {
	var (
		stale, gone []int64
		wanted      []*watch
	)
	for _, number := range accounts {
		if a := p.accounts[number]; a.Defined() {
			leased, held := p.held(db.AccountKind, a.Registration)
			if running := p.watchOf(number); held && running != nil && running.account == a && running.row == leased.Account() {
				continue
			} else if held {
				wanted = append(wanted, &watch{account: a, row: leased.Account()})
				stale = append(stale, number)
				continue
			}
		}
		gone = append(gone, number)
	}
	p.stopWatches(append(stale, gone...))
	for _, number := range gone {
		p.opts.Store.ForgetFault(db.AccountKind, number)
	}
	needs := p.routes.Needs()
	for _, w := range wanted {
		p.startWatch(w, needs(w.row.ID))
	}
}

func (p *Pipeline) startWatch(w *watch, needs imapwatch.Needs) {
	opts := p.WatchOptions(w.account)
	opts.Row = w.row
	opts.Commit = func(ctx context.Context, change *db.Change) error { return p.commit(ctx, w.row, change) }
	opts.Observe = func(status imapwatch.Status) { p.observe(w, status) }
	w.watcher = imapwatch.New(w.account.Def.Account, opts)
	w.watcher.SetNeeds(needs)
	p.unready.Add(1)
	p.mu.Lock()
	p.watches[w.row.Number] = w
	p.mu.Unlock()
	w.task = p.supervisors[db.AccountKind].Start(p.ctx, w.row.Number, w.watcher.Run)
}

// stopWatches ends the watchers of these accounts side by side.
func (p *Pipeline) stopWatches(accounts []int64) {
	for _, number := range accounts {
		if w := p.watchOf(number); w != nil {
			w.task.Cancel()
		}
	}
	for _, number := range accounts {
		if w := p.watchOf(number); w != nil {
			p.endWatch(w)
		}
		p.supervisors[db.AccountKind].Forget(number)
		p.mu.Lock()
		delete(p.watches, number)
		if p.readers[number].account != p.accounts[number] {
			delete(p.readers, number)
		}
		p.mu.Unlock()
	}
}

// endWatch stops a watcher, and keeps it from further reviews.
func (p *Pipeline) endWatch(w *watch) {
	w.task.Stop()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ended = true
	if !w.ready {
		p.unready.Add(-1)
	}
	if w.deadline != nil {
		w.deadline.Stop()
	}
}

// renewNeeds tells watchers that their webhooks have changed. The id "" stands
// for every account.
func (p *Pipeline) renewNeeds(accountIDs map[string]bool) {
	var watches []*watch
	if accountIDs[""] {
		watches = p.allWatches()
	} else {
		for id := range accountIDs {
			if a := p.opts.Catalog.Accounts.ByID(id); a != nil && p.watchOf(a.Number) != nil {
				watches = append(watches, p.watchOf(a.Number))
			}
		}
	}
	needs := p.routes.Needs()
	for _, w := range watches {
		w.watcher.SetNeeds(needs(w.row.ID))
		p.reviews.request(w)
	}
}

// commit stores what a watcher has found, with the deliveries that it causes.
func (p *Pipeline) commit(ctx context.Context, account db.Account, change *db.Change) error {
	p.opts.Commits.Begin(time.Now())
	defer p.opts.Commits.End()
	if err := p.routes.Route(ctx, p.opts.Store, account, change); err != nil {
		return err
	}
	// After an error too, the change may have been stored.
	defer p.wake(change.Entries)
	if err := p.opts.Store.Commit(ctx, account, change); err != nil {
		return err
	}
	p.opts.Found(change.Entries)
	return nil
}

// observe is called after every sync, so it only notes whether a review is due.
func (p *Pipeline) observe(w *watch, status imapwatch.Status) {
	digest := digestOf(status)
	w.mu.Lock()
	defer w.mu.Unlock()
	if status.Ready && !w.ready {
		w.ready = true
		p.unready.Add(-1)
	}
	if status.Err == nil {
		w.failing = time.Time{}
	} else if w.failing.IsZero() {
		w.failing = time.Now()
	}
	if status.Warning == "" && !slices.ContainsFunc(status.Folders, func(f imapwatch.FolderStatus) bool { return f.Error != "" || f.Warning != "" }) {
		w.impaired = time.Time{}
	} else if w.impaired.IsZero() {
		w.impaired = time.Now()
	}
	if digest != w.digest {
		w.digest = digest
		p.reviews.request(w)
	}
}

func (w *watch) failingSince() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.failing
}

// troubledSince is since when the account has failed or, if it has not, some folder.
func (w *watch) troubledSince() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	return cmp.Or(w.failing, w.impaired)
}

func (w *watch) hasEnded() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.ended
}

var digestSeed = maphash.MakeSeed()

// digestOf hashes all of a status but its time and its counts of messages.
func digestOf(status imapwatch.Status) uint64 {
	var h maphash.Hash
	h.SetSeed(digestSeed)
	maphash.WriteComparable(&h, [...]bool{status.Ready, status.Invalid, status.Err != nil})
	maphash.WriteComparable(&h, [...]string{errorText(status.Err), status.Warning})
	for _, f := range status.Folders {
		maphash.WriteComparable(&h, [...]uint32{f.Unindexed, f.Unreadable})
		maphash.WriteComparable(&h, [...]string{f.Name, string(f.Role), string(f.Method), f.Error, f.Warning})
	}
	return h.Sum64()
}

func errorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
