package mailread

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
)

func multipart(boundary string, parts ...string) string {
	mark := "\r\n--" + boundary
	return "Content-Type: multipart/mixed; boundary=" + boundary + "\r\n" + mark + "\r\n" + strings.Join(parts, mark+"\r\n") + mark + "--\r\nend"
}

func nested() string {
	return multipart("b",
		multipart("b1", "Content-Type: text/plain; charset=latin1\nContent-Transfer-Encoding: quoted-printable\n\nGr=FC=\n=DFe =x",
			"Content-Type: image/png; name=a.png\nContent-ID: <a>\nContent-Transfer-Encoding: BASE64\n\nYWJj\nZA"),
		"Content-Type: message/rfc822; name=m.eml\n\n"+multipart("b2", "Content-Type: text/plain; name=inner.txt\n\nx"))
}

func standardReport() string {
	return multipart("r", "\nSorry.", "Content-Type: message/delivery-status\n\nReporting-MTA: dns; mx\n\n"+
		"Final-Recipient: rfc822; <a@x>\nAction: Failed\nStatus: 5.1.1 (gone)\nDiagnostic-Code: smtp; 550 no\n\n"+
		"Original-Recipient: rfc822;b@x\nStatus: 4.4.7\n", "Content-Type: text/rfc822-headers\n\nMessage-ID: <o@x>\n")
}

func mustRead(t *testing.T, message string) Whole {
	t.Helper()
	whole, err := Read(strings.NewReader(message))
	if err != nil || whole.Size != int64(len(message)) {
		t.Fatalf("read %d of %d bytes: %v", whole.Size, len(message), err)
	}
	return whole
}

func TestRead(t *testing.T) {
	whole := mustRead(t, nested())
	inner := len(multipart("b2", "Content-Type: text/plain; name=inner.txt\n\nx"))
	want := []event.File{
		{Name: "a.png", Type: "image/png", Size: 4, Part: "1.2", Encoding: "base64", ContentID: "<a>", Embedded: true},
		{Name: "m.eml", Type: "message/rfc822", Size: int64(inner), Part: "2", Encoding: "7bit"},
	}
	if files := Files(whole.Root); fmt.Sprint(whole.Bodies) != "[{text/plain 1.1 Grüße =x}]" || !slices.Equal(files, want) {
		t.Errorf("got %v and %+v", whole.Bodies, files)
	}
	if _, err := Read(io.MultiReader(strings.NewReader(nested()), iotest.ErrReader(io.ErrClosedPipe))); !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("a failed read gave %v", err)
	}
}

func TestReports(t *testing.T) {
	check(t, map[string]string{
		standardReport(): "[{<o@x>  a@x failed 5.1.1 550 no true} {<o@x>  b@x delayed 4.4.7  false}] false",
		multipart("f", "Content-Type: message/rfc822\n\n"+standardReport()): "[] false",
		"In-Reply-To: <o@x>\n" + multipart("r", "Content-Type: message/disposition-notification\n\n"+
			"Final-Recipient: rfc822;a@x\nDisposition: manual-action/MDN-sent-manually; displayed"): "[{<o@x>  a@x displayed   false}] true",
	}, func(in string) string {
		whole := mustRead(t, in)
		return fmt.Sprint(whole.Reports, whole.Receipt)
	})
}

func TestFileNames(t *testing.T) {
	check(t, map[string]string{
		"; filename=my file (1).txt; size=3":              "my file (1).txt",
		` filename="a;b.txt" size=3; filename=second`:     "a;b.txt",
		`; filename="o"dd.pdf"`:                           `o"dd.pdf`,
		"; filename=a.txt; filename*=iso-8859-2'cs'%F8.a": "ř.a",
		"; filename*1*=%A4.a; filename*0*=utf-8''%C3":     "ä.a",
		"; filename*=''a%20b.c":                           "a b.c",
		`; filename*0="=?utf-8?B?w6"; filename*1="Q=?="`:  "ä",
	}, func(in string) string {
		return Files(mustRead(t, "Content-Disposition: attachment"+in+"\n\nx").Root)[0].Name
	})
}

func TestTransfer(t *testing.T) {
	check(t, map[string]string{
		"base64 YQ==\nYg==\n-- list footer\n":            "ab",
		"x-uuencode begin 644 a\n#86)C\n`\nend\n":        "abc",
		"quoted-printable " + strings.Repeat("=41", 9e3): strings.Repeat("A", 9e3),
		"other =41": "=41",
	}, func(in string) string {
		encoding, data, _ := strings.Cut(in, " ")
		decoded, _ := io.ReadAll(Transfer(encoding, strings.NewReader(data)))
		return string(decoded)
	})
}

func attachment(name, encoding string, size int) *Part {
	return &Part{Type: "multipart/mixed", Children: []Part{
		{Type: "text/plain", Size: 10},
		{Type: "application/pdf", Disposition: "attachment", DispositionParams: []Param{{"filename", name}}, Encoding: encoding, Size: int64(size)},
	}}
}

func TestEstimatedSize(t *testing.T) {
	for size := 1600; size < 1e7; size += size/50 + 1 {
		for _, line := range []int{60, 64, 72, 76, 1e8} {
			encoded := (size + 2) / 3 * 4
			root := attachment("a.pdf", "base64", encoded+2*(encoded/line+1))
			if got := Files(root)[0].Size; NeedsReading(root) || math.Abs(float64(got)/float64(size)-1) > 0.02 {
				t.Fatalf("%d bytes in lines of %d: estimated %d", size, line, got)
			}
		}
	}
}

func TestNeedsReading(t *testing.T) {
	for why, root := range map[string]*Part{
		"quoted-printable": attachment("a.pdf", "quoted-printable", 9000),
		"tiny":             attachment("a.pdf", "base64", 8),
		"cut name":         attachment("my", "base64", 9000),
		"no parts":         {Type: "multipart/mixed"},
		"empty last part":  {Type: "multipart/mixed", Children: []Part{{Type: "text/plain", Size: 9}, {Type: "text/plain"}}},
		"winmail.dat":      attachment("winmail.dat", "base64", 9000),
		"report":           mustRead(t, standardReport()).Root,
	} {
		if !NeedsReading(root) {
			t.Errorf("%s: not read", why)
		}
	}
}

func TestTextIsCutBetweenCharacters(t *testing.T) {
	text := []byte(strings.Repeat("€", MaxBody))
	part := TextParts(&Part{Type: "text/plain", Size: int64(len(text))})[0]
	for _, size := range []int{MaxBody, len(text)} {
		if body, truncated := Text(part, text[:size]); !truncated || body.Content != string(text[:MaxBody/3*3]) {
			t.Errorf("%d bytes gave %d, truncated %v", size, len(body.Content), truncated)
		}
	}
}

func TestPageNamesItsCharset(t *testing.T) {
	const meta = `<meta charset="koi8-r">`
	for label, want := range map[string]string{"": "да", "US-ASCII": "да", "iso-8859-1": "ÄÁ"} {
		part := TextParts(&Part{Type: "text/html", Params: []Param{{"charset", label}}})[0]
		if body, _ := Text(part, []byte(meta+"\xc4\xc1")); body.Content != meta+want {
			t.Errorf("labelled %q: %q", label, body.Content)
		}
	}
}

func TestLimits(t *testing.T) {
	deep := "\nx"
	for level := range MaxDepth + 1 {
		deep = multipart(fmt.Sprint(level, "."), deep)
	}
	messages := []string{deep, multipart("b", make([]string, MaxParts+1)...), "\n" + strings.Repeat("a", MaxBody+1)}
	for _, filler := range []string{"(", `\"`, "=?a?q? ", "<", "a@b "} {
		messages = append(messages, "To: "+strings.Repeat(filler, MaxHeader/len(filler)+1))
	}
	for _, message := range messages {
		whole := mustRead(t, message)
		if !whole.Truncated || len(whole.Header) > MaxHeader || Header(whole.Header).Truncated != (message[0] == 'T') {
			t.Errorf("%.30q is not truncated as it should be", message)
		}
	}
}

func FuzzMessage(f *testing.F) {
	f.Add([]byte(nested()))
	f.Add([]byte(standardReport()))
	f.Add([]byte(multipart("b", htmlHeader+"<p>a", "Content-Type: text/calendar\n\n"+meeting, winmail("a", "b"))))
	f.Add([]byte("From: postmaster@x\nContent-Type: text/plain; format=flowed\n\n<a@x>: \n550 5.1.1\n"))
	f.Add([]byte("Subject: =?utf-7?Q?+AOQ-?=\nTo: G: \"a\" <@r:b(c)@d>;\nDate: 2026-01-05T10:00+01\nReferences: <a@b>\n" +
		"Content-Type: a/b; name*0*=sjis''%93\nContent-Transfer-Encoding: uue\n\n#86)C\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		whole, m := mustRead(t, string(raw)), Header(raw)
		files := Files(whole.Root)
		NeedsReading(whole.Root)
		if kind, settled := KindOf(whole.Header, whole.Root, ""); settled && kind != whole.Kind {
			t.Errorf("the header says %s, and the whole %s", kind, whole.Kind)
		}
		if text := fmt.Sprint(m, Fields(raw), files, whole.Bodies, whole.Reports, whole.Invitation, ContentOf("", whole.Root, whole.Bodies)); !utf8.ValidString(text) || strings.Contains(text, "\x00") {
			t.Errorf("unclean text: %q", text)
		}
		if _, err := json.Marshal(m); err != nil || !bytes.HasPrefix(raw, whole.Header) {
			t.Errorf("header %q: %v", whole.Header, err)
		}
	})
}

func BenchmarkFiles(b *testing.B) {
	root := attachment("Plan - 20260105.pdf", "base64", 4106)
	b.ReportAllocs()
	for b.Loop() {
		Files(root)
	}
}
