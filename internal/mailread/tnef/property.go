package tnef

// Properties and their types, from [MS-OXPROPS] and [MS-OXCDATA].
const (
	pidDisplayName    = 0x3001
	pidAttachData     = 0x3701
	pidAttachFilename = 0x3704
	pidAttachLongName = 0x3707
	pidAttachMimeTag  = 0x370e
	pidAttachCID      = 0x3712
	pidAttachFlags    = 0x3714
	firstNamedID      = 0x8000

	typeInteger32 = 0x0003
	typeObject    = 0x000d
	typeString8   = 0x001e
	typeUnicode   = 0x001f
	typeBinary    = 0x0102
	multiValued   = 0x1000

	renderedInBody = 4
	guidSize       = 16
)

// fixedSize is the padded size of a type's values, or 0.
func fixedSize(kind int64) int64 {
	switch kind {
	case 0x0001, 0x0002, typeInteger32, 0x0004, 0x000a, 0x000b:
		return 4
	case 0x0005, 0x0006, 0x0007, 0x0014, 0x0040:
		return 8
	case 0x0048:
		return guidSize
	}
	return 0
}

func padding(length int64) int64 { return -length & 3 }

func (s *stream) property(a *attachment) {
	kind := s.number(2)
	id := s.number(2)
	if id >= firstNamedID {
		s.skip(guidSize)
		isString := s.number(4) != 0
		length := s.number(4)
		if isString {
			s.skip(length + padding(length))
		}
	}
	single := kind &^ multiValued
	switch size := fixedSize(single); {
	case id == pidAttachFlags && kind == typeInteger32:
		a.Inline = s.number(4)&renderedInBody != 0
	case size > 0 && kind == single:
		s.skip(size)
	case size > 0:
		s.skip(size * s.number(4))
	case single == typeObject, single == typeString8, single == typeUnicode, single == typeBinary:
		for count := s.number(4); count > 0 && !s.failed; count-- {
			length := s.number(4)
			s.value(id, single, length, a)
			s.skip(min(padding(length), s.end-s.offset))
		}
	default:
		s.failed = true
	}
}

func (s *stream) value(id, kind, length int64, a *attachment) {
	switch text := a.textOf(id); {
	case id == pidAttachData && kind == typeBinary:
		s.data(length, a)
	case id == pidAttachData && kind == typeObject:
		// An attached message or OLE object follows the id of its interface.
		s.skip(guidSize)
		s.data(length-guidSize, a)
	case text != nil && kind == typeUnicode:
		*text = s.text(length, "utf-16le")
	case text != nil && kind == typeString8:
		*text = s.text(length, s.charset)
	default:
		s.skip(length)
	}
}

func (a *attachment) textOf(id int64) *string {
	switch id {
	case pidAttachLongName:
		return &a.Name
	case pidAttachFilename:
		return &a.shortName
	case pidDisplayName:
		return &a.displayName
	case pidAttachMimeTag:
		return &a.Type
	case pidAttachCID:
		return &a.ContentID
	}
	return nil
}
