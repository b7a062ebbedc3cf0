package wire

import (
	"bytes"
	"slices"

	"github.com/imaphook/imaphook/internal/mailread"
)

// maxParams bounds the parameters of all of a message's parts together.
const maxParams = 16 * mailread.MaxParts

// structureParser reads a BODYSTRUCTURE (RFC 9051, section 7.5.2).
type structureParser struct {
	scanner
	parts, params int
	truncated     bool
}

// readStructure leaves s at the next item, whether or not the structure is sound.
func (f *Fetched) readStructure(s *scanner) {
	if f.Has&HasStructure != 0 || s.peek() != '(' {
		s.skip()
		return
	}
	p := structureParser{scanner: scanner{rest: s.rest}}
	root := new(mailread.Part)
	p.part(root, 1)
	f.Truncated = f.Truncated || p.truncated
	if !p.broken && p.atNextItem() {
		f.Structure, s.rest = root, p.rest
		return
	}
	balanced := *s
	balanced.skip()
	if balanced.atNextItem() && !balanced.atEnd() {
		*s = balanced
		return
	}
	s.findNextItem()
}

// atNextItem reports whether an item, or the end of the items, comes next.
func (s scanner) atNextItem() bool {
	if s.accept(')') || s.atEnd() {
		return s.atEnd()
	}
	name := s.itemName()
	return itemOf(name) != 0 || len(name) > 2 && is(name[:2], "X-")
}

// findNextItem goes to the first known item after a closing parenthesis,
// trusting neither quotes nor nesting but only the sizes of literals.
func (s *scanner) findNextItem() {
	for len(s.rest) > 0 {
		if s.rest[0] == '{' {
			if _, ok := s.literal(); ok {
				continue
			}
		}
		if s.advance(1)[0] == ')' {
			ahead := scanner{rest: s.rest[:min(len(s.rest), markerSize)]}
			if ahead.peek() != ')' && itemOf(ahead.itemName()) != 0 {
				return
			}
		}
	}
}

// part reads the list that comes next.
func (p *structureParser) part(part *mailread.Part, depth int) {
	p.accept('(')
	p.parts++
	if p.peek() == '(' {
		p.multipart(part, depth)
	} else {
		p.leaf(part)
	}
	p.extensions(part)
}

func (p *structureParser) multipart(part *mailread.Part, depth int) {
	part.Children = make([]mailread.Part, 0, 2)
	for p.peek() == '(' {
		if depth >= mailread.MaxDepth || p.parts >= mailread.MaxParts {
			p.truncated = true
			p.skip()
			continue
		}
		part.Children = append(part.Children, mailread.Part{})
		p.part(&part.Children[len(part.Children)-1], depth+1)
	}
	part.Type = mediaType([]byte("multipart"), p.typeName())
	// In a digest, a part without a type is a message (RFC 2046, section 5.1.5). maddy and pymap call it text.
	if part.Type == "multipart/digest" && slices.ContainsFunc(part.Children, isBareText) {
		p.broken = true
	}
	if p.peek() != ')' {
		part.Params = p.parameters()
	}
}

func (p *structureParser) leaf(part *mailread.Part) {
	kind := p.typeName()
	part.Type = mediaType(kind, p.typeName())
	part.Params = p.parameters()
	part.ContentID = string(p.text())
	p.text() // the description
	part.Encoding = token(p.text())
	size := p.text()
	part.Size = int64(toNumber(size) << 1 >> 1)
	if !isNumber(size) || is(kind, "multipart") {
		p.broken = true
	}
	if is(kind, "message") && p.peek() == '(' {
		p.skip() // the envelope
		p.skip() // the attached message's own structure
	}
}

// extensions reads the rest of a part. It knows the disposition by its shape,
// as servers disagree on how many fields come before it.
func (p *structureParser) extensions(part *mailread.Part) {
	for p.peek() != ')' {
		if !p.accept('(') {
			if word := p.text(); part.Disposition == "" && isDisposition(word) {
				part.Disposition = token(word)
			}
			continue
		}
		if next := p.peek(); part.Disposition == "" && next != '(' && next != ')' {
			word := p.text()
			if next = p.peek(); next == '(' || next == 'N' || next == 'n' {
				part.Disposition, part.DispositionParams = token(word), p.parameters()
			} else if isDisposition(word) {
				part.Disposition = token(word)
			}
		}
		p.leave()
	}
	p.leave()
}

func isDisposition(word []byte) bool { return is(word, "attachment") || is(word, "inline") }

func (p *structureParser) parameters() (params []mailread.Param) {
	if !p.accept('(') {
		if len(p.text()) > 0 {
			p.broken = true
		}
		return nil
	}
	for p.peek() != ')' {
		name, value := p.required(), p.required()
		p.params++
		if p.params > maxParams {
			p.truncated = true
			continue
		}
		params = append(params, mailread.Param{Name: token(name), Value: common(value)})
	}
	p.leave()
	return params
}

func (p *structureParser) required() []byte {
	value := p.text()
	if value == nil {
		p.broken = true
	}
	return value
}

// typeName reads a type or subtype. Where a semicolon is missing after it, GNU
// Mailutils gives the parameters as part of it.
func (p *structureParser) typeName() []byte {
	name := bytes.TrimSpace(p.required())
	if bytes.ContainsAny(name, " \t\r\n;=") {
		p.broken = true
	}
	return name
}

func isBareText(part mailread.Part) bool { return part.Type == "text/plain" && len(part.Params) == 0 }

func mediaType(kind, subtype []byte) string {
	var buf [96]byte
	return common(lower(append(lower(buf[:0], kind), '/'), subtype))
}

func token(word []byte) string {
	var buf [32]byte
	return common(lower(buf[:0], bytes.TrimSpace(word)))
}

// common converts word, without allocating for those that most mail has.
func common(word []byte) string {
	for _, known := range [...]string{
		"charset", "utf-8", "UTF-8", "text/plain", "text/html", "7bit", "8bit", "base64", "quoted-printable", "boundary",
		"name", "filename", "attachment", "inline", "multipart/mixed", "multipart/alternative",
	} {
		if string(word) == known {
			return known
		}
	}
	return string(word)
}
