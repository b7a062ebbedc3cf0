package reply

import (
	"strings"
	"unicode"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// maxHeading bounds an attribution, in bytes.
const maxHeading = 400

// headingEnd returns the end of the lines at i that introduce an earlier
// message, or i if they do not.
func headingEnd(lines []line, i int) int {
	words := lines[i].words()
	if len(words) > maxHeading || len(words) < 3 {
		return i
	}
	if isSeparator(words) {
		if next := nextFilled(lines, i+1); fieldsEnd(lines, next) > next {
			return fieldsEnd(lines, next)
		}
		return i + 1
	}
	if isGroupWise(words) {
		return i + 1
	}
	if end := fieldsEnd(lines, i); end > i {
		return end
	}
	// BlackBerry's title has no rule.
	if title, _ := wording.TitleOf(words); title != wording.NoTitle {
		if next := nextFilled(lines, i+1); fieldsEnd(lines, next) > next {
			return fieldsEnd(lines, next)
		}
	}
	return attributionEnd(lines, i)
}

// isSeparator holds for a line such as "-----Original Message-----".
func isSeparator(words string) bool {
	if title, _ := wording.CutRuledTitle(words); title != wording.NoTitle {
		return true
	}
	// Without its rule or colon, it could be a line of prose.
	title, marked := wording.TitleOf(words)
	return marked && (title != wording.NoTitle || replyAbove().MatchString(strings.ToLower(words)))
}

// isGroupWise holds for ">>> Ada <ada@example.org> 1/5/2026 10:00 AM >>>", below which nothing is marked.
func isGroupWise(words string) bool {
	return len(words) < maxHeading && strings.HasPrefix(words, ">>> ") && strings.HasSuffix(words, " >>>") && timePattern().MatchString(words)
}

// gluedHeading returns where a heading starts on the reply's own last line, or 0. Some
// phones leave out the line break when they make plain text from HTML.
func gluedHeading(text string) int {
	if words := strings.TrimSpace(text); words == "" || words[0] == '>' || words[0] == '|' {
		return 0
	}
	at := 0
	if start := strings.Index(text, "-----"); start > 0 {
		if title, _ := wording.CutRuledTitle(text[start:]); title != wording.NoTitle {
			at = start
		}
	}
	from := max(0, len(text)-maxHeading)
	if at == 0 && strings.HasSuffix(strings.TrimSpace(text), ":") {
		for _, opener := range gluedOpener().FindAllStringSubmatchIndex(text[from:], 4) {
			if rest := strings.TrimSpace(text[from+opener[2]:]); hasAddress(rest) && timePattern().MatchString(rest) && isAttribution(rest, nil, 0) {
				at = from + opener[2]
			}
		}
	}
	if !strings.ContainsFunc(text[:at], unicode.IsLetter) {
		return 0
	}
	return at
}

// fieldsEnd finds a block such as Outlook's "From:", "Sent:", "To:", "Subject:".
func fieldsEnd(lines []line, i int) int {
	var (
		seen       [wording.FieldKinds]bool
		kinds, end int
		addressed  bool
	)
	for j, gap := i, 0; j < len(lines) && j < i+20 && gap < 3 && lines[j].role != quoted; j++ {
		words := clip(lines[j].words())
		field, _ := wording.CutField(words)
		if field == wording.NoField && j == i {
			return i
		}
		// Blank lines stand inside a block only where each field is a paragraph, from From to Subject.
		if words == "" && (!seen[wording.From] || seen[wording.Subject]) {
			break
		}
		if field == wording.NoField {
			gap++
			continue
		}
		if !seen[field] && field != wording.OtherField {
			seen[field] = true
			kinds++
		}
		addressed = addressed || field == wording.From && hasAddress(words)
		end, gap = j+1, 0
	}
	// A journey has a From, a To and a Date too, but no address and no subject. A contact form has no date and no To.
	dated := seen[wording.Sent] || seen[wording.Date]
	if seen[wording.From] && (kinds >= 3 && (addressed || seen[wording.Subject] || seen[wording.Sent]) || addressed && dated) {
		return wrappedEnd(lines, end)
	}
	return i
}

// wrappedEnd extends a block of fields by the line onto which its last field was wrapped.
func wrappedEnd(lines []line, end int) int {
	if end+1 < len(lines) && lines[end].role == written && lines[end+1].role == blank && isOverflow(lines[end-1].text, lines[end].text) {
		return end + 1
	}
	return end
}
