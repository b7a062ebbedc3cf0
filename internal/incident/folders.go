package incident

import (
	"fmt"
	"time"

	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/routing"
)

// folderCheck looks up the folders that filters name in the status of one successful sync.
type folderCheck struct {
	now          time.Time
	status       imapwatch.Status
	failureAfter time.Duration
	// previous is the unwatchableSince of the check before this one.
	previous map[string]time.Time

	// unwatchableSince says when the problem of each folder was first seen.
	unwatchableSince map[string]time.Time
	// recheck is when the next of those problems is due to be reported, or zero.
	recheck time.Time
}

// check reports whether all of these folders can be watched. If one has had a problem
// for failureAfter, reason describes it.
func (c *folderCheck) check(folders []string) (reason string, healthy bool) {
	healthy = true
	for _, name := range folders {
		problem := folderProblem(c.status, name)
		if problem == "" {
			continue
		}
		healthy = false
		since, known := c.previous[name]
		if !known {
			since = c.now
		}
		if c.unwatchableSince == nil {
			c.unwatchableSince = map[string]time.Time{}
		}
		c.unwatchableSince[name] = since
		if due := since.Add(c.failureAfter); !due.After(c.now) {
			reason = problem
		} else if c.recheck.IsZero() || due.Before(c.recheck) {
			c.recheck = due
		}
	}
	return reason, healthy
}

// folderProblem says why a folder cannot be watched. It returns "" for a folder that is
// watched, and for one that the account excludes on purpose.
func folderProblem(status imapwatch.Status, name string) string {
	switch state, cause := routing.FilterFolder(status.Folders, name); {
	case state == routing.FolderMissing && status.Warning != "":
		return fmt.Sprintf(`the folder "%s" has not been found: %s`, name, status.Warning)
	case state == routing.FolderMissing:
		return fmt.Sprintf(`the folder "%s" does not exist`, name)
	case state == routing.FolderWillNotOpen:
		return fmt.Sprintf(`the folder "%s" cannot be opened: %s`, name, cause)
	}
	return ""
}
