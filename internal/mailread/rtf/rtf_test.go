package rtf

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
)

func toUTF8(text, charset string) string {
	aliases := map[string]string{"cp932": "shift_jis", "cp936": "gbk"}
	if alias, ok := aliases[charset]; ok {
		charset = alias
	}
	if encoding, err := htmlindex.Get(charset); err == nil {
		text, _ = encoding.NewDecoder().String(text)
	}
	return text
}

func withHeader(kind, data string, crc checksum) string {
	header := binary.LittleEndian.AppendUint32(nil, uint32(len(data)+12))
	header = append(header, "\x00\x00\x00\x00"+kind...)
	return string(binary.LittleEndian.AppendUint32(header, uint32(crc))) + data
}

func uncompressed(document string) string { return withHeader("MELA", document, 0) }

func compressed(data string) string {
	var crc checksum
	_, _ = crc.Write([]byte(data))
	return withHeader("LZFu", data, crc)
}

func read(data string, limit int) (Body, bool) { return Read(strings.NewReader(data), limit, toUTF8) }

const fonts = `{\fonttbl{\f0\fcharset0 Arial;}{\f1\fcharset204{\*\falt X}Arial;}{\f2\fcharset128 MS Mincho;}{\f3\fcharset1 Y;}{\f4\cpg1253 Z;}}`

var texts = map[string]struct{ rtf, want string }{
	"lines":                 {"a\\par b\\line c\r\nd\\\ne\\tab f\\'0d\\'0a", "a\nb\ncd\ne\tf\n"},
	"escapes":               {`\{\\\}\~\-\emdash\ldblquote x\rdblquote  y`, "{\\}\u00a0—“x” y"},
	"the default code page": {`caf\'e9 \'80`, "café €"},
	"a code page":           {`\ansicpg1251 \'c4\'e0`, "Да"},
	"fonts":                 {`\ansicpg1250` + fonts + `\'e8{\f1\'e8}\'e8\f3\'e8\f4\'e8\plain\'e8`, "èиèčθè"},
	"a default font":        {`\deff1` + fonts + `\'e8`, "и"},
	"double bytes":          {fonts + `\f2\'93\'fa\'96\{\'83e\'95\\`, "日本テ表"},
	"unicode":               {`\u1044?\u1072\'3f!\u-1279?`, "Да!ﬁ"},
	"fallback sizes":        {`{\uc2\u26085\'93\'fa}\u233e{\uc0\u233 x}{\uc9\u233}y`, "日ééxéy"},
	"surrogates":            {`\u-10179?\u-8704?\u55357?x\u56832?`, "😀\ufffdx\ufffd"},
	"two copies":            {`{\upr{Da}{\*\ud{\u1044?\u1072?}}}`, "Да"},
	"binary":                {`a{\pict\bin4 }}{\}b\bin0 c\bin-1 d`, "abcd"},
	"other destinations":    {`{\colortbl;\red0;}{\info{\title T}}{\*\new{x\par}y}{\header H}{\*\htmltag <p>}a`, "a"},
	"hidden text":           {`a{\v b\par\u233?}c\v d\v0 e\v f\plain g{\deleted h}`, "aceg"},
	"a table":               {`\trowd\cellx1 a\cell\cell c\cell\row d\cell e\cell\row`, "a\t\tc\nd\te\n"},
	"a field":               {`{\field{\*\fldinst HYPERLINK "https://x.test"}{\fldrslt here}}`, "here"},
	"wrapped text":          {`\fromtext a\htmlrtf b\htmlrtf0\par`, "a\n"},
	"a late fromhtml":       {`a\fromhtml1 <b>`, "a<b>"},
	"a bad escape":          {`{a\'}b`, "ab"},
}

func TestText(t *testing.T) {
	for name, c := range texts {
		body, complete := read(uncompressed(`{\rtf1\ansi `+c.rtf+"}\x00"), 100)
		if body != (Body{Text: c.want}) || !complete {
			t.Errorf("%s: got %q, %v, want %q", name, body, complete, c.want)
		}
	}
}

const wrappedHTML = `{\rtf1\ansi\ansicpg1252\fromhtml1 ` + fonts + `{\*\htmltag64 <p title="\'e8">}\htmlrtf{\f1\par\htmlrtf0 \'e8` +
	`{\*\htmltag84 &lt;}\htmlrtf <}\htmlrtf0{\*\mhtmltag84 <img src="a">}{\*\htmltag84 <img src="cid:a">}` +
	`{\htmlrtf x}\u8364?{\*\htmltag72 </p>\par\tab\{\}}}`

func TestHTML(t *testing.T) {
	want := Body{HTML: `<p title="è">и&lt;<img src="cid:a">€</p>` + "\r\n\t{}"}
	if body, complete := read(uncompressed(wrappedHTML), 100); body != want || !complete {
		t.Errorf("got %q, %v", body, complete)
	}
}

// repetition copies "{\rtf1\ansi" from the initial dictionary, and has a reference
// that overlaps the bytes which it writes.
const repetition = "\x51" + "\x00\x09" + " ab" + "\x0d\xb4" + "}" + "\x0e\x40"

func TestCompression(t *testing.T) {
	want := "abababab"
	whole := compressed(repetition)
	if body, complete := read(whole+"padding", 100); body.Text != want || !complete {
		t.Errorf("got %q, %v", body, complete)
	}
	if body, complete := read(strings.Replace(whole, "ab", "ac", 1), 100); body.Text != "acacacac" || complete {
		t.Errorf("with a wrong checksum: got %q, %v", body, complete)
	}
	for size := range len(whole) {
		if body, complete := read(whole[:size], 100); complete || !strings.HasPrefix(want, body.Text) {
			t.Errorf("cut to %d bytes: got %q, %v", size, body, complete)
		}
	}
}

func TestIncomplete(t *testing.T) {
	for name, c := range map[string]struct{ data, want string }{
		"past the limit":   {uncompressed(`{\rtf1\ansi abcd\'e9x}`), "abcd"},
		"not closed":       {uncompressed(`{\rtf1 a{b}`), "ab"},
		"too deep":         {uncompressed(`{\rtf1 a` + strings.Repeat("{", maxDepth+1) + "b"), "a"},
		"endless binary":   {uncompressed(`{\rtf1 a\bin99999999999999999999 b}`), "a"},
		"not RTF":          {uncompressed("{text}"), ""},
		"an unknown codec": {withHeader("ZZZZ", `{\rtf1 a}`, 0), ""},
	} {
		if body, complete := read(c.data, 5); body.Text != c.want || complete {
			t.Errorf("%s: got %q, %v", name, body, complete)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(compressed(repetition), uint8(5))
	f.Add(uncompressed(wrappedHTML), uint8(200))
	for _, c := range texts {
		f.Add(uncompressed(`{\rtf1\ansi `+c.rtf+"}"), uint8(20))
	}
	f.Fuzz(func(t *testing.T, data string, limit uint8) {
		body, _ := read(data, int(limit))
		both := body.Text + body.HTML
		if len(both) > int(limit) || !utf8.ValidString(both) || body.Text != "" && body.HTML != "" || strings.Contains(body.Text, "\r") {
			t.Fatalf("within %d bytes: %q", limit, body)
		}
	})
}

// BenchmarkGrowth reads the hardest inputs at two sizes. Time is linear if the
// larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	plain := func(repeated string) string { return uncompressed(`{\rtf1\ansi ` + fonts + repeated + "}") }
	references := func(repeated string) string { return compressed("\x01\x00\x09 aaaaaa" + repeated) }
	for _, c := range []struct {
		name, repeated string
		wrap           func(string) string
	}{
		{"charsets", `\f1\'e8\f2\'93\'fa`, plain},
		{"groups", strings.Repeat("{", 1000) + strings.Repeat("}", 1000), plain},
		{"cells", `\cell`, plain},
		{"surrogates", `\u55357?`, plain},
		// Each reference copies 16 bytes, so the next place is never the odd one that it names.
		{"references", "\xff" + strings.Repeat("\x0d\xbe", 8), references},
	} {
		for _, size := range []int{64 << 10, 512 << 10} {
			data := c.wrap(strings.Repeat(c.repeated, size/len(c.repeated)))
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(data)))
				for b.Loop() {
					read(data, 8*size)
				}
			})
		}
	}
}
