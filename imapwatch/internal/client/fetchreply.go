package client

import (
	"bytes"
	"slices"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// A server may spread one message's items over several FETCH responses, and mix unsolicited
// flag updates among them. This file merges the responses into messages.

const (
	// maxPartial is the most messages that may wait for the rest of their items.
	maxPartial = 256
	// contentItems are the items that no server sends unasked.
	contentItems = wire.HasDate | wire.HasSize | wire.HasStructure | wire.HasHeader | wire.HasSection
)

// partialMessage is a message for which some of the wanted items have not come yet.
type partialMessage struct {
	wire.Fetched
	seq  uint32 // its sequence number, or 0 once it is expunged
	size int
}

// collect is the command's wire.Handler. A message that is complete in one response, which
// is the usual case, is reported straight from the read buffer without a copy.
func (f *fetch) collect(r *wire.Response) bool {
	if r.Kind != wire.Fetch {
		f.observe(r)
		return false
	}
	m := &f.current
	*m = wire.Fetched{Bodies: m.Bodies[:0]}
	m.Truncated = r.Truncated
	f.oversized = f.oversized || r.Truncated
	m.Parse(r.Data)
	if m.UID != 0 && !f.awaits(m.UID) {
		return false
	}
	i := slices.IndexFunc(f.partial, func(p *partialMessage) bool {
		if p.UID != 0 && m.UID != 0 {
			return p.UID == m.UID
		}
		return p.seq == r.Number
	})
	if i < 0 && f.complete(m) {
		f.report(m)
		return true
	}
	return f.merge(i, r)
}

// observe notes response codes, and renumbers the partial messages after an EXPUNGE.
func (f *fetch) observe(r *wire.Response) {
	f.limited = f.limited || r.Code == "MESSAGELIMIT"
	f.expunged = f.expunged || r.Code == "EXPUNGEISSUED"
	if r.Kind != wire.Expunge {
		return
	}
	for _, p := range f.partial {
		if p.seq == r.Number {
			p.seq = 0
		} else if p.seq > r.Number {
			p.seq--
		}
	}
}

// merge adds r to partial message i, or to a new one if i is negative, and reports whether r
// is part of the reply. When content was asked for, a response with only flags is merged
// too, but is also left to raise a notice, because it may be an unsolicited update.
func (f *fetch) merge(i int, r *wire.Response) bool {
	if i < 0 {
		i = len(f.partial)
		f.partial = append(f.partial, &partialMessage{seq: r.Number})
	}
	p := f.partial[i]
	had, bodies := p.Has, len(p.Bodies)
	p.Parse(bytes.Clone(r.Data))
	p.Truncated = p.Truncated || r.Truncated
	p.size += len(r.Data)
	f.partialSize += len(r.Data)

	added := p.Has &^ had & f.wanted
	addedSection := len(p.Bodies) > bodies && bodies <= len(f.Sections)
	wantsContent := f.wanted&contentItems != 0
	reply := added&contentItems != 0 || addedSection || !wantsContent && added != 0 && p.UID != 0
	if f.complete(&p.Fetched) {
		f.flush(i)
	}
	for len(f.partial) > maxPartial || f.partialSize > wire.MaxResponse {
		f.flush(0)
	}
	return reply
}

// flush removes partial message i, and reports it with the items that it has. It is dropped
// if it has none of the wanted content, since then only an unsolicited update has come for it.
func (f *fetch) flush(i int) {
	p := f.partial[i]
	f.partial = slices.Delete(f.partial, i, i+1)
	f.partialSize -= p.size
	essential := f.wanted & contentItems
	if essential == 0 {
		essential = wire.HasFlags
	}
	if p.Has&essential != 0 && f.awaits(p.UID) {
		f.report(&p.Fetched)
	}
}

// awaits reports whether uid was asked for and has not been reported yet.
func (f *fetch) awaits(uid uint32) bool {
	return f.requested(uid) && f.reported[uid/64]&(1<<(uid%64)) == 0
}

func (f *fetch) complete(m *wire.Fetched) bool {
	return m.UID != 0 && m.Has&f.wanted == f.wanted &&
		!slices.ContainsFunc(f.Sections, func(name string) bool { return findSection(m, name) == nil })
}

func (f *fetch) report(m *wire.Fetched) {
	f.reported[m.UID/64] |= 1 << (m.UID % 64)
	if len(f.Sections) > 0 {
		m.Sections = make(map[string][]byte, len(f.Sections))
	}
	for _, name := range f.Sections {
		s := findSection(m, name)
		if s == nil || s.Data == nil || s.Origin > f.offset {
			continue
		}
		// A server that ignores the range sends the section from its start.
		data := s.Data[min(f.offset-s.Origin, int64(len(s.Data))):]
		if f.SectionLimit > 0 {
			data = data[:min(len(data), f.SectionLimit)]
		}
		m.Sections[name] = data
	}
	f.each(&m.Message)
}

func findSection(m *wire.Fetched, name string) *wire.Section {
	for i := range m.Bodies {
		if bytes.EqualFold(m.Bodies[i].Name, []byte(name)) {
			return &m.Bodies[i]
		}
	}
	return nil
}
