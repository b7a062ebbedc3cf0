package imapwatch_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// filler begins the subject of older mail that only fills a window.
const filler = "filler "

// eventModel follows what really happens to a mailbox. It knows of each event
// whether it is true, and at a checkpoint which ones are owed.
type eventModel struct {
	server   *provider.Server
	trace    *tracer
	withText bool
	// emptyFoldersReset is set if a folder that is emptied gets a new UIDVALIDITY.
	emptyFoldersReset bool

	mu       sync.Mutex
	folders  []*simFolder
	byName   map[string]*simFolder // former names too
	messages []*simMessage
	ids      map[string]*simMessage
	// indexed is set from the first checkpoint. Before it, older mail may move unseen.
	indexed bool
	wrong   error
}

type simFolder struct {
	name string
	role event.Role
	// resets is how many folder.reset events would be true.
	resets int
	// loose is set if its UIDs have changed with no new UIDVALIDITY to say so. Its
	// mail may then seem to leave and to come back.
	loose bool
	// settled is set if it has had its name since the last checkpoint.
	gone, faulty, settled, unlistable bool
}

func (f *simFolder) isInbox() bool { return f.name == "INBOX" }
func (f *simFolder) isOwn() bool   { return f.role == "" && !f.isInbox() }

// isView reports whether only the server puts mail there.
func (f *simFolder) isView() bool {
	return f.role == event.All || f.role == event.Flagged || f.role == event.Important
}

type simMessage struct {
	// name is its subject, unless it is a twin. A twin is known by the name of its file.
	name string
	twin string
	// delivered is when it came.
	delivered time.Time
	// action is what the watcher has been asked to do to it, or nil.
	action   *simAction
	hasFile  bool
	raw      []byte
	onServer *provider.Message
	flags    []string
	// copies is how often it has been delivered again.
	copies int

	// in is where it is, and was where it was at the last checkpoint.
	in, was map[*simFolder]bool
	// entries and exits count its true moves, and added and removed the events since the checkpoint.
	entries, exits, allAdded, allRemoved, added, removed map[*simFolder]int
	// spent: it was older mail outside Junk and Drafts, and so can never be new.
	wasOlder, spent, reflagged bool
	// shown: it has been where mail is new; optional: whether it is new depends on
	// where it was first seen; seen: it has been seen.
	shown, optional, seen bool
	created, deleted      int
	id                    string
}

func newEventModel(server *provider.Server, trace *tracer, folders []provider.Folder, withText bool) *eventModel {
	model := &eventModel{server: server, trace: trace, withText: withText, byName: map[string]*simFolder{}, ids: map[string]*simMessage{}}
	for _, f := range folders {
		if f.Attributes != `\Noselect` {
			model.addFolder(f)
		}
	}
	return model
}

func (model *eventModel) addFolder(listed provider.Folder) {
	role, _ := event.ParseRole(listed.Attributes)
	f := &simFolder{name: listed.Name, role: role, unlistable: listed.Name == "INBOX"}
	model.folders, model.byName[f.name] = append(model.folders, f), f
}

func (model *eventModel) inbox() *simFolder { return model.byName["INBOX"] }

// folder returns the folder that has or had a name, or nil. It takes the lock.
func (model *eventModel) folder(name string) *simFolder {
	model.mu.Lock()
	defer model.mu.Unlock()
	return model.byName[name]
}

// message returns the message that has a name, or nil.
func (model *eventModel) message(name string) *simMessage {
	i := slices.IndexFunc(model.messages, func(m *simMessage) bool { return m.name == name })
	if i < 0 {
		return nil
	}
	return model.messages[i]
}

func (model *eventModel) realFolders() []*simFolder {
	return slices.DeleteFunc(slices.Clone(model.folders), func(f *simFolder) bool { return f.gone || f.isView() })
}

func (m *simMessage) realFolders() []*simFolder {
	folders := slices.SortedFunc(maps.Keys(m.in), func(a, b *simFolder) int { return strings.Compare(a.name, b.name) })
	return slices.DeleteFunc(folders, (*simFolder).isView)
}

// isShown reports whether it is where mail is new. Alone in All Mail, it is archived.
func (m *simMessage) isShown() bool {
	real := m.realFolders()
	return len(real) == 0 && len(m.in) > 0 || slices.ContainsFunc(real, func(f *simFolder) bool { return f.role.Announces() })
}

// markOlder makes it mail that was there at the start.
func (m *simMessage) markOlder() {
	m.wasOlder, m.spent, m.entries = true, m.shown || m.optional, map[*simFolder]int{}
}

// change runs something that changes the server, and notes what moved.
func (model *eventModel) change(do func()) {
	model.mu.Lock()
	defer model.mu.Unlock()
	do()
	model.noteMoves()
}

func (model *eventModel) noteMoves() {
	for _, m := range model.messages {
		if m.entries == nil {
			m.entries, m.exits, m.allAdded, m.allRemoved = map[*simFolder]int{}, map[*simFolder]int{}, map[*simFolder]int{}, map[*simFolder]int{}
			m.added, m.removed = map[*simFolder]int{}, map[*simFolder]int{}
		}
		now := map[*simFolder]bool{}
		for _, name := range model.server.Folders(m.onServer) {
			f := model.byName[name]
			now[f] = true
			if !m.in[f] {
				m.entries[f]++
			}
			m.optional = m.optional || f.role == event.Trash
		}
		for f := range m.in {
			if !now[f] {
				m.exits[f]++
				if model.emptyFoldersReset {
					f.resets++
				}
			}
		}
		m.in = now
		m.shown = m.shown || m.isShown()
		// Older mail that is first seen in Junk or Drafts is new when it is rescued.
		hidden := slices.ContainsFunc(m.realFolders(), func(f *simFolder) bool { return !f.role.Announces() && m.entries[f] > 0 })
		if m.spent && !model.indexed && hidden {
			m.spent, m.optional = false, true
		}
	}
}

// rename allows the folder's mail to be reported as moved, where the rename cannot be proved.
func (model *eventModel) rename(f *simFolder, name string) {
	f.name, f.settled, model.byName[name] = name, false, f
	for _, m := range model.messages {
		if m.in[f] {
			m.exits[f]++
			m.entries[f]++
		}
	}
}

func (model *eventModel) renumber(f *simFolder, times int, loose bool) {
	f.resets, f.loose = f.resets+times, f.loose || loose
}

func (model *eventModel) timesCreated(m *simMessage) int {
	model.mu.Lock()
	defer model.mu.Unlock()
	return m.created
}

// observe judges an event as it is stored.
func (model *eventModel) observe(e event.Event) {
	model.mu.Lock()
	defer model.mu.Unlock()
	line := lines([]event.Event{e})[0]
	model.trace.printf("event %s", line)
	if why := model.objection(e); why != "" && model.wrong == nil {
		model.wrong = fmt.Errorf("%s: %s", line, why)
	}
}

func (model *eventModel) objection(e event.Event) string {
	var f *simFolder
	if e.Folder != nil {
		f = model.byName[e.Folder.Name]
	}
	switch e.Type {
	case event.FolderReset:
		f.resets--
		return unless(f.resets >= 0, "it was not renumbered")
	case event.FolderDeleted:
		return unless(f.gone || f.name != e.Folder.Name, "it is there")
	case event.FolderCreated:
		return unless(f.isOwn() && f.name != "Work", "it was there from the start")
	}
	i := slices.IndexFunc(model.messages, func(m *simMessage) bool { return m.name == nameOf(e.Message) })
	if i < 0 {
		return "nothing has happened to such a message"
	}
	m := model.messages[i]
	m.seen = true
	if other := model.ids[e.Message.ID]; other != nil && other != m {
		return "it has the id of " + other.name
	} else if m.copies > 0 && e.Type == event.MessageCreated && other != nil {
		return "it has the id of its twin"
	}
	model.ids[e.Message.ID], m.id = m, cmp.Or(m.id, e.Message.ID)
	if m.id != e.Message.ID && m.copies == 0 {
		return "it has a second id"
	}
	switch e.Type {
	case event.MessageCreated:
		m.created++
		return cmp.Or(unless(m.created <= 1+m.copies && !m.spent, "it is not new"), unless(m.shown, "it has never been where mail is new"),
			unless(model.isWhole(m, e.Message), "it is not whole"))
	case event.MessageDeleted:
		m.deleted++
		return unless(m.deleted == 1 && len(m.in) == 0, "it is not deleted")
	case event.MessageUpdated:
		return unless(m.reflagged, "its flags are as they were")
	case event.JobSuccessful, event.JobFailed:
		return m.action.objectionToReport(e)
	case event.FolderAdded:
		m.added[f]++
		m.allAdded[f]++
		return cmp.Or(unless(m.allAdded[f] <= m.entries[f]+m.copies || f.loose, "it did not enter"), unless(model.isWhole(m, e.Message), "it is not whole"))
	case event.FolderRemoved:
		m.removed[f]++
		m.allRemoved[f]++
		return unless(m.allRemoved[f] <= m.exits[f] || f.loose, "it did not leave")
	}
	return "no such event is expected"
}

func nameOf(m *event.Message) string {
	if m.Subject == twinSubject && len(m.Files) == 1 {
		return strings.TrimRight(strings.TrimSuffix(m.Files[0].Name, ".csv"), "_")
	}
	return m.Subject
}

func unless(holds bool, objection string) string {
	if holds {
		return ""
	}
	return objection
}

func (model *eventModel) isWhole(m *simMessage, told *event.Message) bool {
	hasText := len(told.Bodies) == 1 && strings.TrimRight(told.Bodies[0].Content, "_") == "Text of "+m.name
	return !told.Truncated && len(told.From) == 1 && (len(told.Files) == 1) == m.hasFile && hasText == model.withText
}

// falsehood returns the first event that was not true.
func (model *eventModel) falsehood() error {
	model.mu.Lock()
	defer model.mu.Unlock()
	return model.wrong
}

// owed returns an event that is due and has not come.
func (model *eventModel) owed() error {
	model.mu.Lock()
	defer model.mu.Unlock()
	for _, m := range model.messages {
		unseenOlder := m.wasOlder && !model.indexed
		switch {
		case m.isShown() && !m.spent && !m.optional && !unseenOlder && m.created <= m.copies:
			return fmt.Errorf("%s is not announced", m.name)
		case m.seen && len(m.in) == 0 && m.deleted == 0:
			return fmt.Errorf("%s is not reported deleted", m.name)
		}
		for _, f := range model.folders {
			switch {
			case unseenOlder || f.isView() || f.loose:
			case m.in[f] && !m.was[f] && m.added[f] == 0:
				return fmt.Errorf("%s is not reported to have entered %s", m.name, f.name)
			case !m.in[f] && m.was[f] && m.removed[f] == 0:
				return fmt.Errorf("%s is not reported to have left %s", m.name, f.name)
			}
		}
	}
	return nil
}

// checkpoint notes that the watcher has seen everything as it now is.
func (model *eventModel) checkpoint() {
	model.mu.Lock()
	defer model.mu.Unlock()
	for _, m := range model.messages {
		m.was, m.seen = m.in, m.seen || len(m.in) > 0
		m.optional = m.optional || m.wasOlder && !model.indexed && len(m.exits)+len(m.entries) > 0
		clear(m.added)
		clear(m.removed)
	}
	for _, f := range model.folders {
		f.settled = true
	}
	model.indexed = true
}
