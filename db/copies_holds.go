package db

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// sqliteHoldLifetime can be short, because the daemon never takes its own holds for expired.
const sqliteHoldLifetime = 10 * time.Second

// A hold keeps copies that this process is writing or reading. It is stored, so that other
// processes respect it, and it expires unless it is renewed, so that it ends with its process.
type hold struct {
	store  *Store
	holder int64
	// end releases the copies, without waiting for that.
	end context.CancelFunc
}

// liveHolders is the set of this process's holds. Its zero value is empty.
type liveHolders struct {
	mu      sync.Mutex
	holders map[int64]bool
}

func (l *liveHolders) add(holder int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.holders == nil {
		l.holders = map[int64]bool{}
	}
	l.holders[holder] = true
}

// remove reports whether the holder was in the set.
func (l *liveHolders) remove(holder int64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	found := l.holders[holder]
	delete(l.holders, holder)
	return found
}

func (l *liveHolders) list() sqldb.List {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Keys(l.holders))
}

// newHold returns a hold that has no copy yet. It lasts until it is ended, or ctx is.
func newHold(ctx context.Context, s *Store) *hold {
	ctx, end := context.WithCancel(ctx)
	h := &hold{store: s, holder: 1 + rand.Int64N(math.MaxInt64), end: end}
	s.holders.add(h.holder)
	go h.run(ctx)
	return h
}

func (h *hold) lifetime() time.Duration {
	if p, ok := h.store.engine.(*sqldb.Postgres); ok {
		return p.Lease()
	}
	return sqliteHoldLifetime
}

// run ignores failed writes: a renewal is tried again, and a hold that is not released expires.
func (h *hold) run(ctx context.Context) {
	for background.Sleep(ctx, h.lifetime()/4, nil) {
		_ = h.store.write(ctx, func(tx sqldb.Runner) error {
			return tx.Exec(`UPDATE copy_holds SET expires = NOW_MICROS + ? WHERE holder = ?`, h.lifetime().Microseconds(), h.holder)
		})
	}
	if !h.store.holders.remove(h.holder) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), h.lifetime())
	defer cancel()
	_ = h.store.write(ctx, h.release)
}

// add keeps a copy that tx has inserted or locked.
func (h *hold) add(tx sqldb.Runner, copy int64) error {
	return tx.Exec(`INSERT INTO copy_holds (copy, holder, expires) VALUES (?, ?, NOW_MICROS + ?) ON CONFLICT DO NOTHING`,
		copy, h.holder, h.lifetime().Microseconds())
}

// addStored keeps a copy that may have been removed meanwhile. It then returns ErrNotFound.
func (h *hold) addStored(ctx context.Context, copy int64) error {
	return h.store.write(ctx, func(tx sqldb.Runner) error {
		if err := lockCopy(tx, copy); err != nil {
			return err
		}
		return h.add(tx, copy)
	})
}

// release gives up the hold's copies, and removes those that nothing else needs.
func (h *hold) release(tx sqldb.Runner) error { return endHolds(tx, `holder = ?`, h.holder) }

// forget ends a hold whose release has been committed.
func (h *hold) forget() {
	h.store.holders.remove(h.holder)
	h.end()
}
