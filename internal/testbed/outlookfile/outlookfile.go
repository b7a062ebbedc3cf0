// Package outlookfile builds Outlook .msg files ([MS-OXMSG]) for tests. It shares
// no code with the reader, so that a mistake in one shows up against the other.
package outlookfile

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"time"
	"unicode/utf16"
)

// Message is a mail. Fields that are empty are left out of the file.
type Message struct {
	// Class is "IPM.Note" if it is empty.
	Class      string
	Subject    string
	From       Address
	To, Cc     []Address
	Date       time.Time
	Text, HTML string

	Attachments []Attachment
	// Properties are written as well, for whatever the fields above cannot say.
	Properties []Property
}

// Address is a sender or a recipient.
type Address struct{ Name, Email string }

// Attachment is a file of any size, or an embedded message if Message is set.
type Attachment struct {
	Name, Type, ContentID string
	Data                  []byte
	Message               *Message
	Properties            []Property
}

// Property is a MAPI property. Tag has the id in its high half and the type in its low half.
type Property struct {
	Tag   uint32
	Value []byte
}

// These are the types of properties.
const (
	typeInteger32 = 0x0003
	typeString8   = 0x001e
	typeUnicode   = 0x001f
	typeTime      = 0x0040
	typeBinary    = 0x0102
)

// Unicode returns a property that holds text in UTF-16.
func Unicode(id uint16, text string) Property {
	return Property{uint32(id)<<16 | typeUnicode, encode(utf16.Encode([]rune(text)))}
}

// String8 returns a property that holds text in a code page, as the files of old versions do.
func String8(id uint16, encoded string) Property {
	return Property{uint32(id)<<16 | typeString8, []byte(encoded)}
}

// Binary returns a property that holds bytes.
func Binary(id uint16, data []byte) Property { return Property{uint32(id)<<16 | typeBinary, data} }

// Number returns a property that holds an integer.
func Number(id uint16, value int) Property {
	return Property{uint32(id)<<16 | typeInteger32, encode(uint64(value))}
}

// Bytes returns the .msg file.
func (m Message) Bytes() []byte {
	root := m.storage("Root Entry", 32)
	names := &entry{name: "__nameid_version1.0", isStorage: true}
	for id := 2; id <= 4; id++ {
		names.children = append(names.children, &entry{name: fmt.Sprintf("__substg1.0_%04X0102", id)})
	}
	root.children = append(root.children, names)
	return compoundFile(root)
}

func (m Message) storage(name string, headerSize int) *entry {
	properties := []Property{
		Unicode(0x001a, cmp.Or(m.Class, "IPM.Note")),
		Unicode(0x0037, m.Subject),
		Unicode(0x0c1a, m.From.Name),
		Unicode(0x0c1f, m.From.Email),
		Unicode(0x1000, m.Text),
	}
	if m.HTML != "" {
		properties = append(properties, Binary(0x1013, []byte(m.HTML)), Number(0x3fde, 65001))
	}
	if !m.Date.IsZero() {
		const secondsBeforeUnix = 11_644_473_600
		properties = append(properties, Property{0x0039<<16 | typeTime, encode((m.Date.Unix() + secondsBeforeUnix) * 10_000_000)})
	}
	recipients := uint32(len(m.To) + len(m.Cc))
	attachments := uint32(len(m.Attachments))
	header := encode([]uint32{0, 0, recipients, attachments, recipients, attachments, 0, 0})
	s := storage(name, header[:headerSize], append(properties, m.Properties...))
	number := 0
	for kind, list := range [][]Address{m.To, m.Cc} {
		for _, a := range list {
			recipient := []Property{Number(0x0c15, kind+1), Unicode(0x3001, a.Name), Unicode(0x3003, a.Email)}
			s.children = append(s.children, storage(fmt.Sprintf("__recip_version1.0_#%08X", number), make([]byte, 8), recipient))
			number++
		}
	}
	for i, a := range m.Attachments {
		s.children = append(s.children, a.storage(fmt.Sprintf("__attach_version1.0_#%08X", i)))
	}
	return s
}

func (a Attachment) storage(name string) *entry {
	const byValue, embedded = 1, 5
	properties := append([]Property{Unicode(0x370e, a.Type), Unicode(0x3712, a.ContentID)}, a.Properties...)
	if a.Message == nil {
		return storage(name, make([]byte, 8), append(properties, Number(0x3705, byValue), Unicode(0x3707, a.Name), Binary(0x3701, a.Data)))
	}
	s := storage(name, make([]byte, 8), append(properties, Number(0x3705, embedded), Unicode(0x3001, a.Name)))
	s.children = append(s.children, a.Message.storage("__substg1.0_3701000D", 24))
	return s
}

// storage lists properties in one stream, and gives each string or binary value a stream of its own.
func storage(name string, header []byte, properties []Property) *entry {
	const readableAndWritable = 6
	list := &entry{name: "__properties_version1.0", data: header}
	s := &entry{name: name, isStorage: true, children: []*entry{list}}
	for _, p := range properties {
		kind := p.Tag & 0xffff
		if kind == typeUnicode && len(p.Value) == 0 {
			continue
		}
		value := p.Value
		if kind != typeInteger32 && kind != typeTime {
			s.children = append(s.children, &entry{name: fmt.Sprintf("__substg1.0_%08X", p.Tag), data: p.Value})
			// The size of a string counts a terminator that is not written.
			terminator := map[uint32]int{typeString8: 1, typeUnicode: 2}[kind]
			value = encode(uint64(len(p.Value) + terminator))
		}
		list.data = append(list.data, encode([]uint32{p.Tag, readableAndWritable})...)
		list.data = append(list.data, value...)
	}
	return s
}

// encode writes a value of a fixed size, with the lowest byte of each number first.
func encode(value any) []byte {
	data, err := binary.Append(nil, binary.LittleEndian, value)
	if err != nil {
		panic(err)
	}
	return data
}
