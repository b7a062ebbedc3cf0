// Package forward finds a forwarded message in the plain text of a mail, as Gmail, Outlook,
// Apple Mail, Thunderbird and Yahoo write it. Anyone can write such a text, so what is found
// proves nothing about who sent the message. Time is linear in the size of the text.
package forward

import (
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/wording"
)

// maxSearched is how far into a text a forwarded message may start, in bytes.
const maxSearched = 64 << 10

// Message is a forwarded message. A field that the text does not give is "".
type Message struct {
	// From has the form `Name <address>`, with the name in quotation marks where RFC 5322
	// needs them. It is the address alone or the name alone if only that is written.
	From    string
	Subject string
	// Date is as written. ParseDate reads it.
	Date string
	// Text has none of the quote marks or the indentation that forwarding added.
	Text string
}

// Find returns the first forwarded message in a text whose lines end in LF. subject is that of the
// mail itself. It decides where a program writes the same heading for a reply and for a forward.
func Find(text, subject string) (Message, bool) {
	prefix, title := cutSubjectPrefix(subject)
	inQuote := false
	for rest := text; rest != "" && len(text)-len(rest) < maxSearched; {
		l, below := cutLine(rest)
		// Apple Mail starts a quote with the heading. Further down in a quote, a heading is part of the history.
		if l.words != "" && (l.depth == 0 || l.depth == 1 && !inQuote) {
			h, found := readHeading(rest)
			switch {
			case !found:
			case h.title == wording.Forwarded && (l.depth == 0 || !isReplyPrefix(prefix)):
				return h.message(), true
			case isForwardPrefix(prefix, h.finnish):
				if h.isAttribution {
					h.values[wording.Subject] = title
				}
				return h.message(), true
			case l.depth == 0 && !startsQuoted(h.below):
				// The rest is history without quote marks, and a forward in it is someone else's.
				return Message{}, false
			default:
				inQuote = true
				rest = h.below
				continue
			}
		}
		if l.words != "" {
			inQuote = l.depth > 0
		}
		rest = below
	}
	return Message{}, false
}

// heading is what a mail program writes above an earlier message.
type heading struct {
	title wording.Title
	// values holds the date under wording.Date, whatever its label.
	values [wording.FieldKinds]string
	// isAttribution is set for a sentence, as opposed to a block of fields.
	isAttribution bool
	finnish       bool
	// quoted is set if the fields have quote marks.
	quoted bool
	// below is the text after the heading.
	below string
}

// readHeading reads the heading on the first lines of text, if there is one.
func readHeading(text string) (heading, bool) {
	first, below := cutLine(text)
	title, _ := wording.TitleOf(first.words)
	fields := text
	if title != wording.NoTitle {
		fields = skipBlank(below)
	} else if ruled, rest := wording.CutRuledTitle(first.words); ruled != wording.NoTitle {
		title = ruled
		firstLine, _, _ := strings.Cut(text, "\n")
		fields = text[max(0, strings.LastIndex(firstLine, rest)):]
	}
	h := readFields(fields)
	h.title = title
	if h.values[wording.From] == "" {
		return readAttribution(text)
	}
	// A journey has a From, a To and a Date too, but no address and no subject.
	dated, titled := h.values[wording.Date] != "", h.values[wording.Subject] != ""
	return h, title != wording.NoTitle || dated && titled || (dated || titled) && strings.Contains(h.values[wording.From], "@")
}

func (h heading) message() Message {
	return Message{
		From:    mailbox(h.values[wording.From]),
		Subject: h.values[wording.Subject],
		Date:    h.values[wording.Date],
		Text:    h.body(),
	}
}

func (h heading) body() string {
	text := skipBlank(h.below)
	switch {
	case startsQuoted(text) && (h.quoted || h.isAttribution || isAllQuoted(text)):
		text = unquote(text)
	case h.isAttribution:
		text = unindent(text)
	}
	// Mutt closes the message with a line, below which the sender may write more.
	text, _, _ = strings.Cut(text, "\n----- End forwarded message -----")
	return strings.TrimSpace(strings.TrimPrefix(text, "\ufeff"))
}
