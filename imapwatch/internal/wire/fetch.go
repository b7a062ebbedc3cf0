package wire

import (
	"bytes"
	"math"
	"strings"
	"time"

	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	maxListed   = 1024 // flags, labels or sections of one message
	maxWordSize = 1024 // bytes of a flag, label or id
)

// Message is what the server says of one message.
type Message struct {
	UID uint32
	// Flags leaves out \Recent, which belongs to a session and not to the message.
	Flags []string
	// Received is in UTC, and zero if malformed.
	Received time.Time
	Size     int64
	// Header is nil if the server gave none.
	Header []byte
	// Structure is nil if missing or malformed.
	Structure *mailread.Part
	// Sections holds the body sections that the server gave, under the names used in the request.
	Sections             map[string][]byte
	GmailID, GmailThread uint64
	Labels               []string
	EmailID              string
	// Truncated says that part of the response was dropped because it exceeded a limit.
	Truncated bool
}

// Item is a set of FETCH items.
type Item uint16

// The items.
const (
	HasUID Item = 1 << iota
	HasFlags
	HasDate
	HasSize
	HasStructure
	HasHeader
	HasSection
	HasGmailID
	HasGmailThread
	HasLabels
	HasEmailID
	hasIgnored
)

// Section is the value of a BODY[...] item.
type Section struct {
	Name []byte
	// Origin is the offset of Data in the section.
	Origin int64
	// Data is nil for NIL.
	Data []byte
}

// Fetched collects the FETCH responses for one message.
type Fetched struct {
	Message
	// Has says which items the responses contained, even if their values were malformed.
	Has    Item
	Bodies []Section
}

// Parse adds the items in the Data of a FETCH response. It keeps slices of data.
func (f *Fetched) Parse(data []byte) {
	s := scanner{rest: data}
	s.accept('(')
	for !s.atEnd() {
		if s.accept(')') {
			continue
		}
		if s.peek() == '(' {
			s.skip()
			continue
		}
		name := s.itemName()
		item := itemOf(name)
		f.read(&s, item, name)
		f.Has |= item
	}
}

func (f *Fetched) read(s *scanner, item Item, name []byte) {
	switch item {
	case HasUID:
		// Only the first UID counts, because a later one may be text from a broken BODYSTRUCTURE.
		uid := toNumber32(s.text())
		if f.UID == 0 {
			f.UID = uid
		}
	case HasFlags:
		f.Flags = f.readList(s, flagName)
	case HasLabels:
		f.Labels = f.readList(s, func(label []byte) string { return DecodeName(string(label)) })
	case HasDate:
		f.Received = parseDate(s.text())
	case HasSize:
		f.Size = int64(toNumber(s.text()) & math.MaxInt64)
	case HasGmailID:
		f.GmailID = toNumber(s.text())
	case HasGmailThread:
		f.GmailThread = toNumber(s.text())
	case HasEmailID:
		if ids := f.readList(s, DecodeText); len(ids) > 0 {
			f.EmailID = ids[0]
		}
	case HasStructure:
		f.readStructure(s)
	case HasSection:
		f.readSection(s, name)
	default:
		s.skip()
	}
}

// itemName reads a name such as UID or BODY[HEADER.FIELDS (To)]<0>.
func (s *scanner) itemName() []byte {
	inside := false
	for i, c := range s.rest {
		switch {
		case c == '[' || c == ']':
			inside = c == '['
		case i > 0 && (c == '\r' || !inside && (c == ' ' || c == '(' || c == ')' || c == '{' || c == '"')):
			return s.advance(i)
		}
	}
	return s.advance(len(s.rest))
}

func itemOf(name []byte) Item {
	var buf [16]byte
	word := lower(buf[:0], name[:min(len(name), len(buf))])
	switch string(word) {
	case "uid":
		return HasUID
	case "flags":
		return HasFlags
	case "internaldate":
		return HasDate
	case "rfc822.size":
		return HasSize
	case "bodystructure":
		return HasStructure
	case "x-gm-msgid":
		return HasGmailID
	case "x-gm-thrid":
		return HasGmailThread
	case "x-gm-labels":
		return HasLabels
	case "emailid":
		return HasEmailID
	case "modseq", "threadid", "envelope":
		return hasIgnored
	}
	if bytes.HasPrefix(word, []byte("body[")) || bytes.HasPrefix(word, []byte("body.peek[")) {
		return HasSection
	}
	return 0
}

func (f *Fetched) readSection(s *scanner, item []byte) {
	name, origin, _ := bytes.Cut(item[bytes.IndexByte(item, '[')+1:], []byte("]"))
	origin, _, _ = bytes.Cut(bytes.Trim(origin, "<>"), []byte("."))
	section := Section{Name: name, Origin: int64(toNumber(origin) & math.MaxInt64), Data: s.text()}
	if is(name, "HEADER") {
		f.Has |= HasHeader
		f.Header = section.Data[:min(len(section.Data), mailread.MaxHeader)]
		f.Truncated = f.Truncated || len(section.Data) > mailread.MaxHeader
	}
	if len(f.Bodies) == maxListed {
		f.Truncated = true
		return
	}
	f.Bodies = append(f.Bodies, section)
}

// readList reads a list of words, and leaves out those for which convert returns "".
func (f *Fetched) readList(s *scanner, convert func([]byte) string) (words []string) {
	if !s.accept('(') {
		s.skip()
		return nil
	}
	for s.peek() != ')' {
		word := s.text()
		if len(words) == maxListed || len(word) > maxWordSize {
			f.Truncated = true
		} else if text := convert(word); text != "" {
			words = append(words, text)
		}
	}
	s.accept(')')
	return words
}

// flagName returns a system flag in its usual letter case, and "" for \Recent.
func flagName(word []byte) string {
	for _, flag := range [...]string{`\Seen`, `\Answered`, `\Flagged`, `\Deleted`, `\Draft`} {
		if is(word, flag) {
			return flag
		}
	}
	if is(word, `\Recent`) {
		return ""
	}
	return DecodeText(word)
}

func parseDate(text []byte) time.Time {
	date, err := time.Parse("2-Jan-2006 15:04:05 -0700", strings.TrimSpace(string(text[:min(len(text), 64)])))
	if date = date.UTC(); err != nil || date.Year() < 1 || date.Year() > 9999 {
		return time.Time{}
	}
	return date
}
