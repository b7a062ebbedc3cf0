package mailread

import (
	"cmp"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filetype"
	"github.com/imaphook/imaphook/internal/mailread/forward"
)

// AttachesMessage reports whether one of the files is a message, so that only Read can give
// Content.Forwarded.
func AttachesMessage(files []event.File) bool {
	for i := range files {
		if filetype.ContainerOf(&files[i]).IsMessage() {
			return true
		}
	}
	return false
}

// noteForward keeps what the first attached message says. attached may be nil.
func (m *messageReader) noteForward(part *findings, attached *Whole) {
	if attached == nil || m.hasForward || m.files.unpacked > 0 {
		return
	}
	header := Header(attached.Header)
	text := plainText(attached.Root, attached.Bodies)
	if len(header.From) == 0 && header.Subject == "" && text == "" {
		return
	}
	m.hasForward = true
	part.forwarded = &event.Forwarded{From: firstOf(header.From), Subject: header.Subject, Date: header.Date, Text: text}
}

// forwardedIn returns the message that is forwarded in a text or else as a part, or nil.
func forwardedIn(subject, text string, root *Part) *event.Forwarded {
	found, ok := forward.Find(text, subject)
	if !ok {
		return attachedForward(root)
	}
	from := firstOf(appendAddresses(nil, found.From))
	if !strings.Contains(from.Email, "@") {
		from = event.Address{Name: strings.Trim(found.From, `"' `)} // Outlook gives only the name of a colleague.
	}
	return &event.Forwarded{From: from, Subject: found.Subject, Date: forward.ParseDate(found.Date), Text: found.Text}
}

func attachedForward(root *Part) (first *event.Forwarded) {
	walk(root, func(p, _ *Part, _ []int) {
		if first == nil && p.found != nil && !p.returned {
			first = cmp.Or(p.found.forwarded, attachedForward(p.found.shows))
		}
	})
	return first
}

func firstOf(addresses []event.Address) event.Address {
	if len(addresses) == 0 {
		return event.Address{}
	}
	return addresses[0]
}
