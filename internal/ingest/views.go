package ingest

import (
	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// A view, such as \All, only shows the mail of other folders. The folder that really holds
// a message decides what it means: a draft is not new mail, wherever it is shown.

// NeedRealFolder returns those of a view's candidates that the index has in no real folder,
// and that are not settled. The caller searches for them with NoteRealFolder. Older mail is
// left out, because a view's is indexed after that of the real folders.
func (b *Mailbox) NeedRealFolder(candidates []*Candidate) (unplaced []*Candidate) {
	for _, m := range candidates {
		if m.origin != db.OriginFirstLook && m.Fault == nil && !m.Settled && !b.inRealFolder(m.Placements) {
			unplaced = append(unplaced, m)
		}
	}
	return unplaced
}

// NoteRealFolder makes f the RealFolder of each candidate that is the message observed in f.
// A watched folder replaces one that was found before.
func NoteRealFolder(account db.Account, candidates []*Candidate, f *db.Folder, seen *Observation) {
	fingerprint := identify(account, f, seen).fingerprint()
	for _, m := range candidates {
		if m.id.fingerprint() == fingerprint && (m.RealFolder == nil || f.State == db.FolderWatched) {
			m.RealFolder = f
		}
	}
}

// roleOf returns the role that decides whether a candidate can be new mail. eligible is
// false if its real folder is excluded, or is watched and will announce it.
func (b *Mailbox) roleOf(here *db.Folder, m *Candidate) (role event.Role, eligible bool) {
	switch holder := m.RealFolder; {
	case !b.isPlainView(here):
		return b.roleByLabels(here, m)
	case holder != nil:
		return holder.Role, holder.State != db.FolderWatched && !b.Excluded(holder.Folder)
	}
	return here.Role, !b.inRealFolder(m.Placements)
}
