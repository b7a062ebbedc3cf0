package tnef

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

func numbers(values ...int) (out []byte) {
	for _, v := range values {
		out = binary.LittleEndian.AppendUint32(out, uint32(v))
	}
	return out
}

func attr(id int, data ...[]byte) []byte {
	body := slices.Concat(data...)
	return slices.Concat([]byte{2}, numbers(id, len(body)), body, []byte{0, 0})
}

func tag(id mapi.ID, kind mapi.Type) []byte { return numbers(int(id)<<16 | int(kind)) }

func wide(text string) string {
	encoded, _ := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text+"\x00")))
	return string(encoded)
}

func unchanged(text, _ string) string { return text }

func prop(id mapi.ID, kind mapi.Type, value string) []byte {
	return slices.Concat(tag(id, kind), numbers(1, len(value)), []byte(value), make([]byte, -len(value)&3))
}

func sample() []byte {
	named := slices.Concat(tag(0x8001, mapi.TypeInteger32), make([]byte, guidSize), numbers(1, 2), []byte("n\x00\x00\x00"), numbers(7))
	return slices.Concat(numbers(signature), []byte{1, 0}, attr(attOemCodepage, numbers(1251, 0)),
		attr(attAttachRendData), attr(attAttachTitle, []byte("SHORT.TXT\x00")), attr(attAttachData, []byte("first")),
		attr(attAttachRendData), attr(attAttachTitle, []byte("LONG~1.PNG\x00")), attr(attAttachData, []byte("second")),
		attr(attAttachment, numbers(6), named, tag(0x6000, multiValued|mapi.TypeTime), numbers(2, 0, 0, 0, 0),
			prop(mapi.AttachLongName, mapi.TypeUnicode, wide(`C:\x\long.png`)), prop(mapi.AttachMIMEType, mapi.TypeString8, "image/png"),
			prop(mapi.AttachContentID, mapi.TypeString8, "logo"), tag(mapi.AttachFlags, mapi.TypeInteger32), numbers(mapi.RenderedInBody)),
		attr(attAttachRendData), attr(attAttachment, numbers(2),
			prop(mapi.AttachData, mapi.TypeObject, strings.Repeat("g", guidSize)+"third"), prop(mapi.DisplayName, mapi.TypeString8, "Note")))
}

func list(data []byte, limit int) string {
	c, complete := Read(bytes.NewReader(data), Limits{Files: limit}, unchanged)
	var out []string
	for _, f := range c.Files {
		out = append(out, fmt.Sprintf("%s,%s,%s,%v=%s", f.Name, f.Type, f.ContentID, f.Inline, data[f.Offset:f.Offset+f.Size]))
	}
	return fmt.Sprint(out, complete)
}

func TestFiles(t *testing.T) {
	const first, second, third = "SHORT.TXT,,,false=first", " long.png,image/png,logo,true=second", " Note,,,false=third"
	whole := sample()
	for name, c := range map[string]struct {
		data  []byte
		limit int
		want  string
	}{
		"whole":            {whole, 9, "[" + first + second + third + "] true"},
		"with a line end":  {append(sample(), "\r\n"...), 9, "[" + first + second + third + "] true"},
		"past the limit":   {whole, 1, "[" + first + "] false"},
		"cut in a file":    {whole[:bytes.Index(whole, []byte("second"))+3], 9, "[" + first + "] false"},
		"a bad property":   {bytes.Replace(whole, tag(0x8001, mapi.TypeInteger32), numbers(0x99), 1), 9, "[" + first + " LONG~1.PNG,,,false=second" + third + "] false"},
		"something else":   {[]byte("%PDF-1.7"), 9, "[] false"},
		"a boasting count": {slices.Concat(whole[:6], attr(attAttachment, numbers(-1))), 9, "[] false"},
	} {
		if got := list(c.data, c.limit); got != c.want {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, c.want)
		}
	}
}

func TestNamesAreInTheStreamsCodePage(t *testing.T) {
	c, _ := Read(bytes.NewReader(sample()), Limits{Files: 9}, func(_, charset string) string { return charset })
	if c.Files[0].Name != "cp1251" || c.Files[1].Name != "long.png" || c.Files[2].Name != "cp1251" {
		t.Errorf("converted from %+v", c.Files)
	}
}

func FuzzRead(f *testing.F) {
	f.Add(sample())
	f.Add(embedding(withEnvelope()))
	for _, c := range bodies() {
		f.Add(c.data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		c, _ := Read(bytes.NewReader(data), Limits{Files: 4, Body: 16}, unchanged)
		if max(len(c.Text), len(c.HTML)) > 16 || !utf8.ValidString(c.Text) || !utf8.ValidString(c.HTML) {
			t.Fatalf("the body is %q and %q", c.Text, c.HTML)
		}
		end := int64(0)
		for i, file := range c.Files {
			if i >= 4 || file.Offset < end || file.Size < 0 || file.Offset+file.Size > int64(len(data)) {
				t.Fatalf("file %d of %d bytes: %+v", i, len(data), file)
			}
			end = file.Offset + file.Size
		}
	})
}

// BenchmarkGrowth reads the hardest inputs at two sizes. Time is linear if the
// larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct {
		name     string
		repeated []byte
	}{
		{"files", slices.Concat(attr(attAttachRendData), attr(attAttachData))},
		{"texts", attr(attBody, []byte("a"))},
		{"RTF bodies", properties(rtfBody("a"))},
		{"headers", properties(prop(mapi.TransportHeaders, mapi.TypeString8, "From: a@x.test"))},
	} {
		for _, size := range []int{64 << 10, 512 << 10} {
			data := winmail(bytes.Repeat(c.repeated, size/len(c.repeated)))
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(data)))
				for b.Loop() {
					Read(bytes.NewReader(data), Limits{Files: 2000, Body: 1 << 20}, unchanged)
				}
			})
		}
	}
}
