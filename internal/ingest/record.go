package ingest

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Wanted is what the account's webhooks ask for beyond the usual events.
type Wanted struct {
	// Bodies puts a message's text into its events.
	Bodies bool
	// Meetings adds the events about meetings.
	Meetings bool
	// Contacts adds the events about contacts. The contacts themselves are always kept.
	Contacts bool
}

// Record returns the change that indexes candidates in the folder here and logs their
// events. It leaves out the candidates that are postponed.
func Record(ctx context.Context, store *db.Store, box *Mailbox, here *db.Folder, candidates []*Candidate, wanted Wanted) (*db.Change, error) {
	candidates = slices.DeleteFunc(slices.Clone(candidates), (*Candidate).Postponed)
	threads, err := assignThreads(ctx, store, box.Account, candidates)
	if err != nil {
		return nil, err
	}
	change := &db.Change{
		Messages: make([]*db.Message, 0, len(candidates)),
		Added:    make([]db.Arrival, 0, len(candidates)),
	}
	if len(candidates) > 0 && candidates[0].Entered {
		change.Entries = make([]db.Entry, 0, 2*len(candidates))
	}
	folder := new(here.Folder)
	mentions := make([]mention, 0, len(candidates))
	for _, m := range candidates {
		reflagged := box.hasNewFlags(m) && !box.isPlainView(here)
		alreadyHere := IsPlacedIn(m.Placements, here)
		m.complete()
		change.Copies = cmp.Or(change.Copies, m.Copier)
		before := box.contactStateOf(m)
		box.place(change, here, m)
		mentions = append(mentions, box.newMentions(m, here, before, wanted)...)
		if !m.Entered || alreadyHere {
			continue
		}
		firstEntry := len(change.Entries)
		e := event.Event{Message: m.ForEvent(wanted.Bodies), History: m.origin == db.OriginFirstLook}
		if m.Created {
			announce(change, m.Message, event.MessageCreated, e)
		}
		if box.hasFolderEvents(here) {
			added := e
			added.Folder = folder
			added.Arrival = m.Created || !m.Known
			announce(change, m.Message, event.FolderAdded, added)
		}
		if m.Created {
			announceAnswer(change, m, e, threads)
		} else if reflagged {
			announce(change, m.Message, event.MessageUpdated, e)
		}
		if m.Created && m.Details.Invitation != nil && wanted.Meetings {
			if err := announceMeeting(ctx, store, box.Account, change, m, e); err != nil {
				return nil, err
			}
		}
		for i := firstEntry; i < len(change.Entries); i++ {
			change.Entries[i].Unread = m.missingParts()
			change.Entries[i].Copied = m.Copier != nil
		}
	}
	if err := box.recordContacts(ctx, store, change, mentions, wanted); err != nil {
		return nil, err
	}
	return change, nil
}

// announce adds an event about a message to a change.
func announce(change *db.Change, m *db.Message, kind event.Type, e event.Event) {
	e.Type = kind
	e.Message = cmp.Or(e.Message, &m.Message)
	change.Entries = append(change.Entries, db.Entry{Event: e, Of: m})
}

// complete puts into a candidate's Message what the index is to keep of its reading.
func (m *Candidate) complete() {
	if !m.Known {
		m.Kind = cmp.Or(m.Kind, event.KindNormal) // The kind is empty if the header never came.
	}
	m.Truncated = m.Truncated || m.Fault != nil && !isIdentityDoubt(m.Fault)
	m.BodyHash = cmp.Or(m.BodyHash, m.FetchedHash)
}

// place puts a candidate into a folder.
func (b *Mailbox) place(change *db.Change, here *db.Folder, m *Candidate) {
	if i := b.formerPlace(here, m.Placements); i >= 0 {
		change.Removed = append(change.Removed, m.Placements[i])
		m.Placements = slices.Delete(m.Placements, i, i+1)
	}
	// A view can show a new message twice in one batch, and it must be inserted once.
	alreadyInChange := IsPlacedIn(m.Placements, here) && m.Key == 0
	placement := db.Placement{Folder: here.ID, UID: m.UID, Flags: m.FlagsHere}
	m.Placements = append(m.Placements, placement)
	m.Missing = time.Time{}
	m.Deleted = time.Time{}
	m.Settled = m.Settled || m.settles
	m.Flags = strings.Fields(m.FlagsHere)
	if len(m.labels) > 0 {
		m.Folders = b.foldersByLabels(here, m)
	} else {
		m.Folders = b.foldersOf(m.Message)
	}
	if m.RealFolder != nil && !slices.Contains(m.Folders, m.RealFolder.Folder) {
		m.Folders = append(m.Folders, m.RealFolder.Folder)
	}
	// With labels, mail to oneself is one message in both Sent and INBOX. It counts as incoming.
	m.Outgoing = m.Outgoing || hasRole(m.Folders, event.Sent) && !hasRole(m.Folders, event.Inbox)
	if !m.Known || m.Created {
		m.Important = HasFlag(m.FlagsHere, "$Important") || b.Labels && hasRole(m.Folders, event.Important)
	}
	if !alreadyInChange {
		change.Messages = append(change.Messages, m.Message)
	}
	change.Added = append(change.Added, db.Arrival{Placement: placement, Of: m.Message})
}

// hasNewFlags reports whether a known message has come with flags that it had nowhere else.
// The index may still have it in its old folder, if its arrival is seen before its departure.
func (b *Mailbox) hasNewFlags(m *Candidate) bool {
	switch {
	case len(m.Placements) == 0:
		return m.Known && !sameFlags(m.Flags, m.FlagsHere)
	case b.Labels:
		return false // The change is found under the message's other labels.
	}
	return !slices.ContainsFunc(m.Placements, func(p db.Placement) bool { return sameFlags(strings.Fields(p.Flags), m.FlagsHere) })
}
