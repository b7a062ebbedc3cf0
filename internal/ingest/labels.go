package ingest

import (
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Gmail shows each label as a folder, and each is watched as one. A message's labels name
// the folders that have not been synced yet, so its first event can list them all.

// hasFolderEvents reports whether entering and leaving f are events. They are not for
// Gmail's All Mail, which is not a label.
func (b *Mailbox) hasFolderEvents(f *db.Folder) bool { return f.Role != event.All || !b.Labels }

func (b *Mailbox) withoutAllMail(folders []event.Folder) []event.Folder {
	if len(folders) < 2 || !b.Labels {
		return folders
	}
	return slices.DeleteFunc(folders, func(f event.Folder) bool { return f.Role == event.All })
}

// foldersByLabels returns the folder here and the folders of a candidate's labels.
func (b *Mailbox) foldersByLabels(here *db.Folder, m *Candidate) []event.Folder {
	folders := []event.Folder{here.Folder}
	for _, label := range m.labels {
		role, isRole := event.ParseRole(label)
		named := event.Folder{Name: label, Role: role}
		for _, f := range b.Folders {
			if !f.retired() && (isRole && f.Row.Role == role || f.Row.Name == label) {
				named = f.Row.Folder
			}
		}
		if !slices.Contains(folders, named) {
			folders = append(folders, named)
		}
	}
	return b.withoutAllMail(folders)
}

// roleByLabels returns the role that decides whether a candidate can be new mail. eligible
// is false if all its labels are excluded, so that only All Mail has brought it into sight.
func (b *Mailbox) roleByLabels(here *db.Folder, m *Candidate) (role event.Role, eligible bool) {
	if len(m.labels) == 0 || here.Role == event.Junk || here.Role == event.Trash {
		return here.Role, true
	}
	watched, excluded := false, false
	for _, label := range b.foldersByLabels(here, m) {
		switch {
		case label.Role == event.Drafts, label.Role == event.Scheduled:
			return label.Role, true
		case label.Role == event.Important, label.Role == event.Flagged:
			// These are marks on a message, and say nothing about where it is.
		case b.anyFolder(func(f *Folder) bool { return f.Row.Folder == label && f.watched() }):
			watched = true
		case b.Excluded(label):
			excluded = true
		}
	}
	return here.Role, watched || !excluded
}

func hasRole(folders []event.Folder, role event.Role) bool {
	return slices.ContainsFunc(folders, func(f event.Folder) bool { return f.Role == role })
}
