package sqldb

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"

	codes "modernc.org/sqlite/lib"

	"github.com/imaphook/imaphook/internal/room"
)

// Deleting rows takes a write, so a store on a disk that another program has filled could never
// free anything. The reserve is a file that holds some of the disk for that, and is then deleted.

const (
	largestReserve = 4 << 20
	// neededToOpen is enough for the log's index and for the writes of a start.
	neededToOpen = 512 << 10
)

func reserveFile(path string) string { return path + ".reserve" }

// reserveSize returns zero if the disk cannot well spare a reserve. In particular, the room that
// a released reserve has just given to the log is not taken back, or copies could not go on.
func reserveSize(capacity, free int64) int64 {
	size := min(capacity/16, largestReserve)
	if free-size < max(2*size, largestReserve) {
		return 0
	}
	return size
}

// KeepReserve makes the reserve if it is missing and the disk can well spare it.
func (s *SQLite) KeepReserve(space Space) {
	name := reserveFile(realPath(s.path))
	disk, known := room.DiskOf(s.path)
	size := reserveSize(space.Capacity, disk.Free)
	if fileSize(name) > 0 || !known || size == 0 {
		return
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return // The store works without it, and the next call tries again.
	}
	// Zeros would take no room on a file system that compresses.
	_, err = io.CopyN(file, rand.Reader, size)
	if errors.Join(err, file.Close()) != nil {
		releaseReserve(s.path)
	}
}

// Settle gives the pages that the store has gained their place in the main file, if there is a
// reserve. While they are only in the log, a checkpoint on a full disk could use all of the reserve up.
func (s *SQLite) Settle(ctx context.Context) error {
	path := realPath(s.path)
	if fileSize(reserveFile(path)) <= 0 {
		return nil
	}
	var size int64
	err := s.Reader(ctx).Query(`SELECT page_count * page_size FROM pragma_page_count, pragma_page_size`).One(&size)
	if err != nil || size <= fileSize(path) {
		return err
	}
	return s.maintain(ctx, `PRAGMA wal_checkpoint(PASSIVE)`)
}

// ReleaseReserve gives the reserve back to the disk, and reports whether there was one.
func (s *SQLite) ReleaseReserve() bool { return releaseReserve(s.path) }

// releaseReserve reports whether there was a reserve to give back to the disk.
func releaseReserve(path string) bool { return os.Remove(reserveFile(realPath(path))) == nil }

// releaseReserveToOpen gives the reserve up if the store could not be opened otherwise.
func releaseReserveToOpen(path string) {
	if disk, known := room.DiskOf(path); known && disk.Free < neededToOpen {
		releaseReserve(path)
	}
}

func isDiskFull(err error) bool { return err != nil && sqliteCode(err) == codes.SQLITE_FULL }

// makeRoom follows a transaction that has failed and been rolled back. If the disk was full, it
// frees what it can, and reports whether to run the transaction again. attempt counts from zero.
func makeRoom(tx Runner, path string, failure error, attempt int) bool {
	if !isDiskFull(failure) || attempt > 1 {
		return false
	}
	// SQLite checkpoints only after a commit, so a log that cannot grow would never be begun again.
	if attempt == 0 && restartLog(tx) {
		return true
	}
	if !releaseReserve(path) {
		return false
	}
	restartLog(tx)
	return true
}

// restartLog moves the log's pages into the main file, and reports whether all of them went.
func restartLog(tx Runner) bool {
	var blocked, pages, moved int64
	err := tx.Query(`PRAGMA wal_checkpoint(RESTART)`).One(&blocked, &pages, &moved)
	return err == nil && blocked == 0
}
