// Package tnef reads a winmail.dat ([MS-OXTNEF]). It reads once from start to end,
// and of the files it keeps nothing but their names and places.
package tnef

import (
	"bufio"
	"cmp"
	"io"
	"math"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

// Limits bounds what Read keeps.
type Limits struct {
	// Files is the most files to list.
	Files int
	// Body is the most bytes of the text, and of the HTML. With zero, no body is read.
	Body int
}

// Contents is what a winmail.dat holds. Outlook usually leaves the subject, the
// sender and the date to the mail around it, unless this is an embedded message.
type Contents struct {
	Files []File
	// Text has LF line ends. Either or both of Text and HTML may be empty.
	Text, HTML string
	Subject    string
	// From has no Email if the sender's SMTP address is unknown.
	From event.Address
	Date time.Time
}

// File is an attachment, whose bytes lie in the stream as they are.
type File struct {
	Name, Type, ContentID string
	// Inline is set for a picture that the text displays.
	Inline bool
	// Message is set for an embedded message, whose bytes are another TNEF stream.
	Message      bool
	Offset, Size int64
}

const signature = 0x223e9f78

// Read returns what is in r, and whether that is all of it, undamaged. toUTF8
// converts text from a charset. A stream that is not TNEF has no contents.
func Read(r io.Reader, limits Limits, toUTF8 func(text, charset string) string) (c Contents, complete bool) {
	p := parser{
		stream:   stream{in: bufio.NewReader(r), end: math.MaxInt64},
		maxFiles: limits.Files,
		message:  mapi.Object{ToUTF8: toUTF8, BodyLimit: limits.Body},
	}
	if p.number(4) != signature {
		return Contents{}, false
	}
	p.skip(2) // A key that nothing uses.
	p.attributes()
	body := p.message.Body()
	c = Contents{
		Files:   p.files,
		Text:    body.Text,
		HTML:    body.HTML,
		Subject: cmp.Or(p.message.Subject(), p.legacy.subject),
		From:    p.message.From(),
		Date:    cmp.Or(p.message.Sent(), p.legacy.sent, p.message.Time(mapi.DeliveryTime)),
	}
	if c.From.Email == "" {
		c.From = event.Address{Email: p.legacy.from.Email, Name: cmp.Or(p.legacy.from.Name, c.From.Name)}
	}
	return c, !p.incomplete && !body.Truncated && !body.Damaged
}
