package wire

import (
	"bytes"
	"math"
)

// scanner reads the values of one response. It never fails on bad syntax: it sets
// broken, returns what it can, and carries on.
type scanner struct {
	rest   []byte
	broken bool
}

// peek returns the next byte after any spaces. At the end of the response it returns ')',
// so that a loop over an unclosed list still ends.
func (s *scanner) peek() byte {
	for len(s.rest) > 0 {
		if s.rest[0] != ' ' {
			return s.rest[0]
		}
		s.rest = s.rest[1:]
	}
	return ')'
}

func (s *scanner) atEnd() bool {
	s.peek()
	return len(s.rest) == 0
}

func (s *scanner) accept(c byte) bool {
	if s.peek() != c || len(s.rest) == 0 {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

// atom reads up to a space, a line's end or a parenthesis. It is empty only
// before a parenthesis or at the end.
func (s *scanner) atom() []byte {
	s.peek()
	n := 0
	for ; n < len(s.rest); n++ {
		if c := s.rest[n]; c == ' ' || c == '(' || c == ')' || n > 0 && (c == '\r' || c == '\n') {
			break
		}
	}
	return s.advance(n)
}

func (s *scanner) advance(n int) []byte {
	taken := s.rest[:n:n]
	s.rest = s.rest[n:]
	return taken
}

// text reads a quoted string, a literal or an atom. It returns nil for NIL, and
// for a list, in which case it skips the list and sets broken.
func (s *scanner) text() []byte {
	switch s.peek() {
	case '"':
		return s.quoted()
	case '{', '~':
		if value, ok := s.literal(); ok {
			return value
		}
	case '(':
		s.skip()
		fallthrough
	case ')':
		s.broken = true
		return nil
	}
	value := s.atom()
	if is(value, "NIL") {
		return nil
	}
	if bytes.IndexByte(value, '"') >= 0 {
		s.broken = true
	}
	return value
}

// quoted reads a quoted string. NetEase does not escape quotes inside one, so a quote ends
// the string only if a space, a parenthesis or the end of the response follows it.
func (s *scanner) quoted() []byte {
	escaped := false
	for i := 1; i < len(s.rest); i++ {
		switch s.rest[i] {
		case '\\':
			escaped = true
			i++
		case '"':
			if i+1 < len(s.rest) && s.rest[i+1] != ' ' && s.rest[i+1] != ')' && s.rest[i+1] != '(' {
				s.broken = true
				continue
			}
			value := s.advance(i + 1)[1:i:i]
			if escaped {
				return unescape(value)
			}
			return value
		}
	}
	s.broken = true
	return s.advance(len(s.rest))[1:]
}

func unescape(value []byte) []byte {
	plain := make([]byte, 0, len(value))
	for i := 0; i < len(value); i++ {
		if value[i] == '\\' && i+1 < len(value) && (value[i+1] == '\\' || value[i+1] == '"') {
			i++
		}
		plain = append(plain, value[i])
	}
	return plain
}

func (s *scanner) literal() ([]byte, bool) {
	marker := s.rest[:bytes.IndexByte(s.rest[:min(len(s.rest), maxTokenSize)], '\n')+1]
	size, _, ok := literalAtEnd(marker)
	if !ok || bytes.IndexByte(marker, ' ') >= 0 {
		return nil, false
	}
	s.advance(len(marker))
	return s.advance(int(min(size, int64(len(s.rest))))), true
}

// skip skips one value. It does not recurse, so deep nesting cannot overflow the stack.
func (s *scanner) skip() {
	if s.accept('(') {
		s.skipRestOfList()
	} else {
		s.text()
	}
}

// skipRestOfList skips to just after the parenthesis that closes the current list.
func (s *scanner) skipRestOfList() {
	for depth := 1; depth > 0; {
		switch {
		case s.atEnd():
			s.broken = true
			return
		case s.accept('('):
			depth++
		case s.accept(')'):
			depth--
		default:
			s.text()
		}
	}
}

// is reports whether word is name, an ASCII word, in any letter case.
func is(word []byte, name string) bool {
	return len(word) == len(name) && bytes.EqualFold(word, []byte(name))
}

func lower(dst, word []byte) []byte {
	for _, c := range word {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		dst = append(dst, c)
	}
	return dst
}

func isNumber(word []byte) bool {
	for _, c := range word {
		if c < '0' || c > '9' {
			return false
		}
	}
	return len(word) > 0
}

// toNumber returns 0 if word is not a number. A number over 64 bits wraps around.
func toNumber(word []byte) (n uint64) {
	if !isNumber(word) {
		return 0
	}
	for _, c := range word {
		n = n*10 + uint64(c-'0')
	}
	return n
}

// toNumber32 returns 0 if word is not a number that fits in 32 bits.
func toNumber32(word []byte) uint32 {
	if n := toNumber(word); n <= math.MaxUint32 && len(word) < 20 {
		return uint32(n)
	}
	return 0
}
