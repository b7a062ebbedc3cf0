// Package css reads the style attributes and the style sheets of a mail, as far as is
// needed to tell which declarations apply to an element. Time is linear in the input.
package css

import (
	"iter"
	"strconv"
	"strings"
	"unicode"
)

// maxValue bounds a declaration's value, in bytes, since a rule's value is read again for each element.
const maxValue = 512

// Declaration gives one property a value. Both are in lower case, without comments
// and escapes, and with single spaces between words.
type Declaration struct {
	Property, Value string
	// Uncertain marks a declaration that may or may not apply, because its
	// selector or its media query is not evaluated.
	Uncertain bool
	rank      rank
}

// declarations reads those of a list such as "color: red; margin: 0" whose property is wanted.
// The list must be free of comments.
func declarations(list string, wanted func(property string) bool) []Declaration {
	var found []Declaration
	for text := range split(list, ";") {
		property, value, _ := strings.Cut(text, ":")
		d := Declaration{Property: normalize(property)}
		if !wanted(d.Property) {
			continue
		}
		d.Value = normalize(value)
		if rest, ok := strings.CutSuffix(d.Value, "important"); ok {
			if rest, ok = strings.CutSuffix(strings.TrimSpace(rest), "!"); ok {
				d.Value, d.rank = strings.TrimSpace(rest), important
			}
		}
		if len(d.Value) > maxValue {
			d.Value, d.Uncertain = "", true
		}
		if d.Value != "" || d.Uncertain {
			found = append(found, d)
		}
	}
	return found
}

// Words returns the parts of a value that spaces separate. A string or a function is one word.
func Words(value string) iter.Seq[string] { return split(value, " ") }

// split cuts text at each of the separators that stands outside strings and brackets.
func split(text, separators string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := text; rest != ""; {
			end := index(rest, separators)
			if end > 0 && !yield(rest[:end]) {
				return
			}
			rest = rest[min(end+1, len(rest)):]
		}
	}
}

// index returns where the first of chars stands outside strings and brackets, or the length of text.
func index(text, chars string) int {
	depth := 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case depth == 0 && strings.IndexByte(chars, c) >= 0:
			return i
		case c == '\\':
			i++
		case c == '"' || c == '\'':
			i = stringEnd(text, i)
		case c == '(' || c == '[' || c == '{':
			depth++
		case c == ')' || c == ']' || c == '}':
			depth = max(depth-1, 0)
		}
	}
	return len(text)
}

// stringEnd returns the index of the last byte of the string whose opening quote is at start.
func stringEnd(text string, start int) int {
	for i := start + 1; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case text[start], '\n':
			return i
		}
	}
	return len(text) - 1
}

// withoutComments puts a space in the place of each comment, since a comment ends a word.
func withoutComments(text string) string {
	if !strings.Contains(text, "/*") {
		return text
	}
	var out strings.Builder
	for text != "" {
		size := 1
		switch {
		case strings.HasPrefix(text, "/*"):
			_, text, _ = strings.Cut(text[2:], "*/")
			out.WriteByte(' ')
			continue
		case text[0] == '\\':
			size = min(2, len(text))
		case text[0] == '"' || text[0] == '\'':
			size = stringEnd(text, 0) + 1
		}
		out.WriteString(text[:size])
		text = text[size:]
	}
	return out.String()
}

func normalize(text string) string {
	return strings.ToLower(strings.Join(strings.FieldsFunc(unescape(text), isSpace), " "))
}

func isSpace(r rune) bool { return r == ' ' || r == '\t' || r == '\n' || r == '\r' || r == '\f' }

// unescape undoes escapes such as `\6e ` and `\n`, both of which stand for the letter n.
func unescape(text string) string {
	if !strings.Contains(text, `\`) {
		return text
	}
	var out strings.Builder
	for {
		before, rest, _ := strings.Cut(text, `\`)
		out.WriteString(before)
		if rest == "" {
			return out.String()
		}
		digits := 0
		for digits < min(6, len(rest)) && unicode.Is(unicode.ASCII_Hex_Digit, rune(rest[digits])) {
			digits++
		}
		if digits == 0 {
			out.WriteByte(rest[0])
			text = rest[1:]
			continue
		}
		code, _ := strconv.ParseInt(rest[:digits], 16, 32)
		out.WriteRune(rune(code))
		text = rest[digits:]
		if text != "" && isSpace(rune(text[0])) {
			text = text[1:]
		}
	}
}
