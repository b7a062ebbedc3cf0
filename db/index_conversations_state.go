package db

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// messageGroup counts the messages of a thread that are in the same folders, and are all flagged or
// all not. It names folders by id, so that stored totals stay right when a folder's role changes.
type messageGroup struct {
	folders         []int64
	flagged         bool
	messages, files int64
}

func (r *record) messageGroup(g *messageGroup) {
	repeated(r, &g.folders, (*record).number)
	r.booleans(&g.flagged)
	r.number(&g.messages)
	r.number(&g.files)
}

// addToGroups counts a message in its group, which it adds if necessary.
func addToGroups(groups []messageGroup, m *Message) []messageGroup {
	var own messageGroup
	for _, p := range m.Placements {
		own.folders = append(own.folders, p.Folder)
		own.flagged = own.flagged || hasFlagged(p.Flags)
	}
	i := slices.IndexFunc(groups, func(g messageGroup) bool { return g.flagged == own.flagged && slices.Equal(g.folders, own.folders) })
	if i < 0 {
		i = len(groups)
		groups = append(groups, own)
	}
	groups[i].messages++
	groups[i].files += int64(len(m.Files))
	return groups
}

func hasFlagged(flags string) bool {
	return slices.ContainsFunc(strings.Fields(flags), func(flag string) bool { return strings.EqualFold(flag, `\Flagged`) })
}

// folderIndex has the name and role of folders, by id.
type folderIndex map[int64]event.Folder

func readFolderIndex(r sqldb.Runner, ids []int64) (folderIndex, error) {
	var (
		index = folderIndex{}
		id    int64
		f     event.Folder
	)
	return index, r.Query(`SELECT id, name, role FROM folders WHERE id IN (?...)`, sqldb.List(ids)).Each(func() error {
		index[id] = f
		return nil
	}, &id, &f.Name, &f.Role)
}

func (index folderIndex) foldersOf(g messageGroup) (folders []event.Folder) {
	for _, id := range g.folders {
		if f, ok := index[id]; ok {
			folders = append(folders, f)
		}
	}
	return folders
}

// filing says where a message is, as far as that matters to its conversation.
type filing int

// A message that is in several folders has the first of these that applies.
const (
	inInbox filing = iota
	inSent
	toSendLater
	inDrafts
	inArchive
	inJunk
	inTrash
	// inViewOnly is for a folder such as Gmail's All Mail, which shows the mail of other folders too.
	inViewOnly
	nowhere
)

func filingOf(folders []event.Folder) filing {
	first := nowhere
	for _, f := range folders {
		first = min(first, filingOfRole(f.Role))
	}
	return first
}

func filingOfRole(role event.Role) filing {
	switch role {
	case event.Inbox:
		return inInbox
	case event.Sent:
		return inSent
	case event.Outbox, event.Scheduled:
		return toSendLater
	case event.Drafts:
		return inDrafts
	case event.Junk:
		return inJunk
	case event.Trash:
		return inTrash
	case event.All, event.Flagged, event.Important:
		return inViewOnly
	}
	return inArchive
}

func (f filing) isUnsent() bool { return f == inDrafts || f == toSendLater }

// setState fills in the fields that describe the whole thread, from all its groups.
//
// The owner's replies stay in Sent wherever the rest of a thread goes, so they do not decide where it is.
func (c *Conversation) setState(groups []messageGroup, folders folderIndex) {
	var count [nowhere + 1]int64
	for _, g := range groups {
		count[filingOf(folders.foldersOf(g))] += g.messages
		c.Flagged = c.Flagged || g.flagged
	}
	c.Drafts = count[inDrafts]
	c.SendLater = count[toSendLater]
	switch {
	case count[inInbox] > 0:
	case count[inArchive]+count[inViewOnly] > 0:
		c.Archived = true
	case count[inJunk] > 0:
		c.Junked = true
	case count[inTrash] > 0:
		c.Trashed = true
	}
}

// dropReflaggedConversations drops the totals that may cover messages which a change flags or unflags.
// Other flags, such as \Seen, leave them. It must run before the change's placements are removed.
func dropReflaggedConversations(tx sqldb.Runner, c *Change) error {
	if len(c.Removed) == 0 || len(c.Added) == 0 {
		return nil
	}
	var (
		placed, reflagged sqldb.List
		added             = map[int64][]bool{}
		key               int64
		flags             string
	)
	for _, p := range c.Removed {
		placed = append(placed, p.Message)
	}
	for _, p := range c.Added {
		added[p.Of.Key] = append(added[p.Of.Key], hasFlagged(p.Flags))
	}
	err := tx.Query(`SELECT message, flags FROM placements WHERE message IN (?...)`, placed).Each(func() error {
		if slices.Contains(added[key], !hasFlagged(flags)) {
			reflagged = append(reflagged, key)
		}
		return nil
	}, &key, &flags)
	if err != nil {
		return err
	}
	return dropConversations(tx, reflagged)
}
