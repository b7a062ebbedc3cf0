package db

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Error is a fault of the database itself, such as a full disk or a lost
// connection, rather than of what was asked. Trying again later is right.
type Error struct{ cause error }

// Error names the cause and, where that is known, what to do about it.
func (e *Error) Error() string { return "database: " + sqldb.Describe(e.cause) }

// Unwrap returns the driver's error.
func (e *Error) Unwrap() error { return e.cause }

func dbError(err error) error {
	if err == nil {
		return nil
	}
	return &Error{err}
}

// Damaged reports whether an error means that the store is corrupt, so that trying
// again cannot help.
func Damaged(err error) bool { return sqldb.Damaged(err) }

// Away reports whether an error means that the PostgreSQL server cannot be reached, has
// ended the session, or is starting, stopping or read-only. It is false if the server
// refused a login or a statement.
func Away(err error) bool { return sqldb.Unavailable(err) }

// Verify looks for damage in a SQLite store of up to 256 MiB, and makes it the
// store's Fault. In other stores, damage is found when a read or write meets it.
func (s *Store) Verify(ctx context.Context) error {
	if file, ok := s.engine.(*sqldb.SQLite); ok {
		return file.Verify(ctx)
	}
	return nil
}

// Fault returns why the store cannot be relied on to save mail, or nil.
//
// Damage, met by any read or write, lasts until the store is opened again. A
// Commit or a Record that failed counts until the same account or webhook has
// succeeded, since a small write can succeed where mail cannot, or until ForgetFault.
// Any other failed write counts until the next success.
func (s *Store) Fault() error { return s.faults.current().err }

// ForgetFault drops the Fault of an account or webhook that this process no longer
// writes for, and which therefore no success would disprove.
func (s *Store) ForgetFault(kind Kind, number int64) {
	s.faults.mu.Lock()
	defer s.faults.mu.Unlock()
	delete(s.faults.byWriter, writer{kind, number})
}

// FaultSince returns when the present Fault began, or zero if there is none.
func (s *Store) FaultSince() time.Time { return s.faults.current().since }

// writer says whose mail or outcomes a write stores. The zero value is nobody's.
type writer struct {
	kind   Kind
	number int64
}

// retryPatience is longer than a writer waits to try again. One that stays silent
// so long has nothing left to store, and its fault is dropped.
const retryPatience = 2 * time.Minute

type fault struct {
	err           error
	since, latest time.Time
}

// faults remembers the failures that no success has disproved.
type faults struct {
	// warnings are what Open found.
	warnings []string

	mu       sync.Mutex
	damaged  fault
	byWriter map[writer]fault
}

// noteDamage keeps the first error that shows damage, and ignores all others.
func (f *faults) noteDamage(err error) {
	if !Damaged(err) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.damaged.err == nil {
		f.damaged = fault{err: err, since: time.Now()}
	}
}

func (f *faults) failed(w writer, err error) {
	f.noteDamage(err)
	if Away(err) || errors.Is(err, errLeaseExpired) {
		w = writer{} // It is the same for all writers, and the write may even have been stored.
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	since := now
	if earlier, ok := f.byWriter[w]; ok {
		since = earlier.since
	}
	if f.byWriter == nil {
		f.byWriter = map[writer]fault{}
	}
	f.byWriter[w] = fault{err, since, now}
}

func (f *faults) succeeded(w writer) {
	f.mu.Lock()
	defer f.mu.Unlock()
	maps.DeleteFunc(f.byWriter, func(other writer, old fault) bool {
		return other == w || other == writer{} || time.Since(old.latest) > retryPatience
	})
}

// current returns the damage, or else the fault that has lasted longest.
func (f *faults) current() fault {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.damaged.err != nil {
		return f.damaged
	}
	var oldest fault
	for _, one := range f.byWriter {
		if oldest.err == nil || one.since.Before(oldest.since) {
			oldest = one
		}
	}
	return oldest
}
