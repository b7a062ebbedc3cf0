package imapwatch

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// A server with labels shows each as a folder, and is watched as such. A message
// has one id in all of them. Its labels tell of the folders that have not been
// looked at yet, so that its first event is complete.

// reports tells whether entering and leaving f are events. All Mail is no label.
func (c *connection) reports(f *folder) bool { return f.Role != event.All || !c.conn.Can().Labels }

func (c *connection) withoutAllMail(folders []event.Folder) []event.Folder {
	if len(folders) < 2 || !c.conn.Can().Labels {
		return folders
	}
	return slices.DeleteFunc(folders, func(f event.Folder) bool { return f.Role == event.All })
}

// labelled returns the folders that a candidate is in: f, and those of its labels.
func (c *connection) labelled(f *folder, m *candidate) []event.Folder {
	folders := []event.Folder{f.Folder}
	for _, label := range m.labels {
		named := event.Folder{Name: label}
		role, special := event.ParseRole(label)
		named.Role = role
		for _, other := range c.box.folders {
			if other.current() && (special && other.Role == role || other.Name == label) {
				named = other.Folder
			}
		}
		if !slices.Contains(folders, named) {
			folders = append(folders, named)
		}
	}
	return c.withoutAllMail(folders)
}

// roleByLabels returns the role that decides whether a candidate in f can be new, and
// false if it is only here because All Mail also holds the excluded labels.
func (c *connection) roleByLabels(f *folder, m *candidate) (role event.Role, shown bool) {
	if len(m.labels) == 0 || f.Role == event.Junk || f.Role == event.Trash {
		return f.Role, true
	}
	watched, excluded := false, false
	for _, label := range c.labelled(f, m) {
		switch label.Role {
		case event.Drafts, event.Scheduled:
			return label.Role, true
		case event.Important, event.Flagged:
		default:
			if slices.ContainsFunc(c.box.folders, func(f *folder) bool { return f.Folder == label && f.watched() }) {
				watched = true
			} else {
				excluded = excluded || anyMatches(c.account.ExcludeFolders, label)
			}
		}
	}
	return f.Role, watched || !excluded
}

// describeUnknown is describe and recognise for older mail, which has no events.
// It reads no header twice, as a provider may limit what is fetched in a day.
func (c *connection) describeUnknown(b batch) (found []*candidate, err error) {
	err = c.conn.Fetch(b.uids, client.Items{}, func(m *client.Message) { found = append(found, c.newCandidate(b.folder, m)) })
	if err != nil && !isRefusal(err) {
		return nil, err
	}
	found = slices.DeleteFunc(found, func(m *candidate) bool { return m.serverID == 0 })
	if err := c.recognise(b, found); err != nil {
		return nil, err
	}
	start := c.startingPoint()
	found = slices.DeleteFunc(found, func(m *candidate) bool { return !m.known || start.precedesFirstLook(m.Received) })
	rest := b
	rest.uids = slices.DeleteFunc(slices.Clone(b.uids), func(uid uint32) bool {
		return slices.ContainsFunc(found, func(m *candidate) bool { return m.uid == uid })
	})
	unknown, err := c.describe(rest)
	if err != nil {
		return nil, err
	}
	return append(found, unknown...), c.recognise(rest, unknown)
}

// allMail returns the label that every message has unless it is junk or trash, or
// nil if there is none or it is not watched.
func (c *connection) allMail() *folder {
	for _, f := range c.box.folders {
		if f.Role == event.All && f.watched() && c.conn.Can().Labels {
			return f
		}
	}
	return nil
}

// coveredByAllMail reports whether f's messages are all in another watched folder.
func (c *connection) coveredByAllMail(f *folder) bool {
	return f.Role != event.All && f.Role != event.Junk && f.Role != event.Trash && c.allMail() != nil
}

// mustBeSearched reports whether a message could be in f and in no other folder.
func (c *connection) mustBeSearched(f *folder) bool { return f.watched() && !c.coveredByAllMail(f) }

// standsForFlags reports whether f is one of the folders to open when flags have
// changed somewhere in the account.
func (c *connection) standsForFlags(f *folder) bool {
	return f.Messages > 0 && !c.coveredByAllMail(f) && (c.allMail() != nil || c.needs.Load().Flags)
}

// mayLieOutsideWindow reports whether a message that has lost its last label, f,
// may be too old for All Mail to show. One that came after the last look there is not.
func (c *connection) mayLieOutsideWindow(m *db.Message, f *folder) bool {
	if f.Role == event.Drafts || !c.coveredByAllMail(f) || !c.conn.Profile().WindowFull(c.allMail().Messages) {
		return false
	}
	return m.Received.Before(c.box.started.Truncate(time.Second)) || m.Indexed.Before(c.allMail().lookedAt.Truncate(time.Second))
}

func hasRole(folders []event.Folder, role event.Role) bool {
	return slices.ContainsFunc(folders, func(f event.Folder) bool { return f.Role == role })
}
