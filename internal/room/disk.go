package room

// Disk is the size of a file system in bytes, and how many of them an ordinary user may still write.
type Disk struct{ Size, Free int64 }

// DiskOf measures the file system that holds a path. It reports false if the system does not
// tell, as some network and FUSE file systems do not.
func DiskOf(path string) (Disk, bool) {
	disk, err := statDisk(path)
	disk.Free = min(disk.Free, Unlimited)
	return disk, err == nil && disk.Size > 0 && disk.Free >= 0
}
