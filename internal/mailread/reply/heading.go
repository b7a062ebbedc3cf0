package reply

import (
	"strings"
	"unicode"
	"unicode/utf8"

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
	// A journey has a From, a To and a Date too, but no address and no subject.
	if seen[wording.From] && (kinds >= 3 && (addressed || seen[wording.Subject] || seen[wording.Sent]) || kinds == 2 && addressed && !seen[wording.To]) {
		return end
	}
	return i
}

// IsAttribution reports whether a line is a sentence such as "On 5 Jan 2026, Ada <ada@example.org> wrote:".
func IsAttribution(sentence string) bool {
	return len(sentence) <= maxHeading && isAttribution(sentence, nil, 0)
}

// attributionEnd finds a sentence such as "On Monday, Ada wrote:", which may be wrapped.
func attributionEnd(lines []line, i int) int {
	first := lines[i].words()
	sentence := first
	if isAttribution(sentence, lines, i+1) {
		return i + 1
	}
	// Only a line that opens as attributions do is joined to the next, or the end of the reply would be.
	if !strings.ContainsAny(first, "0123456789@") || !opensAttribution().MatchString(first) {
		return i
	}
	for j := i + 1; j < len(lines) && j <= i+4 && len(sentence) < maxHeading; j++ {
		words := lines[j].words()
		if lines[j].role == blank && j+1 < len(lines) && strings.HasPrefix(lines[j+1].words(), "<") {
			continue
		}
		if lines[j].role == blank || lines[j].role == quoted && !isUnclosed(sentence) || len(words) > maxHeading ||
			opensWithWord().MatchString(words) && isAttribution(words, lines, j+1) {
			break
		}
		sentence += " " + words
		if !isUnclosed(sentence) && isAttribution(sentence, lines, j+1) {
			return j + 1
		}
	}
	return i
}

func isUnclosed(sentence string) bool {
	return strings.Count(sentence, "<") > strings.Count(sentence, ">")
}

// isAttribution asks for less where quote marks follow, at next, since then only the sentence itself is at stake.
func isAttribution(sentence string, lines []line, next int) bool {
	ruled := strings.HasPrefix(sentence, "--")
	sentence = strings.Trim(sentence, "-* ")
	last, _ := utf8.DecodeLastRuneInString(sentence)
	colon := last == ':' || last == '：'
	if !colon && !ruled && !strings.Contains(sentence, "@") && !strings.Contains(sentence, "wrote") {
		return false
	}
	next = nextFilled(lines, next)
	beforeQuote := next < len(lines) && (lines[next].role == quoted || strings.HasPrefix(lines[next].text, "|"))
	verb, dated, addressed := wroteVerb().MatchString(sentence), datePattern().MatchString(sentence), hasAddress(sentence)
	endsInAddress := endsWithAddress().MatchString(sentence)
	opens := opensAttribution().MatchString(sentence)
	switch {
	case beforeQuote && colon:
		return verb && (dated || addressed || len(strings.Fields(sentence)) <= 6) || dated && (addressed || opens && timePattern().MatchString(sentence)) || endsInAddress && len(strings.Fields(sentence)) <= 5
	case beforeQuote:
		return dated && (endsInAddress || verb && opens) || verb && addressed && (ruled || endsWithVerb().MatchString(sentence))
	case colon || ruled:
		if verb {
			return !proseVerb().MatchString(sentence) && (dated && (opens || addressed) || addressed && len(strings.Fields(sentence)) <= 6)
		}
		return dated && opens && endsInAddress && (strings.Contains(sentence, "<") || strings.Contains(sentence, "&lt;"))
	}
	return dated && opens && addressed && endsWithVerb().MatchString(sentence)
}

func hasAddress(text string) bool {
	return strings.Contains(text, "@") && addressPattern().MatchString(text)
}
