package routing

import (
	"slices"

	"github.com/imaphook/imaphook/imapwatch"
)

// FolderState says whether a folder that a filter names can cause events, or why not.
type FolderState int

// The states of a folder that a filter names.
const (
	FolderWatched FolderState = iota
	FolderMissing
	FolderExcluded
	FolderWillNotOpen
)

// FilterFolder looks up a name or role from a filter among an account's folders.
// With FolderWillNotOpen, cause is the folder's error.
func FilterFolder(folders []imapwatch.FolderStatus, name string) (state FolderState, cause string) {
	at := slices.IndexFunc(folders, func(f imapwatch.FolderStatus) bool { return f.Is(name) })
	switch {
	case at < 0:
		return FolderMissing, ""
	case folders[at].Method == imapwatch.Excluded:
		return FolderExcluded, ""
	case folders[at].Error != "":
		return FolderWillNotOpen, folders[at].Error
	}
	return FolderWatched, ""
}
