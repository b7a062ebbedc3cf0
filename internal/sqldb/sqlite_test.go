package sqldb

import (
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func TestWriterIsDurable(t *testing.T) {
	var journal, synchronous string
	succeed(t, open(t, freshSQLite(t), Hooks{}).Write(t.Context(), func(tx Runner) error {
		return tx.Query(`SELECT * FROM pragma_journal_mode, pragma_synchronous`).One(&journal, &synchronous)
	}))
	if journal != "wal" || synchronous != "2" {
		t.Errorf("journal_mode %s, synchronous %s; want wal and 2 (FULL)", journal, synchronous)
	}
}

func TestOneFailingWriteLeavesItsGroupAlone(t *testing.T) {
	e := open(t, freshSQLite(t), Hooks{})
	refused := errors.New("refused")
	results := []error{nil, refused, nil, refused, nil}
	var group []writeJob
	for i, result := range results {
		group = append(group, writeJob{func(tx Runner) error {
			return errors.Join(tx.Exec(`INSERT INTO items (number) VALUES (?)`, i), result)
		}, make(chan error, 1)})
	}
	w := e.(*SQLite).writer
	w.commitGroup(Runner{t.Context(), w.statements}, slices.Clone(group))
	for i, job := range group {
		if err := <-job.done; !errors.Is(err, results[i]) {
			t.Errorf("job %d got %v, want %v", i, err, results[i])
		}
	}
	wantNumbers(t, e.Reader(t.Context()).Query(`SELECT number FROM items ORDER BY number`), 0, 2, 4)
}

func TestDeletedLockIsTakenAgain(t *testing.T) {
	location := freshSQLite(t)
	unlock, err := Lock(location)
	succeed(t, err)
	succeed(t, os.Remove(LockFile(location)))
	testbed.Until(t, "the lock to be back", func() bool { return Locked(location) })
	succeed(t, unlock())
	if Locked(location) {
		t.Error("it is locked after unlock")
	}
}

func TestSettleMovesNewPagesOutOfTheLogIfThereIsAReserve(t *testing.T) {
	path := freshSQLite(t)
	s := open(t, path, Hooks{}).(*SQLite)
	succeed(t, s.Write(t.Context(), func(tx Runner) error { return tx.Exec(`CREATE TABLE large AS SELECT zeroblob(200000)`) }))
	for _, hasReserve := range []bool{false, true} {
		if hasReserve {
			succeed(t, os.WriteFile(reserveFile(path), []byte("reserve"), 0o600))
		}
		succeed(t, s.Settle(t.Context()))
		if size := fileSize(path); size > 200_000 != hasReserve {
			t.Errorf("the file has %d bytes, and has a reserve: %t", size, hasReserve)
		}
	}
}
