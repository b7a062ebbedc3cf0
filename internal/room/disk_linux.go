package room

import "syscall"

func statDisk(path string) (Disk, error) {
	var stat syscall.Statfs_t
	err := syscall.Statfs(path, &stat)
	// The counts are in units of Frsize. Bsize is larger on some file systems, such as virtiofs.
	unit := uint64(stat.Frsize)
	return Disk{Size: int64(stat.Blocks * unit), Free: int64(stat.Bavail * unit)}, err
}
