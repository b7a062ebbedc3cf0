package forward

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

const (
	// maxFields bounds the fields of a block, and maxWrapped the further lines of one field.
	maxFields  = 40
	maxWrapped = 40
	// Mail programs wrap plain text at a width between these two.
	minWidth, maxWidth = 70, 80
)

// cutField is wording.CutField, with one kind for both names of the date.
func cutField(words string) (wording.Field, string) {
	field, value := wording.CutField(words)
	if field == wording.Sent {
		field = wording.Date
	}
	return field, value
}

// readFields reads a block of header fields from the first lines of text.
func readFields(text string) heading {
	first, below := cutLine(text)
	h := heading{quoted: first.depth > 0, below: text}
	if field, _ := cutField(first.words); field == wording.NoField && !isHeaderLine(first.words) {
		return h
	}
	if glued := unglue(first.words); len(glued) >= 3 {
		for _, words := range glued {
			h.set(words)
		}
		h.below = below
		return h
	}
	for range maxFields {
		next := h.below
		// Text that was made from HTML may have a blank line after each field.
		if h.values[wording.Subject] == "" || h.values[wording.From] == "" {
			next = skipBlank(next)
		}
		l, _ := cutLine(next)
		field, _ := cutField(l.words)
		known := field == wording.OtherField || field != wording.NoField && h.values[field] == ""
		if !known && (next != h.below || !isHeaderLine(l.words)) {
			break
		}
		var words string
		words, h.below = unwrap(next)
		h.set(words)
	}
	return h
}

func (h *heading) set(words string) {
	field, value := cutField(words)
	h.values[field] = value
	h.finnish = h.finnish || field == wording.From && strings.Contains(words, "Lähettäjä")
}

// isHeaderLine holds for a field such as "Message-ID: <a@b>", which Thunderbird and Mutt may copy from the header.
func isHeaderLine(words string) bool {
	name, _, found := strings.Cut(words[:min(len(words), wording.MaxLabel)], ":")
	isOdd := func(r rune) bool { return r != '-' && (r > unicode.MaxASCII || !unicode.IsLetter(r)) }
	return found && strings.Index(name, "-") > 0 && !strings.ContainsFunc(name, isOdd)
}

// unwrap joins the field on the first line of text with the lines that continue it.
func unwrap(text string) (words, below string) {
	last, below := cutLine(text)
	field, _ := cutField(last.words)
	depth, joined := last.depth, []string{last.words}
	for range maxWrapped {
		l, after := cutLine(below)
		if strings.LastIndex(last.words, "<") > strings.LastIndex(last.words, ">") && l.depth == depth+1 {
			// Gmail wraps before the bracket that closes an address, which then looks like a quote mark.
			l.words = wording.Trim(">" + l.words)
		} else if !continues(field, last.words, l.words, after) {
			break
		}
		joined = append(joined, l.words)
		last, below = l, after
	}
	return strings.Join(joined, " "), below
}

// continues reports whether a line is more of the field above it, as opposed to another field or the message's text.
func continues(field wording.Field, above, words, below string) bool {
	if own, _ := cutField(words); words == "" || own != wording.NoField || isHeaderLine(words) {
		return false
	}
	next, _ := cutLine(below)
	nextField, _ := cutField(next.words)
	word, _, _ := strings.Cut(words, " ")
	width := utf8.RuneCountInString(above)
	wrapped := width <= maxWidth && width+1+utf8.RuneCountInString(word) > minWidth
	switch field {
	case wording.Subject, wording.Date:
		return wrapped && (next.words == "" || nextField != wording.NoField)
	default:
		listed := strings.HasSuffix(above, ",") || strings.HasSuffix(above, ";") || strings.HasSuffix(above, "<")
		bracketed := strings.ContainsAny(words[:1], "<[") && strings.Contains(words, "@")
		return listed || bracketed || nextField != wording.NoField || wrapped && (next.words == "" || strings.ContainsAny(words, "@;"))
	}
}

// unglue splits a line that has several fields with nothing between them, as Yahoo writes it. The subject comes last.
func unglue(words string) []string {
	var fields []string
	start := 0
	for i, r := range words {
		if r != ':' && r != '：' {
			continue
		}
		at := labelStart(words[start:i])
		if at <= 0 {
			continue
		}
		if field, _ := cutField(words[start:]); field == wording.Subject || len(fields) == maxFields {
			break
		}
		fields = append(fields, words[start:start+at])
		start += at
	}
	last := words[start:]
	// The Portuguese Yahoo writes no colon after the subject's label.
	if date, subject, found := strings.Cut(last, "Assunto "); found && strings.HasPrefix(last, "Enviado:") {
		return append(fields, date, "Assunto: "+subject)
	}
	return append(fields, last)
}

// labelStart returns where the longest capitalized label at the end of text starts, or -1.
func labelStart(text string) int {
	for at := max(0, len(text)-wording.MaxLabel); at < len(text); at++ {
		first, _ := utf8.DecodeRuneInString(text[at:])
		if unicode.IsLetter(first) && !unicode.IsLower(first) && wording.Label(wording.Trim(text[at:])) != wording.NoField {
			return at
		}
	}
	return -1
}
