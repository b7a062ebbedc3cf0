package spool

import (
	"io"
	"os"
	"syscall"

	"github.com/imaphook/imaphook/internal/room"
)

const (
	// largestMargin is how much of their disk the temporary files leave free, since the store may
	// lie there too. On a small disk they leave an eighth.
	largestMargin = 64 << 20
	// writeStep is how much is written between two looks at the free space.
	writeStep = 1 << 20
)

// Room returns how many bytes temporary files may take now, and how many if their disk were empty.
func Room() (now, ever int64) {
	disk, known := room.DiskOf(os.TempDir())
	if !known {
		return room.Unlimited, room.Unlimited
	}
	margin := min(disk.Size/8, largestMargin)
	return max(disk.Free-margin, 0), disk.Size - margin
}

// copyWithinRoom is io.Copy, but takes the disk to be full when only its margin is left.
func copyWithinRoom(file *os.File, r io.Reader) (size int64, err error) {
	for {
		free, _ := Room()
		if free == 0 {
			return size, &os.PathError{Op: "write", Path: file.Name(), Err: syscall.ENOSPC}
		}
		step := min(free, writeStep)
		n, err := io.Copy(file, io.LimitReader(r, step))
		size += n
		if err != nil || n < step {
			return size, err
		}
	}
}
