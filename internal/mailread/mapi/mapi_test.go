package mapi

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
)

func newObject(properties map[ID]string) *Object {
	o := &Object{ToUTF8: func(text, _ string) string { return strings.ToValidUTF8(text, "?") }, BodyLimit: 32}
	for id, text := range properties {
		o.Load(id, TypeString8, strings.NewReader(text))
	}
	return o
}

func TestFromFindsTheSMTPAddress(t *testing.T) {
	const x500 = "/o=X/cn=Ada"
	for name, c := range map[string]struct {
		properties map[ID]string
		want       event.Address
	}{
		"the sending account": {map[ID]string{SenderEmail: "/O=X/CN=ADA", PrimarySendAccount: "1\x01server" + x500 + "\x01ada@x.test"}, event.Address{Email: "ada@x.test"}},
		"another account":     {map[ID]string{SenderEmail: x500, PrimarySendAccount: "1\x01/o=X/cn=Bo\x01bo@x.test"}, event.Address{}},
		"the creator":         {map[ID]string{SenderEmail: x500, CreatorEmail: x500, CreatorSMTP: "ada@x.test"}, event.Address{Email: "ada@x.test"}},
		"another creator":     {map[ID]string{SenderName: "Ada", CreatorSMTP: "bo@x.test"}, event.Address{Name: "Ada"}},
		"only the delegate's": {map[ID]string{SentRepresentingName: "Ada", SenderName: "Bo", SenderSMTP: "bo@x.test"}, event.Address{Name: "Bo", Email: "bo@x.test"}},
	} {
		if got := newObject(c.properties).From(); got != c.want {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func FuzzObject(f *testing.F) {
	f.Add(uint16(TransportHeaders), uint16(TypeString8), "From: =?cp1251?q?a?= <a@x.test>\r\nDate: 2 Mar 2026 10:10 +0100\r\nSubject: a\r\n b")
	f.Add(uint16(BodyText), uint16(TypeUnicode), "a\x00\r\x00\n\x00\x3d\xd8")
	f.Add(uint16(BodyHTML), uint16(TypeBinary), "<p>\xe9")
	f.Add(uint16(SenderEmail), uint16(TypeString8), "SMTP:a@x.test")
	f.Add(uint16(ClientSubmitTime), uint16(TypeTime), "\x00\x00\x05\x69\x36\xc0\xd5\x01")
	f.Fuzz(func(t *testing.T, id, kind uint16, data string) {
		o := newObject(nil)
		o.Load(ID(id), Type(kind), strings.NewReader(data))
		if body := o.Body(); max(len(body.Text), len(body.HTML)) > o.BodyLimit || !utf8.ValidString(body.Text+body.HTML) {
			t.Errorf("the body is %+v", body)
		}
		if from := o.From(); strings.ContainsAny(from.Email, "\r\n<>") || !utf8.ValidString(from.Name+from.Email+o.Subject()) {
			t.Errorf("%q is from %q", o.Subject(), from)
		}
		if sent := o.Sent(); !sent.IsZero() && !IsPlausible(sent) {
			t.Errorf("it was sent at %v", sent)
		}
	})
}

// BenchmarkGrowth reads the hardest headers at two sizes, both within the limit on
// a header. Time is linear if the larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct{ name, repeated string }{
		{"addresses", "a@x.test,"},
		{"folds", "\r\n a"},
		{"comments", "("},
		{"groups", "a:"},
		{"words", "=?x?q?a?= "},
	} {
		for _, size := range []int{15 << 10, 120 << 10} {
			header := "From: a@x.test," + strings.Repeat(c.repeated, size/len(c.repeated))
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(header)))
				for b.Loop() {
					newObject(map[ID]string{TransportHeaders: header}).From()
				}
			})
		}
	}
}
