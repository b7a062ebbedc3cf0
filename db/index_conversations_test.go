package db

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
)

// filer keeps the messages of one thread in folders that are named after their roles.
type filer struct {
	*indexer
	folders map[string]*Folder
	uid     uint32
}

func newFiler(t *testing.T, s *Store, id string) *filer {
	f := &filer{indexer: newIndexer(t, s, id), folders: map[string]*Folder{}}
	var change Change
	for name := range strings.FieldsSeq("Inbox Sent Drafts Outbox Scheduled Archive Junk Trash All Work") {
		role, _ := event.ParseRole(`\` + name)
		f.folders[name] = &Folder{Folder: event.Folder{Name: "My " + name, Role: role}, State: FolderWatched}
		change.Folders = append(change.Folders, f.folders[name])
	}
	f.commit(&change)
	return f
}

// add stores a new message in folders such as "Sent+All".
func (f *filer) add(folders string) *Message {
	m := f.mail(fmt.Sprint("mail", f.uid), "root")
	m.Placements = nil
	f.put(m, folders, "")
	return m
}

// put gives a message other folders and flags. Like a watcher, it does not say what the old flags were.
func (f *filer) put(m *Message, folders, flags string) {
	change := Change{Messages: []*Message{m}}
	for _, p := range m.Placements {
		change.Removed = append(change.Removed, Placement{p.Folder, p.UID, m.Key, flags})
	}
	m.Placements, m.Missing = nil, time.Now()
	for name := range strings.FieldsFuncSeq(folders, func(r rune) bool { return r == '+' }) {
		f.uid++
		p := Placement{Folder: f.folders[name].ID, UID: f.uid, Flags: flags}
		m.Placements, m.Missing = append(m.Placements, p), time.Time{}
		m.Settled = m.Settled || f.folders[name].Role.Announces()
		change.Added = append(change.Added, Arrival{p, m})
	}
	f.commit(&change)
}

// state describes the conversation of a message, in which it is counted itself.
func (f *filer) state(m *Message) string {
	c, err := f.store.Conversation(f.t.Context(), &m.Message)
	succeed(f.t, err)
	if !c.Unsent {
		c.Messages++
	}
	text := fmt.Sprintf("%d/%d/%d", c.Messages, c.Drafts, c.SendLater)
	for i, set := range []bool{c.Archived, c.Junked, c.Trashed, c.Flagged} {
		if set {
			text += " " + []string{"archived", "junked", "trashed", "flagged"}[i]
		}
	}
	return text
}

func TestAConversationIsWhereItsMessagesAre(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		// The numbers are those of messages, drafts and mail to be sent later.
		for thread, want := range map[string]string{
			"Inbox":                             "1/0/0",
			"Sent":                              "1/0/0",
			"Sent+All":                          "1/0/0",
			"Inbox+All Trash Archive":           "3/0/0",
			"Archive Sent":                      "2/0/0 archived",
			"All Sent+All":                      "2/0/0 archived",
			"Work Trash":                        "2/0/0 archived",
			"Trash Sent Trash":                  "3/0/0 trashed",
			"Junk Trash":                        "2/0/0 junked",
			"Drafts":                            "0/1/0",
			"Drafts+Sent":                       "1/0/0",
			"Inbox Drafts+All Outbox Scheduled": "1/1/2",
		} {
			f := newFiler(t, s, thread)
			var last *Message
			for folders := range strings.FieldsSeq(thread) {
				last = f.add(folders)
			}
			wantSame(t, thread, f.state(last), want)
		}
	})
}

func TestALongConversationFollowsMovesFlagsAndDeletions(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		f := newFiler(t, s, "work")
		first, draft := f.add("Inbox"), f.add("Drafts")
		var last *Message
		for range 5 * savedEvery {
			last = f.add("Archive")
		}
		wantSame(t, "at first", f.state(last), "81/1/0")
		wantSame(t, "seen from the first message", f.state(first), "1/1/0")

		stored := rowsOf(t, s, "conversations")
		f.put(first, "Inbox", `\Seen`)
		if left := rowsOf(t, s, "conversations"); left != stored || stored == 0 {
			t.Errorf("%d of %d totals are left after a message was read", left, stored)
		}
		f.put(first, "Inbox", `\Flagged \Seen`)
		wantSame(t, "flagged", f.state(last), "81/1/0 flagged")
		f.put(first, "Inbox", `\Seen`)
		wantSame(t, "unflagged", f.state(last), "81/1/0")
		f.put(first, "Archive", "")
		wantSame(t, "archived", f.state(last), "81/1/0 archived")
		f.put(draft, "Scheduled", "")
		wantSame(t, "scheduled", f.state(last), "81/0/1 archived")
		f.put(draft, "", "")
		wantSame(t, "discarded", f.state(last), "81/0/0 archived")
		f.put(draft, "Sent", "")
		wantSame(t, "sent", f.state(last), "82/0/0 archived")

		f.folders["Archive"].Role = event.Trash
		f.commit(&Change{Folders: []*Folder{f.folders["Archive"]}})
		wantSame(t, "after a folder changed its role", f.state(last), "82/0/0 trashed")
		f.put(first, "", "")
		first.Deleted = time.Now()
		f.commit(&Change{Messages: []*Message{first}})
		wantSame(t, "deleted", f.state(last), "81/0/0 trashed")
	})
}
