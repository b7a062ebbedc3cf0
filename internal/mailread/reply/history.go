package reply

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// withoutHistory marks attributions, and cuts the history that has no quote marks.
func withoutHistory(lines []line, hint int) []line {
	start, hasOwn := 0, false
	for i := 0; i < len(lines) && lines[i].offset < maxSearched; i++ {
		if lines[i].role == blank {
			continue
		}
		// The hint names one line. The answers further down are no headings.
		hinted := hint > 0 && int(lines[i].offset) >= hint
		if hinted {
			hint = 0
		}
		if lines[i].role != written {
			hasOwn = hasOwn || lines[i].role == code
			continue
		}
		end := headingEnd(lines, i)
		if end == i && hasOwn && hinted {
			end++
		}
		if end == i || isPasted(lines, i) {
			hasOwn = hasOwn || !isRule(lines[i].words())
			i = max(i, end-1)
			continue
		}
		next := nextFilled(lines, end)
		markBars(lines[next:])
		if hasOwn && IsAttribution(lines[i].words()) {
			markIndented(lines[next:])
		}
		switch {
		case next < len(lines) && lines[next].role == quoted:
			for j := i; j < end; j++ {
				lines[j].role = attribution
			}
		case !hasOwn:
			// Nothing stands above, so what was written is below, or is what is forwarded.
			start = end
		case answersQuote(lines, next):
			// The heading belongs to that quote, and the lines between are the sender's greeting.
		case pointsBelow(lines[start:i]):
			return lines[start:]
		default:
			return lines[start:i]
		}
		i = end - 1
	}
	return lines[start:]
}

// isPasted holds for header fields that the sender leads up to with a colon, as in "These are the headers:".
// Outlook's own block is told from them by its word for the date.
func isPasted(lines []line, i int) bool {
	end, above := fieldsEnd(lines, i), i-1
	for end > i && above >= 0 && lines[above].role == blank {
		above--
	}
	isSent := func(l line) bool {
		field, _ := wording.CutField(l.words())
		return field == wording.Sent
	}
	return end > i && above >= 0 && lines[above].role == written && strings.HasSuffix(lines[above].words(), ":") && !slices.ContainsFunc(lines[i:end], isSent)
}

// answersQuote reports whether a quote without a heading of its own starts a few lines below i, and has an answer.
func answersQuote(lines []line, i int) bool {
	const maxGreeting = 12
	for limit := min(len(lines), i+maxGreeting); i < limit && lines[i].role != quoted; i++ {
		if headingEnd(lines, i) > i {
			return false
		}
	}
	if i == len(lines) || lines[i].role != quoted || lines[i].isAttribution() {
		return false
	}
	for i < len(lines) && !lines[i].isOwn() {
		i++
	}
	return i < len(lines) && headingEnd(lines, i) == i && !startsSignature(lines, i)
}

// markBars takes lines that start with a bar for quotes. Only an attribution tells them from a table.
func markBars(lines []line) {
	for i := 0; i < len(lines) && strings.HasPrefix(lines[i].text, "|"); i++ {
		lines[i].role = quoted
	}
}

// markIndented takes indented lines for quotes, as Outlook for Mac writes them, so that the answers between them stay.
func markIndented(lines []line) {
	const indent = "    "
	if len(lines) == 0 || lines[0].role != written {
		return
	}
	// Text that was made from HTML can start with any number of spaces.
	if rest, ok := strings.CutPrefix(lines[0].text, indent); !ok || strings.HasPrefix(rest, " ") {
		return
	}
	for i, l := range lines {
		if l.role == written && strings.HasPrefix(l.text, indent) {
			lines[i].role = quoted
		}
	}
}

// pointsBelow reports whether the sender says that answers stand inside the history.
func pointsBelow(lines []line) bool {
	return slices.ContainsFunc(lines, func(l line) bool { return l.role == written && answersBelow().MatchString(clip(l.text)) })
}
