package reply

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

type role uint8

const (
	written role = iota
	blank
	quoted
	// code is in a fenced block, where no mark means anything.
	code
	// attribution says who wrote the quote below it.
	attribution
)

type line struct {
	text   string
	offset int32
	role   role
	// followsQuote marks the first line below a quote.
	followsQuote bool
}

func (l line) words() string { return wording.Trim(l.text) }

func (l line) isOwn() bool { return l.role == written || l.role == code }

func classify(text string) []line {
	lines, offset, fence := make([]line, 0, strings.Count(text, "\n")+1), int32(0), -1
	for raw := range strings.SplitSeq(text, "\n") {
		if offset < maxSearched && fence < 0 {
			if at := gluedHeading(raw); at > 0 {
				lines = append(lines, line{text: raw[:at], offset: offset})
				raw, offset = raw[at:], offset+int32(at)
			}
		}
		l := line{text: raw, offset: offset}
		switch words := l.words(); {
		case words == "":
			l.role = blank
		case hasQuoteMark(raw, words):
			l.role = quoted
		case strings.HasPrefix(words, "```") && fence >= 0:
			for i := fence; i < len(lines); i++ {
				lines[i].role = code
			}
			l.role, fence = code, -1
		case strings.HasPrefix(words, "```"):
			fence = len(lines)
		}
		lines, offset = append(lines, l), offset+int32(len(raw))+1
	}
	markOverflow(lines)
	return lines
}

// hasQuoteMark does not hold for an mbox's escape, nor for a wrapped sentence that goes on with the operator ">=".
func hasQuoteMark(raw, words string) bool {
	return words[0] == '>' && !strings.HasPrefix(raw, ">From ") && !strings.HasPrefix(words, ">= ") && !isGroupWise(words)
}

// markOverflow finds the ends of quoted lines that a mail program wrapped again, which have no mark. A short
// answer can look just like one, so they count only if there are several and no other line interrupts a quote.
func markOverflow(lines []line) {
	var found []int
	for i := 1; i+1 < len(lines); i++ {
		if lines[i].role != written || lines[i-1].role != quoted || lines[i+1].role != quoted {
			continue
		}
		if !isOverflow(lines[i-1].text, lines[i].text) {
			return
		}
		found = append(found, i)
	}
	// A sentence must run through the line, from the quoted line above it to the one below.
	found = slices.DeleteFunc(found, func(i int) bool { return !startsLower(strings.TrimLeft(lines[i+1].text, "> ")) })
	if len(found) < 2 {
		return
	}
	for _, i := range found {
		lines[i].role = quoted
	}
}

// isOverflow holds if text could be the rest of a sentence for which the line above had no room.
func isOverflow(above, text string) bool {
	const width = 72
	word, _, _ := strings.Cut(text, " ")
	last, _ := utf8.DecodeLastRuneInString(strings.TrimSpace(above))
	return len(above) <= width+8 && len(above)+1+len(word) > width && len(text) < 30 && startsLower(text) && (unicode.IsLetter(last) || last == ',')
}

func startsLower(text string) bool {
	first, _ := utf8.DecodeRuneInString(text)
	return unicode.IsLower(first)
}

func nextFilled(lines []line, i int) int {
	for i < len(lines) && lines[i].role == blank {
		i++
	}
	return i
}
