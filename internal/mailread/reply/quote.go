package reply

import (
	"slices"
	"strings"
)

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
	for _, q := range quotes {
		if answer := nextFilled(lines, q.end); answer < len(lines) {
			lines[answer].followsQuote = true
		}
	}
	last := quotes[len(quotes)-1]
	attributed := lines[last.start].isAttribution()
	above, tail := trim(lines[:last.start]), trim(lines[last.end:])
	switch {
	case len(above) > 0 && (len(tail) == 0 || startsSignature(tail, 0) || len(quotes) == 1 && !isGreeting(above) && isFullCard(tail)):
		if attributed || !isShown(above[len(above)-1], lines[last.start]) {
			lines, below = above, tail
		}
	case len(quotes) == 1 && attributed:
		return slices.Concat(lines[:last.start], tail), nil
	}
	for len(lines) > 0 && (lines[0].role == attribution || lines[0].role == blank) {
		lines = lines[1:]
	}
	return lines, below
}

// isGreeting holds for a line such as "Hi Ada,", after which the message is still to come.
func isGreeting(lines []line) bool {
	return len(lines) == 1 && strings.HasSuffix(lines[0].words(), ",")
}

// isShown holds for a quote that is part of what the sender says: one that
// they lead up to with a colon, or a session at Python's prompt.
func isShown(lead, first line) bool {
	return strings.HasSuffix(lead.words(), ":") || strings.HasPrefix(first.words(), ">>> ")
}
