package mailread

import "strings"

type tokenKind int

const (
	atom tokenKind = iota
	quoted
	comment
	angled
	separator
	colon
)

// token is a piece of an address list, without its quotes or brackets.
type token struct {
	kind tokenKind
	text string
	// spaced is set if white space or a comment came before it.
	spaced bool
}

// lexer splits an address list. A mark that is never closed is passed over, and
// noted so that the search for its end is not repeated.
type lexer struct {
	rest                             string
	openQuote, openComment, openWord bool
}

func (l *lexer) next() (token, bool) {
	spaced := false
	for l.rest != "" {
		if t, size := l.scan(); size > 0 {
			l.rest, t.spaced = l.rest[size:], spaced
			return t, true
		}
		l.rest, spaced = l.rest[1:], true
	}
	return token{}, false
}

// scan measures the next token. It gives 0 for a byte that is to be passed over.
func (l *lexer) scan() (t token, size int) {
	switch l.rest[0] {
	case ' ', '\t', ')', '>':
		return t, 0
	case ',', ';':
		return token{kind: separator}, 1
	case ':':
		return token{kind: colon}, 1
	case '"':
		return l.enclosed(quoted, '"', &l.openQuote)
	case '(':
		return l.enclosed(comment, ')', &l.openComment)
	case '<':
		end := angleEnd(l.rest)
		return token{kind: angled, text: l.rest[1:end]}, end
	}
	size = l.atomEnd()
	return token{kind: atom, text: l.rest[:size]}, size
}

func (l *lexer) enclosed(kind tokenKind, closer byte, unclosed *bool) (t token, size int) {
	depth := 1
	for i := 1; i < len(l.rest) && !*unclosed; i++ {
		switch l.rest[i] {
		case '\\':
			i++
		case closer:
			depth--
			if depth == 0 {
				return token{kind: kind, text: unescape(l.rest[1:i])}, i + 1
			}
		case l.rest[0]:
			depth++
		}
	}
	*unclosed = true
	return t, 0
}

// angleEnd finds the > of an address, or where it should have been.
func angleEnd(text string) int {
	for i := 1; i < len(text); i++ {
		// Commas belong to a route, "<@a,@b:c@d>", or to a quoted local part.
		if c := text[i]; c == '>' || c == '<' || c == ',' && text[1] != '@' && text[1] != '"' {
			return i
		}
	}
	return len(text)
}

// atomEnd keeps encoded words and domain literals whole, whatever they hold.
func (l *lexer) atomEnd() int {
	literal := false
	for i := 0; i < len(l.rest); i++ {
		switch l.rest[i] {
		case ' ', '\t', ',', ';', '"', '(', ')', '<', '>':
			return i
		case '[':
			literal = i > 0 && l.rest[i-1] == '@'
		case ':':
			if !literal {
				return i
			}
		case '=':
			if _, text, ok := openWord(l.rest[i:]); ok && !l.openWord {
				_, after, closed := strings.Cut(text, "?=")
				l.openWord = !closed
				if closed {
					i = len(l.rest) - len(after) - 1
				}
			}
		}
	}
	return len(l.rest)
}

// unescape undoes the backslashes of a quoted string.
func unescape(text string) string {
	if !strings.Contains(text, `\`) {
		return text
	}
	out := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		out = append(out, text[i])
	}
	return string(out)
}
