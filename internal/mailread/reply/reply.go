// Package reply finds what the sender wrote in a text that quotes earlier mail.
// In doubt it keeps a line, since to cut too much is the worse fault.
package reply

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// maxSearched is how far into a text headings are looked for, which bounds the time.
const maxSearched = 64 << 10

// Hints are the offsets at which a text's markup says that unquoted history and
// the signature start, or 0.
type Hints struct{ History, Signature int }

// Split returns a text without its quoted history and signature, and that
// signature with the line that sets it off. Where answers stand between several
// quotes, the quotes that are answered stay too. Lines end in LF.
func Split(text string, hints Hints) (reply, signature string) {
	lines := withoutHistory(classify(text), hints.History)
	lines, below := withoutQuotes(lines)
	start := signatureStart(lines, hints.Signature)
	return join(lines[:start]), join(slices.Concat(lines[start:], below))
}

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
		case words[0] == '>' && !strings.HasPrefix(raw, ">From ") && !isGroupWise(words): // ">From " is an mbox's escape.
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
	for i := 1; i+1 < len(lines); i++ {
		if lines[i].role == written && lines[i-1].role == quoted && lines[i+1].role == quoted && isOverflow(lines[i-1].text, lines[i].text) {
			lines[i].role = quoted
		}
	}
	return lines
}

// isOverflow holds for the end of a quoted line that was wrapped again, and so has no mark.
func isOverflow(above, text string) bool {
	const width = 72
	word, _, _ := strings.Cut(text, " ")
	first, _ := utf8.DecodeRuneInString(text)
	last, _ := utf8.DecodeLastRuneInString(strings.TrimSpace(above))
	return len(above) <= width+8 && len(above)+1+len(word) > width && len(text) < 30 && unicode.IsLower(first) && (unicode.IsLetter(last) || last == ',')
}

// withoutHistory marks attributions, and cuts the history that has no quote marks.
func withoutHistory(lines []line, hint int) []line {
	start, hasOwn := 0, false
	for i := 0; i < len(lines) && lines[i].offset < maxSearched; i++ {
		if lines[i].role != written {
			hasOwn = hasOwn || lines[i].role == code
			continue
		}
		end := headingEnd(lines, i)
		if end == i && hasOwn && hint > 0 && int(lines[i].offset) >= hint {
			end++
		}
		if end == i {
			hasOwn = hasOwn || !isRule(lines[i].words())
			continue
		}
		next := nextFilled(lines, end)
		markBars(lines[next:])
		switch {
		case next < len(lines) && lines[next].role == quoted:
			for j := i; j < end; j++ {
				lines[j].role = attribution
			}
		case !hasOwn:
			// Nothing stands above, so what was written is below, or is what is forwarded.
			start = end
		case pointsBelow(lines[start:i]):
			return lines[start:]
		default:
			return lines[start:i]
		}
		i = end - 1
	}
	return lines[start:]
}

// markBars takes lines that start with a bar for quotes. Only an attribution tells them from a table.
func markBars(lines []line) {
	for i := 0; i < len(lines) && strings.HasPrefix(lines[i].text, "|"); i++ {
		lines[i].role = quoted
	}
}

func nextFilled(lines []line, i int) int {
	for i < len(lines) && lines[i].role == blank {
		i++
	}
	return i
}

// pointsBelow reports whether the sender says that answers stand inside the history.
func pointsBelow(lines []line) bool {
	return slices.ContainsFunc(lines, func(l line) bool { return l.role == written && answersBelow().MatchString(clip(l.text)) })
}

// quote is a run of quoted lines, with its attribution.
type quote struct{ start, end int }

// isAttribution holds for a quote's first line if that says who wrote it. Apple
// Mail puts it inside the quote.
func (l line) isAttribution() bool {
	return l.role == attribution || headingEnd([]line{{text: strings.TrimLeft(l.text, "> ")}}, 0) > 0
}

func findQuotes(lines []line) (quotes []quote) {
	inside := false
	for i, l := range lines {
		switch {
		case l.isOwn():
			inside = false
		case l.role == blank:
		case inside:
			quotes[len(quotes)-1].end = i + 1
		default:
			quotes, inside = append(quotes, quote{i, i + 1}), true
		}
	}
	return quotes
}

// withoutQuotes drops the quotes that are history. below is a signature that stood under them.
func withoutQuotes(lines []line) (kept, below []line) {
	quotes := findQuotes(lines)
	if len(quotes) == 0 || !slices.ContainsFunc(lines, line.isOwn) {
		return lines, nil
	}
	last := quotes[len(quotes)-1]
	attributed := lines[last.start].isAttribution()
	above, tail := trim(lines[:last.start]), trim(lines[last.end:])
	switch {
	case len(above) > 0 && (len(tail) == 0 || startsSignature(tail, 0) || isCard(tail)):
		// A quote that the sender leads up to is part of what they say.
		if lead := above[len(above)-1].words(); !attributed && len(quotes) == 1 && strings.HasSuffix(lead, ":") && !hasAddress(clip(lead)) {
			return lines, nil
		}
		lines, below = above, tail
	case len(quotes) == 1 && attributed:
		return slices.Concat(lines[:last.start], tail), nil
	}
	for len(lines) > 0 && (lines[0].role == attribution || lines[0].role == blank) {
		lines = lines[1:]
	}
	return lines, below
}

// trim drops the blank lines at both ends, and the rule that set off what was cut.
func trim(lines []line) []line {
	lines = lines[nextFilled(lines, 0):]
	for len(lines) > 0 {
		if last := lines[len(lines)-1]; last.role != blank && (last.role != written || !isRule(last.words())) {
			break
		}
		lines = lines[:len(lines)-1]
	}
	return lines
}

func isRule(words string) bool {
	return len(words) >= 2 && strings.Trim(words, "-_=*~—–─ ") == ""
}

func join(lines []line) string {
	var text strings.Builder
	for _, l := range trim(lines) {
		text.WriteString(l.text)
		text.WriteByte('\n')
	}
	return strings.TrimRight(text.String(), " \t\n")
}

// clip bounds what a pattern is tried on.
func clip(text string) string { return text[:min(len(text), maxHeading)] }
