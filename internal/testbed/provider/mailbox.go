package provider

import (
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/internal/testbed/internal/wire"
)

// Message is a message in the account, in however many folders.
type Message struct {
	ID uint64 // its X-GM-MSGID; its EMAILID is "M" and this in decimal

	thread    uint64
	raw       []byte
	structure string // once it has been asked for
	received  time.Time
	flags     []string
	modSeq    uint64
	fault     Fault
}

type folder struct {
	Folder
	spelt            string // the name on the wire, quoted
	entries          []entry
	lastUID          uint32
	validity, modSeq uint64
	fault            FolderFault
	// deleted has the messages that are marked as deleted here. Their other flags are the same everywhere.
	deleted map[*Message]bool
	// counted is the answer that STATUS repeats while it lags.
	counted   counts
	countedAt time.Time
}

type entry struct {
	uid     uint32
	message *Message
	entered time.Time
}

func (f *folder) is(attribute string) bool {
	return slices.Contains(strings.Fields(f.Attributes), attribute)
}

func (f *folder) isBin() bool { return f.is(`\Junk`) || f.is(`\Trash`) }

func (f *folder) index(m *Message) int {
	return slices.IndexFunc(f.entries, func(e entry) bool { return e.message == m })
}

// Create makes a folder, or on Gmail a label.
func (s *Server) Create(name string, attributes ...string) {
	s.change(func() { s.create(name, attributes...) })
}

func (s *Server) create(name string, attributes ...string) {
	f := &folder{Folder: Folder{name, strings.Join(attributes, " ")}, spelt: wire.Folder(name), validity: s.next(), modSeq: s.next()}
	f.deleted = map[*Message]bool{}
	s.folders = append(s.folders, f)
}

// Delete removes a folder. On Gmail its messages stay in GmailAll.
func (s *Server) Delete(name string) {
	s.change(func() {
		gone := s.folder(name)
		for _, e := range slices.Clone(gone.entries) {
			s.take(gone, e.message)
		}
		for c := range s.sessions {
			if c.open == gone {
				c.hangUp("The folder was deleted")
			}
		}
		s.folders = slices.DeleteFunc(s.folders, func(f *folder) bool { return f == gone })
	})
}

// Rename gives a folder another name.
func (s *Server) Rename(from, to string) {
	s.change(func() {
		f := s.folder(from)
		f.Name, f.spelt = to, wire.Folder(to)
	})
}

// Add stores a new message that arrived now. On Gmail it may be given further labels.
func (s *Server) Add(name string, raw []byte, labels ...string) *Message {
	return s.AddAt(name, raw, time.Now(), labels...)
}

// AddAt is Add for a message that arrived at another time.
func (s *Server) AddAt(name string, raw []byte, received time.Time, labels ...string) *Message {
	return s.add(&Message{raw: raw, received: received}, name, labels...)
}

// AddReply stores a new message in the same X-GM-THRID as parent.
func (s *Server) AddReply(name string, raw []byte, parent *Message) *Message {
	return s.add(&Message{raw: raw, received: time.Now(), thread: parent.thread}, name)
}

// AddFaulty stores a message that is listed, but fails so.
func (s *Server) AddFaulty(name string, raw []byte, fault Fault) *Message {
	return s.add(&Message{raw: raw, received: time.Now(), fault: fault}, name)
}

// Copy puts a message in one more folder. On Gmail that adds a label.
func (s *Server) Copy(m *Message, to string) { s.change(func() { s.copy(s.folder(to), m) }) }

// Move takes a message from one folder to another in one step.
func (s *Server) Move(m *Message, from, to string) {
	s.change(func() {
		s.copy(s.folder(to), m)
		if source := s.folder(from); !source.is(`\All`) {
			s.take(source, m)
		}
	})
}

// Remove takes a message out of one folder. On Gmail that removes a label, and from INBOX it archives.
func (s *Server) Remove(m *Message, from string) { s.change(func() { s.take(s.folder(from), m) }) }

// Erase takes a message out of every folder.
func (s *Server) Erase(m *Message) {
	s.change(func() {
		for _, f := range s.folders {
			s.take(f, m)
		}
	})
}

// SetFlags replaces a message's flags, in all its folders.
func (s *Server) SetFlags(m *Message, flags ...string) {
	s.change(func() {
		m.flags = flags
		s.touch(m)
	})
}

// UID returns a message's UID in a folder, or 0 if it is not there.
func (s *Server) UID(m *Message, name string) uint32 {
	s.mu.Lock()
	defer s.mu.Unlock()
	f := s.folder(name)
	if i := f.index(m); i >= 0 {
		return f.entries[i].uid
	}
	return 0
}

// Folders returns the names of the folders that hold a message.
func (s *Server) Folders(m *Message) (names []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.folders {
		if f.index(m) >= 0 {
			names = append(names, f.Name)
		}
	}
	return names
}

// Flags returns a message's flags, and the folders in which it is marked as deleted.
func (s *Server) Flags(m *Message) (flags, deletedIn []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, f := range s.folders {
		if f.deleted[m] {
			deletedIn = append(deletedIn, f.Name)
		}
	}
	return slices.Clone(m.flags), deletedIn
}

// Has reports whether there is a folder of that name.
func (s *Server) Has(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.folders, func(f *folder) bool { return f.Name == name })
}

// fillView makes AllMail, if there is one, show what the other folders hold.
func (s *Server) fillView() {
	i := slices.IndexFunc(s.folders, func(f *folder) bool { return f.Name == AllMail })
	if i < 0 {
		return
	}
	view := s.folders[i]
	for _, e := range slices.Clone(view.entries) {
		if !slices.ContainsFunc(s.folders, func(f *folder) bool { return f != view && f.index(e.message) >= 0 }) {
			s.take(view, e.message)
		}
	}
	for _, f := range s.folders {
		for _, e := range f.entries {
			s.put(view, e.message)
		}
	}
}

func (s *Server) next() uint64 {
	s.counter++
	return s.counter
}

// newID returns an id for a message. After a Rebuild, the earlier ones are given out again.
func (s *Server) newID() uint64 {
	const gmailSized = 1 << 60 // Such ids do not survive a float64.
	if s.idsInUse == len(s.ids) {
		s.ids = append(s.ids, gmailSized+s.next())
	}
	s.idsInUse++
	return s.ids[s.idsInUse-1]
}

func (s *Server) folder(name string) *folder {
	i := slices.IndexFunc(s.folders, func(f *folder) bool { return f.Name == name })
	if i < 0 {
		s.t.Fatalf("the provider has no folder %q", name)
	}
	return s.folders[i]
}

func (s *Server) add(m *Message, name string, labels ...string) *Message {
	s.change(func() {
		m.ID = s.newID()
		if m.thread == 0 {
			m.thread = m.ID
		}
		f := s.folder(name)
		if f.is(`\Drafts`) {
			m.flags = []string{`\Draft`}
		}
		s.copy(f, m)
		for _, label := range labels {
			s.copy(s.folder(label), m)
		}
		for _, f := range s.folders {
			if i := f.index(m); i >= 0 {
				f.entries[i].entered = m.received
			}
		}
	})
	return m
}

// copy keeps Gmail's rules about All Mail, Spam and Trash.
func (s *Server) copy(to *folder, m *Message) {
	s.put(to, m)
	if !s.personality.hasLabels() {
		return
	}
	for _, f := range s.folders {
		switch {
		case f == to:
		case to.isBin() || f.isBin():
			s.take(f, m)
		case f.is(`\All`):
			s.put(f, m)
		}
	}
}

func (s *Server) put(f *folder, m *Message) {
	if f.index(m) < 0 {
		f.lastUID++
		f.entries = append(f.entries, entry{f.lastUID, m, time.Now()})
		s.touch(m)
	}
}

func (s *Server) take(f *folder, m *Message) {
	if i := f.index(m); i >= 0 {
		s.touch(m)
		f.entries = slices.Delete(f.entries, i, i+1)
		delete(f.deleted, m)
	}
}

// touch raises the mod-sequence of a message and of the folders that hold it.
func (s *Server) touch(m *Message) {
	m.modSeq = s.next()
	for _, f := range s.folders {
		if f.index(m) >= 0 {
			f.modSeq = m.modSeq
		}
	}
}

// shown returns the entries that clients can see.
func (s *Server) shown(f *folder) []entry {
	if window := s.personality.Window; window > 0 && len(f.entries) > window {
		return f.entries[len(f.entries)-window:]
	}
	return f.entries
}
