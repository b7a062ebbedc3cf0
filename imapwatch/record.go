package imapwatch

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// record turns a judged batch into the change that stores and announces it.
func (c *connection) record(b batch, found []*candidate) (*db.Change, error) {
	related, err := c.thread(found)
	if err != nil {
		return nil, err
	}
	change := &db.Change{
		Messages: make([]*db.Message, 0, len(found)),
		Added:    make([]db.Arrival, 0, len(found)),
	}
	if b.origin == live {
		change.Entries = make([]db.Entry, 0, 2*len(found))
	}
	here, needs := new(b.folder.Folder), c.needs.Load()
	for _, m := range found {
		reflagged := c.reflagged(m) && !c.showsOnly(b.folder)
		if !m.known {
			m.Kind = cmp.Or(m.Kind, event.KindNormal) // Its header was never given.
		}
		m.Truncated = m.Truncated || m.fault != nil && !isIdentityDoubt(m.fault)
		m.BodyHash = cmp.Or(m.BodyHash, m.bodyHash)
		change.Copies = cmp.Or(change.Copies, m.copier)
		again := placedIn(m.Placements, b.folder)
		c.place(change, b.folder, m)
		if !m.entered || again {
			continue
		}
		first := len(change.Entries)
		e := event.Event{Message: m.withContent(needs), History: m.origin == db.OriginFirstLook}
		if m.created {
			e.Type = event.MessageCreated
			announce(change, m.Message, e)
		}
		if c.reports(b.folder) {
			added := e
			added.Type, added.Folder, added.Arrival = event.FolderAdded, here, m.created || !m.known
			announce(change, m.Message, added)
		}
		if m.created {
			announceAnswer(change, m, e, related)
		} else if reflagged {
			e.Type = event.MessageUpdated
			announce(change, m.Message, e)
		}
		if m.created && m.invitation != nil && needs.Meetings {
			if err := c.announceMeeting(change, m, e); err != nil {
				return nil, err
			}
		}
		for i := first; i < len(change.Entries); i++ {
			change.Entries[i].Unread, change.Entries[i].Copied = m.unreadParts(), m.copier != nil
		}
	}
	return change, nil
}

// unreadParts returns what is missing of a message that could not be read in time.
func (m *candidate) unreadParts() (parts event.Parts) {
	if isUndecided(m.Authentication) {
		parts = event.SenderPart
	}
	switch {
	case m.fault == nil || isIdentityDoubt(m.fault):
		return parts
	case !m.described && !m.known:
		return event.HeaderPart | event.FilesPart | event.TextPart | event.KindPart | event.SenderPart
	case !m.described:
		return event.TextPart
	case !m.structured && !m.known:
		parts |= event.FilesPart
	}
	return parts | m.open
}

// place puts a candidate into a folder.
func (c *connection) place(change *db.Change, f *folder, m *candidate) {
	if i := c.formerPlacement(f, m.Placements); i >= 0 {
		change.Removed = append(change.Removed, m.Placements[i])
		m.Placements = slices.Delete(m.Placements, i, i+1)
	}
	again := placedIn(m.Placements, f) && m.Key == 0 // A view can show a message twice.
	placement := db.Placement{Folder: f.ID, UID: m.uid, Flags: m.flags}
	m.Placements = append(m.Placements, placement)
	m.Missing, m.Deleted, m.Settled = time.Time{}, time.Time{}, m.Settled || m.settles
	m.Flags = strings.Fields(m.flags)
	if len(m.labels) > 0 {
		m.Folders = c.labelled(f, m)
	} else {
		m.Folders = c.foldersOf(m.Message)
	}
	if m.realFolder != nil && !slices.Contains(m.Folders, m.realFolder.Folder) {
		m.Folders = append(m.Folders, m.realFolder.Folder)
	}
	// With labels, mail to oneself is one message in both. It has come in.
	m.Outgoing = m.Outgoing || hasRole(m.Folders, event.Sent) && !hasRole(m.Folders, event.Inbox)
	if !m.known || m.created {
		m.Important = hasFlag(m.flags, "$Important") || c.conn.Can().Labels && hasRole(m.Folders, event.Important)
	}
	if !again {
		change.Messages = append(change.Messages, m.Message)
	}
	change.Added = append(change.Added, db.Arrival{Placement: placement, Of: m.Message})
}

// reflagged reports whether a known message has come with flags that it had
// nowhere. It may still be indexed where it was: a move can be met from its end.
func (c *connection) reflagged(m *candidate) bool {
	had := func(flags []string) bool { return sameFlags(flags, strings.Fields(m.flags)) }
	if len(m.Placements) == 0 {
		return m.known && !had(m.Flags)
	}
	// With labels, the change shows under the message's other ones.
	return !c.conn.Can().Labels &&
		!slices.ContainsFunc(m.Placements, func(p db.Placement) bool { return had(strings.Fields(p.Flags)) })
}

// sameFlags leaves out \Deleted, which many clients set in the course of a move.
func sameFlags(a, b []string) bool {
	deleted := func(flag string) bool { return strings.EqualFold(flag, `\Deleted`) }
	return slices.Equal(slices.DeleteFunc(slices.Clone(a), deleted), slices.DeleteFunc(b, deleted))
}

// withContent returns the message as its events carry it.
func (m *candidate) withContent(needs *Needs) *event.Message {
	if m.headers == nil && m.bodies == nil && m.content == nil {
		return &m.Message.Message
	}
	full := m.Message.Message
	if needs.Bodies {
		full.Bodies = m.bodies
	}
	full.Content = m.content
	if m.headers != nil {
		full.Headers = m.headers
	}
	return &full
}

// announceAnswer adds the events of new mail that reports on or answers another.
func announceAnswer(change *db.Change, m *candidate, e event.Event, related relatives) {
	if len(m.reports) == 0 {
		if parent := related.parent(m.Message); parent != nil {
			e.Type, e.RepliedTo = event.ThreadReplied, parent.ID
			announce(change, m.Message, e)
		}
		return
	}
	for _, report := range m.reports {
		if e.Type = reportType(report, m.receipt); e.Type == "" || m.Outgoing {
			continue
		}
		if original := related.find(report.OriginalEmailMessageID); original != nil {
			report.OriginalID = original.ID
		}
		e.Report = &report
		announce(change, m.Message, e)
	}
}

// reportType is empty for a report that settles nothing, such as a warning of delay.
func reportType(report event.Report, receipt bool) event.Type {
	switch {
	case receipt && report.Action == "displayed":
		return event.MessageRead
	case receipt:
	case report.Action == "complained":
		return event.MessageComplained
	case report.Action == "failed":
		return event.MessageBounced
	case report.Action == "delivered", report.Action == "relayed", report.Action == "expanded":
		return event.MessageDelivered
	}
	return ""
}
