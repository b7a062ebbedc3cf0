package format

import (
	"cmp"
	"net/mail"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/payload"
)

// onNewMail fills in the events, timeout and retries of a format whose only event is new mail.
func onNewMail(f Format) Format {
	f.Events = []string{string(event.MessageCreated)}
	f.Defaults, f.Timeout, f.Retry = f.Events, cmp.Or(f.Timeout, contextIO.Timeout), contextIO.Retry
	f.EventName = func(kind event.Type, _ *event.Event) string {
		if kind == event.MessageCreated {
			return string(kind)
		}
		return ""
	}
	return f
}

// envelope infers the SMTP envelope, which IMAP does not keep, from the header. For a
// bounce, from is empty.
func envelope(item Item) (from, to string) {
	m := item.Message
	from = payload.Sender(m).Email
	if path, ok := firstHeader(m, "Return-Path"); ok {
		from = bareAddress(path)
	}
	return from, mailread.Recipient(m, item.Account.Email)
}

func firstHeader(m *event.Message, name string) (value string, ok bool) {
	i := slices.IndexFunc(m.Headers, func(h event.Header) bool { return strings.EqualFold(h.Name, name) })
	if i < 0 {
		return "", false
	}
	return m.Headers[i].Value, true
}

// bareAddress returns the address in a text without its display name, or "" unless the text is exactly one address.
func bareAddress(text string) string {
	const longest = 320
	if len(text) > longest {
		return ""
	}
	a, err := mail.ParseAddress(text)
	if err != nil {
		return ""
	}
	return strings.Trim((&mail.Address{Address: a.Address}).String(), "<>")
}

var quoting = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// addressList writes addresses as a header has them, but in UTF-8. Names are quoted,
// since a decoded one could otherwise pass for an address.
func addressList(list []event.Address) string {
	var text strings.Builder
	for i, a := range list {
		if i > 0 {
			text.WriteString(", ")
		}
		address := (&mail.Address{Address: a.Email}).String()
		switch {
		case a.Email == "":
			text.WriteString(`"` + quoting.Replace(a.Name) + `" <>`)
		case a.Name == "":
			text.WriteString(address[1 : len(address)-1])
		default:
			text.WriteString(`"` + quoting.Replace(a.Name) + `" ` + address)
		}
	}
	return oneLine(text.String())
}

// oneLine replaces with a space every character that some receiver treats as a line break.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\t' || r == '\u0085' || r == '\u2028' || r == '\u2029' {
			return ' '
		}
		return r
	}, text)
}

// fileName returns a file's name, or makes one up, because receivers drop a file that has no name.
func fileName(f *event.File) string {
	switch name := strings.TrimSpace(oneLine(f.Name)); {
	case name != "":
		return name
	case f.Type == "message/rfc822":
		return "message.eml"
	}
	return "attachment"
}

// contentOf returns the message's Content, or an empty one if it has none, as happens in a preview.
func contentOf(m *event.Message) *event.Content { return cmp.Or(m.Content, &event.Content{}) }
