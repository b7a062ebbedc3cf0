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

// readStructure reads a BODYSTRUCTURE. If that is malformed, it leaves f.Structure nil and
// still moves s to the next item, so that the rest of the response is not lost.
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

// findNextItem moves to the first known item name that follows a closing parenthesis. It
// ignores quotes and nesting, which are broken at this point, but skips literals.
func (s *scanner) findNextItem() {
	for len(s.rest) > 0 {
		if s.rest[0] == '{' {
			if _, ok := s.literal(); ok {
				continue
			}
		}
		if s.advance(1)[0] == ')' {
			ahead := scanner{rest: s.rest[:min(len(s.rest), maxTokenSize)]}
			if ahead.peek() != ')' && itemOf(ahead.itemName()) != 0 {
				return
			}
		}
	}
}

// part reads one body part, with the parts inside it.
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
	// In a digest, a part without a type is a message (RFC 2046, section 5.1.5). maddy and pymap
	// describe it as text/plain, so such a structure cannot be trusted.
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

// extensions reads the extension data that ends a part. It recognises the disposition by its
// form and not its position, because servers disagree on how many fields come before it.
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
		p.skipRestOfList()
	}
	p.skipRestOfList()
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
		params = append(params, mailread.Param{Name: token(name), Value: intern(value)})
	}
	p.skipRestOfList()
	return params
}

// required reads a string that must not be NIL.
func (p *structureParser) required() []byte {
	value := p.text()
	if value == nil {
		p.broken = true
	}
	return value
}

// typeName reads a type or subtype. If the header lacks the semicolon after the subtype,
// GNU Mailutils includes the parameters in it, and the structure counts as broken.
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
	return intern(lower(append(lower(buf[:0], kind), '/'), subtype))
}

func token(word []byte) string {
	var buf [32]byte
	return intern(lower(buf[:0], bytes.TrimSpace(word)))
}

// intern converts word to a string, without allocating for the words that most mail has.
func intern(word []byte) string {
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
