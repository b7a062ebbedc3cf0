package mailread

import (
	"bytes"
	"cmp"
	"iter"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
)

// Header reads a message's ids, subject, addresses and date. Date is zero if it
// is unreadable, and Recipient is empty unless a server recorded it. Of a repeated
// field the first counts, but recipients add up. The result shares no memory with raw.
func Header(raw []byte) event.Message {
	m, _ := readHeader(raw)
	return m
}

func readHeader(raw []byte) (m event.Message, list listFields) {
	m.Truncated = len(raw) >= MaxHeader
	h := header{raw: raw}
	var (
		lower      [len("x-original-sender")]byte
		recipients [len(deliveryFields)]string
	)
	for name, value := range scanFields(raw) {
		if len(name) > len(lower) {
			continue
		}
		for i, c := range name {
			lower[i] = c | 0x20
		}
		lowerName := lower[:len(name)]
		h.fill(&m, lowerName, value)
		list.note(lowerName, value)
		for i, field := range deliveryFields {
			if string(lowerName) == field && recipients[i] == "" {
				recipients[i] = deliveredTo(h.text(value))
			}
		}
	}
	m.Recipient = cmp.Or(recipients[:]...)
	m.OriginalFrom = list.writer(&h, &m)
	return m, list
}

// Fields returns the named fields, in any letter case, or all if none is named.
func Fields(raw []byte, names ...string) []event.Header {
	h := header{raw: raw}
	var fields []event.Header
	for name, value := range scanFields(raw) {
		if len(names) == 0 || slices.ContainsFunc(names, func(wanted string) bool { return isNamed(name, wanted) }) {
			fields = append(fields, event.Header{Name: string(name), Value: decodeWords(h.text(value))})
		}
	}
	return fields
}

// RawFields returns the values of one name, unfolded but with encoded words
// left as they are, for fields whose syntax those could otherwise forge.
func RawFields(raw []byte, name string) (values []string) {
	for other, value := range scanFields(raw) {
		if isNamed(other, name) {
			values = append(values, strings.ToValidUTF8(strings.ReplaceAll(unfold(value), "\x00", ""), replacement))
		}
	}
	return values
}

// header reads values, and remembers the charset of those in raw 8-bit.
type header struct {
	raw          []byte
	charset      string
	charsetKnown bool
}

func (h *header) fill(m *event.Message, lowerName, value []byte) {
	switch string(lowerName) {
	case "subject":
		if m.Subject == "" {
			m.Subject = decodeWords(h.text(value))
		}
	case "date":
		if m.Date.IsZero() {
			m.Date = parseDate(string(value))
		}
	case "message-id":
		if m.EmailMessageID == "" {
			m.EmailMessageID = messageID(h.text(value))
		}
	case "from":
		if m.From == nil {
			m.From = appendAddresses(nil, h.text(value))
		}
	case "to":
		m.To = appendAddresses(m.To, h.text(value))
	case "cc":
		m.Cc = appendAddresses(m.Cc, h.text(value))
	case "bcc":
		m.Bcc = appendAddresses(m.Bcc, h.text(value))
	case "reply-to":
		m.ReplyTo = appendAddresses(m.ReplyTo, h.text(value))
	case "in-reply-to":
		m.InReplyTo = appendMessageIDs(m.InReplyTo, h.text(value))
	case "references":
		m.References = appendMessageIDs(m.References, h.text(value))
	}
}

// text unfolds a value into UTF-8. Raw 8-bit that is not UTF-8 is taken to be
// in the charset of the message's text.
func (h *header) text(value []byte) string {
	text := unfold(value)
	if utf8.ValidString(text) {
		return toUTF8(text, "")
	}
	if !h.charsetKnown {
		_, params := parseParams(unfold(firstField(h.raw, "content-type")))
		h.charset, h.charsetKnown = plainParam(params, "charset"), true
	}
	return toUTF8(text, h.charset)
}

// scanFields yields each field, still folded, up to the first empty line. It
// passes over lines that are not fields, such as an mbox "From " line.
func scanFields(raw []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		rest := bytes.TrimPrefix(raw[:min(len(raw), MaxHeader)], []byte("\uFEFF"))
		for len(rest) > 0 && !startsWithEmptyLine(rest) {
			end := fieldEnd(rest)
			if name, value, ok := cutField(rest[:end]); ok && !yield(name, value) {
				return
			}
			rest = rest[end:]
		}
	}
}

func startsWithEmptyLine(text []byte) bool {
	return len(text) > 0 && text[0] == '\n' || len(text) > 1 && text[0] == '\r' && text[1] == '\n'
}

func fieldEnd(text []byte) int {
	for end := 0; ; {
		newline := bytes.IndexByte(text[end:], '\n')
		if newline < 0 {
			return len(text)
		}
		end += newline + 1
		if end == len(text) || text[end] != ' ' && text[end] != '\t' {
			return end
		}
	}
}

// cutField allows space before the colon (RFC 5322, section 4.5).
func cutField(field []byte) (name, value []byte, ok bool) {
	end := 0
	for end < len(field) && field[end] > ' ' && field[end] <= '~' && field[end] != ':' {
		end++
	}
	colon := end
	for colon < len(field) && (field[colon] == ' ' || field[colon] == '\t') {
		colon++
	}
	if end == 0 || colon == len(field) || field[colon] != ':' {
		return nil, nil, false
	}
	return field[:end], field[colon+1:], true
}

func firstField(raw []byte, wanted string) []byte {
	for name, value := range scanFields(raw) {
		if isNamed(name, wanted) {
			return value
		}
	}
	return nil
}

func isNamed(name []byte, wanted string) bool {
	return len(name) == len(wanted) && strings.EqualFold(string(name), wanted)
}

// unfold makes one trimmed line of a value.
func unfold(value []byte) string {
	value = bytes.Trim(value, " \t\r\n")
	if bytes.IndexByte(value, '\n') < 0 && bytes.IndexByte(value, '\r') < 0 {
		return string(value)
	}
	line := make([]byte, 0, len(value))
	for i, c := range value {
		if c == '\t' && value[i-1] == '\n' {
			c = ' '
		}
		if c != '\r' && c != '\n' {
			line = append(line, c)
		}
	}
	return string(line)
}

// messageID gives a Message-ID in angle brackets, even if it came without.
func messageID(text string) string {
	var room [1]string
	if ids := appendMessageIDs(room[:0], text); len(ids) > 0 {
		return ids[0]
	}
	if text = strings.Trim(text, "<> \t"); text != "" && !strings.ContainsAny(text, " \t") {
		return "<" + text + ">"
	}
	return ""
}

// appendMessageIDs finds ids among commas, comments and prose.
func appendMessageIDs(ids []string, text string) []string {
	if !strings.Contains(text, "<") {
		text = decodeWords(text)
	}
	if !strings.Contains(text, "<") {
		for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(" \t,>", r) }) {
			if strings.Contains(word, "@") {
				ids = append(ids, "<"+word+">")
			}
		}
		return ids
	}
	for {
		end := strings.IndexByte(text, '>') + 1
		if end == 0 {
			return ids
		}
		if start := strings.LastIndexByte(text[:end], '<'); start >= 0 {
			// Long ids get folded in the middle.
			if id := strings.ReplaceAll(text[start:end], " ", ""); id != "<>" {
				ids = append(ids, id)
			}
		}
		text = text[end:]
	}
}
