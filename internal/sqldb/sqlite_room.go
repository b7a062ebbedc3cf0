package sqldb

import (
	"context"
	"fmt"
	"math/bits"
	"path/filepath"

	"github.com/imaphook/imaphook/internal/room"
)

// These bound the size at which the write-ahead log is checkpointed and begun again.
const (
	smallestLog = 256 << 10
	largestLog  = 16 << 20
)

// Space is what a SQLite store takes, and what its disk lets it take. All of it is in bytes.
type Space struct {
	// Used is the size of the pages in use. It falls when rows are deleted, though the file may not.
	Used int64
	// Capacity is the size of the store's files and the disk's free space together, or room.Unlimited.
	// The log counts only up to its usual size.
	Capacity int64
	// ForLog is the part of Capacity that the write-ahead log can have. It cannot use free pages of the main file.
	ForLog int64
}

// Space measures the store and its disk.
func (s *SQLite) Space(ctx context.Context) (Space, error) {
	space := Space{Capacity: room.Unlimited}
	err := s.Reader(ctx).Query(`
		SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size`,
	).One(&space.Used)
	path := realPath(s.path)
	space.ForLog = roomForLog(path)
	if space.ForLog == room.Unlimited {
		return space, err
	}
	space.Capacity = space.ForLog + max(fileSize(path), 0) + max(fileSize(reserveFile(path)), 0)
	// A long read, such as a backup, makes the log grow. Its pages will need their room a second
	// time, in the main file, before the log can be cut.
	space.Capacity -= max(fileSize(walFile(path))-min(space.Capacity/8, 2*largestLog), 0)
	return space, err
}

// roomForLog returns how large the log of the file at a real path could be, or room.Unlimited.
func roomForLog(path string) int64 {
	disk, known := room.DiskOf(path)
	if !known {
		return room.Unlimited
	}
	return disk.Free + max(fileSize(walFile(path)), 0)
}

// RoomToDelete returns how many bytes one write may safely delete. On SQLite they all pass through
// the log, which shares its room with the other writes of the commit and with the next checkpoint.
func (r Runner) RoomToDelete() int64 {
	if writer, ok := r.executor.(*writerStatements); ok {
		return roomForLog(realPath(writer.path)) / 4
	}
	return room.Unlimited
}

// realPath follows symbolic links, as SQLite does to place the log.
func realPath(path string) string {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	return path
}

// FitLog keeps the write-ahead log to a small part of the space, and of limit. On a small disk
// that is half the reserve, which must be able to take the log's checkpoint.
func (s *SQLite) FitLog(ctx context.Context, space Space, limit int64) error {
	const pageSize = 4096
	wanted := max(min(space.Capacity/32, limit/16, space.ForLog/4, largestLog), smallestLog)
	size := int64(1) << (bits.Len64(uint64(wanted)) - 1) // Powers of two change seldom, and make few statements.
	if size == largestLog-s.logShrunkBy.Load() {
		return nil
	}
	err := s.Write(ctx, func(tx Runner) error {
		if err := tx.Exec(fmt.Sprint("PRAGMA wal_autocheckpoint = ", size/pageSize)); err != nil {
			return err
		}
		return tx.Exec(fmt.Sprint("PRAGMA journal_size_limit = ", 2*size))
	})
	if err == nil {
		s.logShrunkBy.Store(largestLog - size)
	}
	return err
}
