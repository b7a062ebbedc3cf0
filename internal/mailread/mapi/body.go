package mapi

import (
	"cmp"
	"strings"
	"unicode/utf8"

	"github.com/imaphook/imaphook/internal/mailread/codepage"
)

// Body is a message's body in valid UTF-8. Text has LF line ends.
type Body struct {
	Text, HTML string
	// Truncated is set if either was cut at the limit.
	Truncated bool
	// Damaged is set if the body had to come from RTF that is broken.
	Damaged bool
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Body returns the text and the HTML. The RTF supplies whichever of them has no
// property of its own. A body of nothing but space counts as missing.
func (o *Object) Body() Body {
	b := Body{
		Text:      unlessBlank(lineEnds.Replace(o.decode(BodyText))),
		HTML:      unlessBlank(o.html()),
		Truncated: o.values[BodyText].cut || o.values[BodyHTML].cut,
	}
	if o.has(BodyRTF) && b.HTML == "" && (b.Text == "" || o.rtf.HTML != "") {
		b.Text = cmp.Or(b.Text, unlessBlank(o.rtf.Text))
		b.HTML = unlessBlank(o.rtf.HTML)
		isFull := len(o.rtf.Text)+len(o.rtf.HTML) > o.BodyLimit-utf8.UTFMax
		b.Truncated = b.Truncated || !o.rtfComplete && isFull
		b.Damaged = !o.rtfComplete && !isFull
	}
	b.Truncated = b.Truncated || max(len(b.Text), len(b.HTML)) > o.BodyLimit
	b.Text = Cut(b.Text, o.BodyLimit)
	b.HTML = Cut(b.HTML, o.BodyLimit)
	return b
}

// html decodes the HTML, which is usually stored as bytes in the charset that it was sent in.
func (o *Object) html() string {
	v := o.values[BodyHTML]
	if v.kind != TypeBinary {
		return o.decode(BodyHTML)
	}
	return o.ToUTF8(string(v.data), cmp.Or(codepage.Charset(o.Number(InternetCodePage)), o.Charset))
}

func unlessBlank(text string) string {
	if strings.TrimSpace(text) == "" {
		return ""
	}
	return text
}

// Cut returns the whole characters in the first limit bytes of text.
func Cut(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), max(limit, 0))], "")
}
