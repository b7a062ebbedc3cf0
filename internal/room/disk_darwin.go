package room

import "syscall"

func statDisk(path string) (Disk, error) {
	var stat syscall.Statfs_t
	err := syscall.Statfs(path, &stat)
	return Disk{Size: int64(stat.Blocks) * int64(stat.Bsize), Free: int64(stat.Bavail) * int64(stat.Bsize)}, err
}
