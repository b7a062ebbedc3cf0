// Package mapi interprets the properties in which Outlook keeps a message. A
// winmail.dat and a .msg file store the same properties in different ways, so
// their readers both load them into an Object and ask it for the results.
package mapi

import (
	"bytes"
	"encoding/binary"
	"io"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/imaphook/imaphook/internal/mailread/rtf"
)

// Object holds the properties of a message, a recipient or an attachment. It keeps
// only those that this package names, each up to a limit, so its size is bounded.
type Object struct {
	// ToUTF8 converts text from a charset.
	ToUTF8 func(text, charset string) string
	// Charset is that of the strings which are not Unicode. It may be set after loading.
	Charset string
	// BodyLimit is the most bytes of the text and of the HTML. With zero, no body is loaded.
	BodyLimit int

	values      map[ID]value
	rtf         rtf.Body
	rtfComplete bool
}

type value struct {
	kind Type
	data []byte
	// cut is set if the value was longer than data.
	cut bool
}

// Wants reports whether Load would use a property.
func (o *Object) Wants(id ID) bool {
	// The RTF is costly to read, and is only a copy of the HTML if there is any.
	if id == BodyRTF && (o.has(BodyRTF) || o.has(BodyHTML)) {
		return false
	}
	return o.maxSize(id) > 0
}

func (o *Object) has(id ID) bool {
	_, ok := o.values[id]
	return ok
}

// Load reads as much of a property's value from r as it needs. The value replaces
// any earlier one, unless it is empty. If r fails, Load keeps the part that it got,
// and it is for the caller to report the failure.
func (o *Object) Load(id ID, kind Type, r io.Reader) {
	if !o.Wants(id) {
		return
	}
	v := value{kind: kind}
	if id == BodyRTF {
		o.rtf, o.rtfComplete = rtf.Read(r, o.BodyLimit, o.ToUTF8)
	} else {
		size := o.maxSize(id)
		v.data, _ = io.ReadAll(io.LimitReader(r, size+1))
		v.cut = int64(len(v.data)) > size
		v.data = v.data[:min(int64(len(v.data)), size)]
		if len(bytes.Trim(v.data, "\x00")) == 0 {
			return
		}
	}
	if o.values == nil {
		o.values = map[ID]value{}
	}
	o.values[id] = v
}

// Text returns the first of these strings that is not blank, without space around it.
func (o *Object) Text(ids ...ID) string { return strings.TrimSpace(o.ExactText(ids...)) }

// ExactText returns the first of these strings that is not blank, as it was written.
func (o *Object) ExactText(ids ...ID) string {
	for _, id := range ids {
		if text := unlessBlank(o.decode(id)); text != "" {
			return text
		}
	}
	return ""
}

func (o *Object) decode(id ID) string {
	switch v := o.values[id]; v.kind {
	case TypeUnicode:
		return fromUTF16(v.data)
	case TypeString8:
		text, _, _ := strings.Cut(string(v.data), "\x00")
		return o.ToUTF8(text, o.Charset)
	}
	return ""
}

// fromUTF16 decodes a string up to the zero that ends it.
func fromUTF16(data []byte) string {
	units := make([]uint16, 0, len(data)/2)
	for ; len(data) >= 2 && data[0]|data[1] != 0; data = data[2:] {
		units = append(units, binary.LittleEndian.Uint16(data))
	}
	return strings.TrimPrefix(string(utf16.Decode(units)), "\uFEFF")
}

// Number returns an integer, or zero if it is missing.
func (o *Object) Number(id ID) int {
	v := o.values[id]
	if v.kind != TypeInteger32 || len(v.data) < 4 {
		return 0
	}
	return int(int32(binary.LittleEndian.Uint32(v.data)))
}

// Time returns a time in UTC, or the zero time if it is missing.
func (o *Object) Time(id ID) time.Time {
	const (
		ticksPerSecond = 10_000_000
		// Windows counts from the year 1601.
		secondsBeforeUnix = 11_644_473_600
	)
	v := o.values[id]
	if v.kind != TypeTime || len(v.data) < 8 {
		return time.Time{}
	}
	seconds := int64(binary.LittleEndian.Uint64(v.data)/ticksPerSecond) - secondsBeforeUnix
	if t := time.Unix(seconds, 0).UTC(); IsPlausible(t) {
		return t
	}
	return time.Time{}
}

// IsPlausible reports whether a time can be that of a message. Outlook writes the
// year 1601 or 4501 where it means "none".
func IsPlausible(t time.Time) bool { return t.Year() >= 1970 && t.Year() < 4500 }
