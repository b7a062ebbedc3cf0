package wire

import (
	"bytes"
	"math"
	"slices"
	"strings"
)

// Listed is a LIST response.
type Listed struct {
	// Name is exactly as the server sent it, except that INBOX is always in upper case.
	Name       string
	Delimiter  string
	Attributes []string
	// Renamed says that the response has OLDNAME, and so is a notice of a renaming (RFC 5465).
	Renamed bool
}

// ParseList reads a LIST response, and reports whether it could.
func ParseList(data []byte) (l Listed, ok bool) {
	s := scanner{rest: data}
	if s.peek() != '(' {
		return l, false
	}
	l.Attributes = new(Fetched).readList(&s, DecodeText)
	s.peek()
	if bytes.HasPrefix(s.rest, []byte(`"\" `)) { // The server has not escaped a backslash delimiter.
		s.advance(3)
		l.Delimiter = `\`
	} else {
		l.Delimiter = DecodeText(s.text())
	}
	if s.atEnd() {
		return l, false
	}
	l.Name = s.folderName(bytes.Index(s.rest, []byte(` ("`)))
	l.Renamed = bytes.Contains(s.rest, []byte("OLDNAME"))
	return l, true
}

// folderName reads a folder's name. Some servers do not quote a name that has spaces, so an
// unquoted name runs to the offset bareEnd, or to the end of the line if that is negative.
func (s *scanner) folderName(bareEnd int) string {
	var name []byte
	literal := false
	if s.peek() == '{' {
		name, literal = s.literal()
	}
	switch {
	case literal:
	case s.peek() == '"':
		name = s.quotedName()
	case bareEnd >= 0:
		name = bytes.TrimSpace(s.advance(bareEnd))
	default:
		name = bytes.TrimSpace(s.advance(len(s.rest)))
	}
	if is(name, "INBOX") {
		return "INBOX"
	}
	return string(name)
}

// quotedName reads a quoted name that may hold unescaped quotes. Only a list can follow a name,
// so if anything else does, the name is taken to run to the last quote.
func (s *scanner) quotedName() []byte {
	start := s.rest
	name := s.quoted()
	if end := bytes.LastIndexByte(start, '"'); !s.atEnd() && s.peek() != '(' && end > 0 {
		s.rest = start[end+1:]
		return unescape(start[1:end])
	}
	return name
}

// Counts is a folder's state. Numbers that the server did not give are 0.
type Counts struct {
	// UIDValidity and ModSeq have their top bit clear, so that SQL can hold them.
	UIDValidity uint64
	UIDNext     uint32
	Messages    uint32
	Unseen      uint32
	ModSeq      uint64
}

// Set stores n as the value of a STATUS item or a response code. It ignores an unknown item.
func (c *Counts) Set(item string, n uint64) {
	switch strings.ToUpper(item) {
	case "UIDVALIDITY":
		c.UIDValidity = n & math.MaxInt64
	case "UIDNEXT":
		c.UIDNext = uint32(min(n, math.MaxUint32))
	case "MESSAGES":
		c.Messages = uint32(min(n, math.MaxUint32))
	case "UNSEEN":
		c.Unseen = uint32(min(n, math.MaxUint32))
	case "HIGHESTMODSEQ":
		c.ModSeq = n & math.MaxInt64
	}
}

// ParseStatus splits a STATUS response into the folder's name and its items.
func ParseStatus(data []byte) (name string, items []byte) {
	s := scanner{rest: data}
	s.peek()
	name = s.folderName(lastList(s.rest))
	return name, s.rest
}

// lastList returns where the last outermost list begins, or -1.
func lastList(data []byte) int {
	depth := 0
	for i, c := range slices.Backward(data) {
		switch c {
		case ')':
			depth++
		case '(':
			depth--
			if depth <= 0 {
				return i
			}
		}
	}
	return -1
}

// Update stores the items of a STATUS response, and leaves the other numbers unchanged.
func (c *Counts) Update(items []byte) {
	s := scanner{rest: items}
	for s.accept('('); s.peek() != ')'; {
		if item, value := s.text(), s.text(); isNumber(value) {
			c.Set(string(item), toNumber(value))
		}
	}
}

// Namespaces are the prefixes of folder names (RFC 2342).
type Namespaces struct {
	// Personal is the prefix of the first personal namespace.
	Personal string
	// Shared are the prefixes of other users' folders and of public ones.
	Shared []string
}

// ParseNamespace reads a NAMESPACE response.
func ParseNamespace(data []byte) (n Namespaces) {
	s := scanner{rest: data}
	for class := range 3 {
		if !s.accept('(') {
			s.skip()
			continue
		}
		for first := true; s.accept('('); first = false {
			prefix := DecodeName(string(s.text()))
			if class == 0 && first {
				n.Personal = prefix
			} else if class > 0 && prefix != "" {
				n.Shared = append(n.Shared, prefix)
			}
			s.skipRestOfList()
		}
		s.skipRestOfList()
	}
	return n
}
