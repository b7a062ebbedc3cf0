package rtf

import (
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// output collects up to limit bytes of UTF-8.
type output struct {
	limit      int
	toUTF8     func(text, charset string) string
	text       strings.Builder
	overflowed bool

	// encoded holds bytes in charset. They are converted together, because a
	// character may take several.
	encoded []byte
	charset string
	// highSurrogate is the first half of a character that \u gives in two halves.
	highSurrogate rune
	// cellEnded is set if a tab is due before more text on this line.
	cellEnded bool
}

func (o *output) isEmpty() bool { return o.text.Len() == 0 && len(o.encoded) == 0 }

func (o *output) writeByte(b byte, charset string) {
	if b == 0 {
		return
	}
	// No character takes more than four bytes, so a longer run than this cannot fit.
	if charset != o.charset || o.highSurrogate != 0 || len(o.encoded)/utf8.UTFMax > o.limit {
		o.flush()
	}
	o.charset = charset
	o.encoded = append(o.encoded, b)
}

func (o *output) writeUTF16(unit uint16) {
	const firstLowSurrogate = 0xdc00
	r := rune(unit)
	switch {
	case r == 0:
	case !utf16.IsSurrogate(r):
		o.writeString(string(r))
	case r < firstLowSurrogate:
		o.flush()
		o.highSurrogate = r
	default:
		r = utf16.DecodeRune(o.highSurrogate, r)
		o.highSurrogate = 0
		o.writeString(string(r))
	}
}

func (o *output) writeString(text string) {
	o.flush()
	o.add(text)
}

func (o *output) endCell() {
	o.flush()
	if o.cellEnded {
		o.addWithinLimit("\t")
	}
	o.cellEnded = true
}

func (o *output) endLine(lineEnd string) {
	o.flush()
	o.cellEnded = false
	o.add(lineEnd)
}

func (o *output) finish() string {
	o.flush()
	return o.text.String()
}

// flush converts whatever was waiting for the rest of a character.
func (o *output) flush() {
	if o.highSurrogate != 0 {
		o.highSurrogate = 0
		o.add(string(utf8.RuneError))
	}
	if len(o.encoded) == 0 {
		return
	}
	text := string(o.encoded)
	o.encoded = o.encoded[:0]
	if strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		text = strings.ToValidUTF8(o.toUTF8(text, o.charset), string(utf8.RuneError))
	}
	o.add(text)
}

func (o *output) add(text string) {
	if o.cellEnded {
		o.cellEnded = false
		o.addWithinLimit("\t")
	}
	o.addWithinLimit(text)
}

func (o *output) addWithinLimit(text string) {
	if o.overflowed {
		return
	}
	if room := o.limit - o.text.Len(); len(text) > room {
		o.overflowed = true
		// This drops the part of a character that the cut may leave.
		text = strings.ToValidUTF8(text[:room], "")
	}
	o.text.WriteString(text)
}
