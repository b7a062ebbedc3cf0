package footprint

import (
	"bytes"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// Described is for a message of which the server has given the header and the structure, until
// it is committed. The structure may be nil.
func Described(header []byte, structure *mailread.Part) int64 {
	const perMessage, perAddress, perLine = 1024, 100, 48
	addresses := bytes.Count(header, []byte("@")) + bytes.Count(header, []byte(","))
	lines := bytes.Count(header, []byte("\n"))
	return int64(perMessage+3*len(header)+perAddress*addresses+perLine*lines) + parts(structure)
}

func parts(p *mailread.Part) (size int64) {
	const perPart, perParam = 256, 32
	if p == nil {
		return 0
	}
	for _, params := range [...][]mailread.Param{p.Params, p.DispositionParams} {
		for _, param := range params {
			size += int64(perParam + 3*len(param.Value))
		}
	}
	for i := range p.Children {
		size += parts(&p.Children[i])
	}
	return size + perPart
}

// File is for the description of a file, whether it is held as a value or as JSON.
func File(f *event.File) int {
	return 512 + 3*(len(f.Name)+len(f.Type)+len(f.ContentID)+len(f.Encoding)) + len(f.Unopened)
}

// JSON is for a message as JSON. The message may be nil.
func JSON(m *event.Message) int {
	if m == nil {
		return 0
	}
	n := 1024 + len(m.Subject) + len(m.EmailMessageID)
	for _, people := range [...][]event.Address{m.From, m.To, m.Cc, m.Bcc, m.ReplyTo} {
		for _, a := range people {
			n += Address(a)
		}
	}
	for _, words := range [...][]string{m.InReplyTo, m.References, m.Flags} {
		for _, word := range words {
			n += 16 + len(word)
		}
	}
	for i := range m.Files {
		n += File(&m.Files[i])
	}
	for _, h := range m.Headers {
		n += 32 + len(h.Name) + len(h.Value)
	}
	for _, b := range m.Bodies {
		n += 128 + EscapedText(len(b.Content))
	}
	return n
}

// Content is for what a message says, as JSON, with its HTML both as sent and made safe. It may be nil.
func Content(c *event.Content) int {
	if c == nil {
		return 0
	}
	n := len(c.Text) + 2*len(c.HTML) + len(c.Reply) + len(c.Signature)
	if c.Forwarded != nil {
		n += len(c.Forwarded.Text)
	}
	return 1024 + 2*n
}

// Address is for an address as JSON, with its entry in person_info.
func Address(a event.Address) int { return 128 + 2*len(a.Email) + len(a.Name) }

// EscapedText is for text of this length as JSON, which spells a control character in six bytes.
func EscapedText(length int) int { return 6 * length }
