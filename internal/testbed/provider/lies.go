package provider

import (
	"bytes"
	"fmt"
	"slices"
	"time"
)

// Lies are the ways in which real servers have been seen to misinform. The zero
// value tells the truth.
type Lies struct {
	// NoUIDNext leaves it out of EXAMINE, and NoUIDNextInStatus out of STATUS.
	NoUIDNext, NoUIDNextInStatus bool `json:",omitzero"`
	// UIDNextOffset is added to UIDNEXT, which stays above zero.
	UIDNextOffset int `json:",omitzero"`
	// NoUIDValidity leaves it out of EXAMINE.
	NoUIDValidity bool `json:",omitzero"`
	// EmptyValidityDrifts gives an empty folder a new UIDVALIDITY whenever it is asked for.
	EmptyValidityDrifts bool `json:",omitzero"`
	// CountOffset is added to the EXISTS of EXAMINE, unless that is zero.
	CountOffset int `json:",omitzero"`

	// StatusLag is how long an answer to STATUS is given again.
	StatusLag time.Duration `json:",omitzero"`
	// AccountModSeq gives every folder the account's highest mod-sequence.
	AccountModSeq bool `json:",omitzero"`
	// Silent sends no notices.
	Silent bool `json:",omitzero"`
	// WrongSearch answers with sequence numbers where UIDs are due.
	WrongSearch bool `json:",omitzero"`

	// RevisedSizes gives a message another size under each UID.
	RevisedSizes bool `json:",omitzero"`
	// AddedField, if set, is put before each header, with another value under each UID.
	AddedField string `json:",omitzero"`
	// Clock is added to received times. NoReceived leaves them out, and
	// RevisedReceived gives the time at which the message entered its folder.
	Clock                       time.Duration `json:",omitzero"`
	NoReceived, RevisedReceived bool          `json:",omitzero"`
	// FlatStructure describes every message as plain text, whose other parts are
	// empty. BrokenStructure gives one that cannot be parsed.
	FlatStructure, BrokenStructure bool `json:",omitzero"`
	// ShortParts gives only the start of a part that is asked for alone.
	ShortParts bool `json:",omitzero"`

	// NoFetch, if set, is the whole answer to every FETCH by UID.
	NoFetch string `json:",omitzero"`
}

// SetLies replaces the server's lies.
func (s *Server) SetLies(lies Lies) { s.change(func() { s.personality.Lies = lies }) }

// Fault is how the server fails to give one message.
type Fault int

// The faults.
const (
	Sound Fault = iota
	// Refused answers NO for it, and Omitted OK. Others in the command are given.
	Refused
	Omitted
	// Spoiling makes the whole command fail, with nothing given.
	Spoiling
	// Blank gives every section empty, and BlankText all but the header.
	Blank
	BlankText
	// Poison ends the connection of whoever asks for its content, and PoisonText for its text.
	Poison
	PoisonText
	// CutShort gives its header, and only the first bytes after that.
	CutShort
)

// SetFault sets how a message fails.
func (s *Server) SetFault(m *Message, fault Fault) { s.change(func() { m.fault = fault }) }

// FolderFault is how the server fails to give one folder.
type FolderFault int

// The faults of a folder.
const (
	SoundFolder FolderFault = iota
	// Locked refuses STATUS and EXAMINE, and Fatal ends the connection on them.
	Locked
	Fatal
	// Unlisted is left out of LIST, but opens.
	Unlisted
	// Unstable is renumbered whenever it is opened.
	Unstable
)

// SetFolderFault sets how a folder fails.
func (s *Server) SetFolderFault(name string, fault FolderFault) {
	s.change(func() { s.folder(name).fault = fault })
}

// Renumber gives a folder's messages the UIDs from 1 on, under a new UIDVALIDITY.
func (s *Server) Renumber(name string) { s.change(func() { s.renumber(s.folder(name), nil) }) }

// Rewind is Renumber under the same UIDVALIDITY, as after a restore, and ends every session.
func (s *Server) Rewind(name string) {
	s.change(func() {
		f := s.folder(name)
		validity := f.validity
		s.renumber(f, nil)
		f.validity = validity
		for c := range s.sessions {
			c.hangUp("Restarting")
		}
	})
}

// Rebuild renumbers every folder, ends every session and gives the messages their ids
// anew, from the first, as Apache James does. keepValidity hides that it has happened.
func (s *Server) Rebuild(keepValidity bool) {
	s.change(func() {
		s.idsInUse = 0
		numbered := map[*Message]bool{}
		for _, f := range s.folders {
			validity := f.validity
			s.renumber(f, nil)
			if keepValidity {
				f.validity = validity
			}
			for _, e := range f.entries {
				if !numbered[e.message] {
					numbered[e.message], e.message.ID = true, s.newID()
				}
			}
		}
		for c := range s.sessions {
			c.hangUp("Restarting")
		}
	})
}

func (s *Server) renumber(f *folder, asker *session) {
	for i := range f.entries {
		f.entries[i].uid = uint32(i + 1)
	}
	f.lastUID, f.validity, f.modSeq = uint32(len(f.entries)), s.next(), s.next()
	for c := range s.sessions {
		if c.open == f && c != asker {
			c.hangUp("The folder was renumbered")
		}
	}
}

// Deafen stops the notices of other folders, until a session repeats NOTIFY.
func (s *Server) Deafen() { s.eachSession(func(c *session) { c.deaf = true }) }

// counts are the numbers that STATUS and EXAMINE give of a folder.
type counts struct {
	messages, unseen, uidNext, validity, modSeq uint64
}

func (s *Server) counts(f *folder) counts {
	lies, shown := s.personality.Lies, s.shown(f)
	if lies.EmptyValidityDrifts && len(shown) == 0 {
		f.validity = s.next()
	}
	n := counts{uint64(len(shown)), 0, uint64(max(int(f.lastUID)+1+lies.UIDNextOffset, 1)), f.validity, f.modSeq}
	for _, e := range shown {
		if !slices.Contains(e.message.flags, `\Seen`) {
			n.unseen++
		}
	}
	for _, other := range s.folders {
		if lies.AccountModSeq {
			n.modSeq = max(n.modSeq, other.modSeq)
		}
	}
	return n
}

func (s *Server) laggingCounts(f *folder) counts {
	if time.Since(f.countedAt) >= s.personality.StatusLag {
		f.counted, f.countedAt = s.counts(f), time.Now()
	}
	return f.counted
}

// source returns a message as the server gives it in the open folder.
func (c *session) source(e entry) []byte {
	if field := c.server.personality.AddedField; field != "" {
		return append(fmt.Appendf(nil, "%s: %d\r\n", field, uint64(e.uid)*c.open.validity), e.message.raw...)
	}
	return e.message.raw
}

func (c *session) size(e entry) int {
	if c.server.personality.RevisedSizes {
		return len(c.source(e)) + int(uint64(e.uid)+c.open.validity)%97
	}
	return len(c.source(e))
}

func (c *session) received(e entry) time.Time {
	lies := c.server.personality.Lies
	if lies.RevisedReceived {
		return e.entered.Add(lies.Clock)
	}
	return e.message.received.Add(lies.Clock)
}

// flattened returns a message without the header that makes it a multipart.
func flattened(raw []byte) []byte {
	_, body, _ := bytes.Cut(raw, []byte("\r\n\r\n"))
	return append([]byte("Subject: flat\r\n\r\n"), body...)
}

// cutShort returns a message up to the third byte of its first text.
func cutShort(raw []byte) []byte {
	header, body, _ := bytes.Cut(raw, []byte("\r\n\r\n"))
	end := len(header) + len("\r\n\r\n") + 3
	if partHeader, _, found := bytes.Cut(body, []byte("\r\n\r\n")); found && bytes.HasPrefix(body, []byte("--")) {
		end += len(partHeader) + len("\r\n\r\n")
	}
	return raw[:min(end, len(raw))]
}
