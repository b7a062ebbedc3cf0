package tnef

import (
	"cmp"
	"math"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/codepage"
	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

// These are attributes, without their types.
const (
	attFrom           = 0x8000
	attSubject        = 0x8004
	attDateSent       = 0x8005
	attBody           = 0x800c
	attAttachData     = 0x800f
	attAttachTitle    = 0x8010
	attAttachRendData = 0x9002
	attMsgProps       = 0x9003
	attAttachment     = 0x9005
	attOemCodepage    = 0x9007
)

// parser gathers the message and its files from the attributes of a stream.
type parser struct {
	stream
	maxFiles int

	message mapi.Object
	legacy  legacy
	files   []File
	current attachment
	// incomplete is set if something was damaged or past a limit.
	incomplete bool
}

// legacy holds the attributes that are older than the properties which repeat them.
type legacy struct {
	subject string
	from    event.Address
	sent    time.Time
}

// attachment gathers the attributes of one file.
type attachment struct {
	File
	title      string
	properties mapi.Object
}

func (p *parser) attributes() {
	p.startFile()
	for !p.failed && !p.atEnd() {
		p.skip(1) // The level, which the attribute implies.
		id := p.number(4) & 0xffff
		length := p.number(4)
		if p.failed {
			break
		}
		p.end = p.offset + length
		p.attribute(id, length)
		// A fault inside an attribute spoils no other.
		p.incomplete = p.incomplete || p.failed
		p.failed = false
		p.skip(p.end - p.offset)
		p.end = math.MaxInt64
		p.skip(2) // The checksum, which Outlook itself gets wrong.
	}
	p.finishFile()
	p.incomplete = p.incomplete || p.failed
}

func (p *parser) attribute(id, length int64) {
	switch id {
	case attOemCodepage:
		p.message.Charset = codepage.Charset(int(p.number(4)))
	case attSubject:
		p.legacy.subject = p.text(length)
	case attFrom:
		p.legacy.from = p.sender()
	case attDateSent:
		p.legacy.sent = p.date()
	case attBody:
		p.load(&p.message, mapi.BodyText, mapi.TypeString8, length)
	case attMsgProps:
		p.properties(&p.message)
	case attAttachRendData:
		p.finishFile()
		p.startFile()
	case attAttachTitle:
		p.current.title = p.text(length)
	case attAttachData:
		p.data(length, false)
	case attAttachment:
		p.properties(&p.current.properties)
	}
}

func (p *parser) startFile() {
	p.current = attachment{properties: mapi.Object{ToUTF8: p.message.ToUTF8}}
}

func (p *parser) finishFile() {
	file := p.current.File
	if file.Offset == 0 {
		return
	}
	if len(p.files) >= p.maxFiles {
		p.incomplete = true
		return
	}
	properties := &p.current.properties
	properties.Charset = p.message.Charset
	name := cmp.Or(properties.Text(mapi.AttachLongName), p.current.title, properties.Text(mapi.AttachShortName, mapi.DisplayName))
	file.Name = name[strings.LastIndexAny(name, `\/`)+1:]
	file.Type = properties.Text(mapi.AttachMIMEType)
	file.ContentID = properties.Text(mapi.AttachContentID)
	file.Inline = properties.Number(mapi.AttachFlags)&mapi.RenderedInBody != 0
	p.files = append(p.files, file)
}

// data notes where a file's bytes are, unless some are missing.
func (p *parser) data(length int64, isMessage bool) {
	offset := p.offset
	p.skip(length)
	if !p.failed {
		p.current.File = File{Offset: offset, Size: length, Message: isMessage}
	}
}

// text reads a string in the stream's code page.
func (p *parser) text(length int64) string {
	text, _, _ := strings.Cut(p.prefix(length), "\x00")
	return strings.TrimSpace(p.message.ToUTF8(text, p.message.Charset))
}

// sender reads attFrom, which holds a name and an address such as "SMTP:ada@example.org".
func (p *parser) sender() event.Address {
	p.skip(4) // The kind of the structure, and its size.
	nameLength := p.number(2)
	addressLength := p.number(2)
	name := p.text(nameLength)
	return event.Address{Name: name, Email: mapi.SMTP(p.text(addressLength))}
}

// date reads a date and a time of day. They have no zone, and are taken for UTC.
func (p *parser) date() time.Time {
	var fields [6]int
	for i := range fields {
		fields[i] = int(p.number(2))
	}
	t := time.Date(fields[0], time.Month(fields[1]), fields[2], fields[3], fields[4], fields[5], 0, time.UTC)
	if p.failed || !mapi.IsPlausible(t) {
		return time.Time{}
	}
	return t
}
