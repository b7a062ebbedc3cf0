package tnef

import (
	"io"

	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

const (
	firstNamedID mapi.ID   = 0x8000
	multiValued  mapi.Type = 0x1000

	guidSize = 16
	// messageInterface is the GUID IID_IMessage, which marks an embedded message.
	messageInterface = "\x07\x03\x02\x00\x00\x00\x00\x00\xc0\x00\x00\x00\x00\x00\x00\x46"
)

// fixedSize is the padded size of a type's values, or 0.
func fixedSize(kind mapi.Type) int64 {
	switch kind {
	case 0x0001, 0x0002, mapi.TypeInteger32, 0x0004, 0x000a, 0x000b:
		return 4
	case 0x0005, 0x0006, 0x0007, 0x0014, mapi.TypeTime:
		return 8
	case 0x0048:
		return guidSize
	}
	return 0
}

func padding(length int64) int64 { return -length & 3 }

func (p *parser) properties(into *mapi.Object) {
	for count := p.number(4); count > 0 && !p.failed; count-- {
		p.property(into)
	}
}

func (p *parser) property(into *mapi.Object) {
	kind := mapi.Type(p.number(2))
	id := mapi.ID(p.number(2))
	if id >= firstNamedID {
		p.skip(guidSize)
		isString := p.number(4) != 0
		length := p.number(4)
		if isString {
			p.skip(length + padding(length))
		}
	}
	single := kind &^ multiValued
	switch size := fixedSize(single); {
	case size > 0 && kind == single:
		p.load(into, id, kind, size)
	case size > 0:
		p.skip(size * p.number(4))
	case single == mapi.TypeObject, single == mapi.TypeString8, single == mapi.TypeUnicode, single == mapi.TypeBinary:
		for count := p.number(4); count > 0 && !p.failed; count-- {
			length := p.number(4)
			p.value(into, id, single, length)
			p.skip(min(padding(length), p.end-p.offset))
		}
	default:
		p.failed = true
	}
}

func (p *parser) value(into *mapi.Object, id mapi.ID, kind mapi.Type, length int64) {
	isData := id == mapi.AttachData && into != &p.message
	switch {
	case isData && kind == mapi.TypeBinary:
		p.data(length, false)
	case isData && kind == mapi.TypeObject:
		// An attached message or OLE object follows the id of its interface.
		isMessage := p.prefix(guidSize) == messageInterface
		p.data(length-guidSize, isMessage)
	default:
		p.load(into, id, kind, length)
	}
}

// load offers a value to an object, and passes over what the object does not read.
func (p *parser) load(into *mapi.Object, id mapi.ID, kind mapi.Type, length int64) {
	end := p.offset + length
	if !p.failed && end <= p.end && into.Wants(id) {
		into.Load(id, kind, io.LimitReader(&p.stream, length))
	}
	p.skip(end - p.offset)
}
