package forward

import (
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

type line struct {
	// words is the line without its quote marks and the spaces around it.
	words string
	// depth is the number of quote marks.
	depth int
}

// cutLine returns the first line of text, and the text below it.
func cutLine(text string) (l line, below string) {
	l.words, below, _ = strings.Cut(text, "\n")
	for l.words = wording.Trim(l.words); strings.HasPrefix(l.words, ">"); l.depth++ {
		l.words = wording.Trim(l.words[1:])
	}
	return l, below
}

// skipBlank returns text from its first line that has words.
func skipBlank(text string) string {
	for text != "" {
		l, below := cutLine(text)
		if l.words != "" {
			break
		}
		text = below
	}
	return text
}

func startsQuoted(text string) bool {
	l, _ := cutLine(skipBlank(text))
	return l.depth > 0
}

func isAllQuoted(text string) bool {
	for raw := range strings.Lines(text) {
		if l, _ := cutLine(raw); l.depth == 0 && l.words != "" {
			return false
		}
	}
	return true
}

// unquote takes one quote mark from each line. What follows the last quoted line is the sender's own, and is left out.
func unquote(text string) string {
	var out strings.Builder
	end := 0
	for raw := range strings.Lines(text) {
		rest, quoted := strings.CutPrefix(strings.TrimLeft(raw, " \ufeff"), ">")
		if !quoted {
			out.WriteString(raw)
			continue
		}
		out.WriteString(strings.TrimPrefix(rest, " "))
		end = out.Len()
	}
	return out.String()[:end]
}

// unindent removes the four spaces that Outlook for Mac puts before each line.
func unindent(text string) string {
	const indent = "    "
	if !strings.HasPrefix(text, indent) {
		return text
	}
	return strings.ReplaceAll(text, "\n"+indent, "\n")
}
