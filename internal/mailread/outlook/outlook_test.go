package outlook

import (
	"bytes"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"mime"
	"slices"
	"strings"
	"testing"
	"time"

	gomessage "github.com/emersion/go-message"
	"github.com/emersion/go-message/mail"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding/htmlindex"

	"github.com/imaphook/imaphook/internal/mailread/mapi"
	"github.com/imaphook/imaphook/internal/testbed/outlookfile"
)

type (
	msg      = outlookfile.Message
	file     = outlookfile.Attachment
	person   = outlookfile.Address
	property = outlookfile.Property
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func toUTF8(text, charset string) string {
	if encoding, err := htmlindex.Get(charset); err == nil {
		text, _ = encoding.NewDecoder().String(text)
	}
	return strings.ToValidUTF8(text, "\uFFFD")
}

func text(id mapi.ID, value string) property { return outlookfile.Unicode(uint16(id), value) }

func ansi(id mapi.ID, value string) property { return outlookfile.String8(uint16(id), value) }

func number(id mapi.ID, value int) property { return outlookfile.Number(uint16(id), value) }

func rtfBody(content string) property {
	return outlookfile.Binary(uint16(mapi.BodyRTF), []byte("\x00\x00\x00\x00\x00\x00\x00\x00MELA\x00\x00\x00\x00"+`{\rtf1 `+content+"}"))
}

func convert(data []byte) (string, error) {
	r, err := ToMIME(bytes.NewReader(data), int64(len(data)), toUTF8)
	if err != nil {
		return "", err
	}
	defer r.Close()
	converted, err := io.ReadAll(r)
	return string(converted), err
}

// leaf is a part as go-message reads it.
type leaf struct{ section, mediaType, disposition, name, id, content string }

func parse(t *testing.T, raw string) (mail.Header, []leaf) {
	t.Helper()
	root, err := gomessage.Read(strings.NewReader(raw))
	if err != nil {
		t.Fatal(err)
	}
	var leaves []leaf
	err = root.Walk(func(path []int, part *gomessage.Entity, err error) error {
		if err != nil || part.MultipartReader() != nil {
			return err
		}
		l := leaf{id: part.Header.Get("Content-ID")}
		for _, index := range path {
			l.section = strings.TrimPrefix(fmt.Sprint(l.section, ".", index+1), ".")
		}
		l.mediaType, _, _ = part.Header.ContentType()
		disposition, params, _ := mime.ParseMediaType(part.Header.Get("Content-Disposition"))
		l.disposition = disposition
		l.name = params["filename"]
		content, err := io.ReadAll(part.Body)
		l.content = string(content)
		leaves = append(leaves, l)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return mail.Header{Header: root.Header}, leaves
}

func read(t *testing.T, m msg) (mail.Header, []leaf) {
	t.Helper()
	raw, err := convert(m.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	return parse(t, raw)
}

func expectLeaves(t *testing.T, got []leaf, want ...leaf) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("the parts are\n%.100q, want\n%.100q", got, want)
	}
}

func plainBody(content string) leaf {
	return leaf{section: "1", mediaType: "text/plain", content: content}
}

func bill() msg {
	return msg{
		Subject: "Bill for März", From: person{Name: "Ada, Billing", Email: "ada@x.test"}, Date: time.Date(2026, time.March, 2, 9, 10, 0, 0, time.UTC),
		To: []person{{Name: "Bo", Email: "bo@y.test"}, {Email: "cy@y.test"}}, Cc: []person{{Name: "Di", Email: "SMTP:di@y.test"}},
		Text: "Here.\r\n", HTML: `<img src="cid:logo@x">é`, Properties: []property{text(mapi.InternetMessageID, "<1@x.test>")},
		Attachments: []file{
			{Name: "Счёт за март 2026; №1.pdf", Type: "Application/PDF; x=y", ContentID: "unused@x", Data: bytes.Repeat([]byte("%PDF"), 1100)},
			{Type: "image/png", ContentID: "logo@x", Data: []byte("png"), Properties: []property{text(mapi.AttachShortName, "LOGO.PNG"), text(mapi.DisplayName, "Logo")}},
			{Type: "multipart/mixed", Properties: []property{text(mapi.DisplayName, "A link")}},
			{Name: "Order", Message: &msg{Subject: "Inner", Text: "Please send it.", Attachments: []file{{Name: "a.txt", Data: []byte("a")}}}},
		},
	}
}

func TestMessage(t *testing.T) {
	header, leaves := read(t, bill())
	for field, want := range map[string]string{
		"Subject": "Bill for März", "From": `"Ada, Billing" <ada@x.test>`, "To": `"Bo" <bo@y.test>, <cy@y.test>`, "Cc": `"Di" <di@y.test>`,
		"Date": "Mon, 02 Mar 2026 09:10:00 +0000", "Message-ID": "<1@x.test>",
	} {
		if got, _ := header.Text(field); got != want {
			t.Errorf("%s is %q, want %q", field, got, want)
		}
	}
	embedded := leaves[len(leaves)-1].content
	expectLeaves(t, leaves,
		leaf{"1.1", "text/plain", "", "", "", "Here.\r\n"},
		leaf{"1.2", "text/html", "", "", "", `<img src="cid:logo@x">é`},
		leaf{"2", "application/pdf", "attachment", "Счёт за март 2026; №1.pdf", "<unused@x>", strings.Repeat("%PDF", 1100)},
		leaf{"3", "image/png", "inline", "LOGO.PNG", "<logo@x>", "png"},
		leaf{"4", octetStream, "attachment", "A link", "", ""},
		leaf{"5", "message/rfc822", "attachment", "Order.eml", "", embedded})
	header, leaves = parse(t, embedded)
	expectLeaves(t, leaves, plainBody("Please send it."), leaf{"2", octetStream, "attachment", "a.txt", "", "a"})
	if got := header.Get("Subject"); got != "Inner" {
		t.Errorf("the embedded subject is %q", got)
	}
}

func TestAttachmentsKeepTheirOrder(t *testing.T) {
	var m msg
	want := []leaf{plainBody("")}
	for i := range 40 {
		m.Attachments = append(m.Attachments, file{Data: []byte{byte(i)}})
		want = append(want, leaf{fmt.Sprint(i + 2), octetStream, "attachment", "", "", string(rune(i))})
	}
	_, leaves := read(t, m)
	expectLeaves(t, leaves, want...)
}

func TestFields(t *testing.T) {
	const x500 = "/O=X/OU=EXCHANGE/CN=RECIPIENTS/CN=ADA@X"
	ada := person{Name: "Ada", Email: x500}
	arrived := text(mapi.TransportHeaders, "Microsoft Mail Internet Headers Version 2.0\r\nfrom: =?cp1251?q?=C0?=\r\n <a@x.test>\r\n"+
		"To: b@x.test, c@x.test\r\nDate: 2 Mar 2026 10:10 +0100\r\n\r\nCc: body@x.test\r\n")
	russian := ansi(mapi.Subject, "\xd1\xf7\xb8\xf2\x00")
	for name, c := range map[string]struct {
		from        person
		properties  []property
		field, want string
	}{
		"an SMTP address":     {ada, []property{text(mapi.SenderSMTP, "ada@x.test")}, "From", `"Ada" <ada@x.test>`},
		"no SMTP address":     {ada, nil, "From", `"Ada" <>`},
		"a delegate":          {person{Email: "bo@x.test"}, []property{text(mapi.SentRepresentingEmail, "ada@x.test")}, "From", "<ada@x.test>"},
		"the header's From":   {ada, []property{arrived}, "From", "А <a@x.test>"},
		"the header's To":     {ada, []property{arrived}, "To", "<b@x.test>, <c@x.test>"},
		"the header's Date":   {ada, []property{arrived}, "Date", "Mon, 02 Mar 2026 09:10:00 +0000"},
		"the header's end":    {ada, []property{arrived}, "Cc", ""},
		"a subject in two":    {ada, []property{text(mapi.SubjectPrefix, "RE: "), text(mapi.NormalizedSubject, "Bill")}, "Subject", "RE: Bill"},
		"a code page":         {ada, []property{russian, number(mapi.MessageCodePage, 1251), number(mapi.InternetCodePage, 28591)}, "Subject", "Счёт"},
		"an Internet charset": {ada, []property{russian, number(mapi.InternetCodePage, 20866)}, "Subject", "Счёт"},
		"UTF-16 as code page": {ada, []property{russian, number(mapi.MessageCodePage, 1200), number(mapi.InternetCodePage, 1251)}, "Subject", "Счёт"},
		"a locale":            {ada, []property{russian, number(mapi.InternetCodePage, 65001), number(mapi.MessageLocale, 1049)}, "Subject", "Счёт"},
	} {
		header, _ := read(t, msg{From: c.from, To: []person{ada}, Properties: c.properties})
		if got, _ := header.Text(c.field); got != c.want {
			t.Errorf("%s: %s is %q, want %q", name, c.field, got, c.want)
		}
	}
}

func TestBodies(t *testing.T) {
	_, leaves := read(t, msg{Properties: []property{rtfBody(`Rich\par`)}})
	expectLeaves(t, leaves, plainBody("Rich\r\n"))
	_, leaves = read(t, msg{Properties: []property{rtfBody(`\fromhtml1{\*\htmltag <br>}`)}})
	expectLeaves(t, leaves, leaf{section: "1.1", mediaType: "text/html", content: "<br>"})
	_, leaves = read(t, msg{Text: "a" + strings.Repeat("é", maxBody)})
	expectLeaves(t, leaves, plainBody("a"+strings.Repeat("é", maxBody/2-1)))
	if raw, err := convert(msg{Properties: []property{rtfBody("{")}}.Bytes()); !errors.Is(err, errBadRTF) || !strings.HasSuffix(raw, "--\r\n") {
		t.Errorf("with broken RTF: %q, %v", raw, err)
	}
}

const signedEntity = "Content-Type: multipart/signed; boundary=s\r\n\r\n--s\r\nContent-Type: text/plain\r\n\r\nSigned.\r\n" +
	"--s\r\nContent-Type: application/pkcs7-signature\r\n\r\nx\r\n--s--\r\n"

func signedMessage(class, content string) msg {
	return msg{Class: class, Attachments: []file{{Name: "smime.p7m", Data: []byte(content)}}}
}

// cms wraps an entity in a structure of the given PKCS #7 type, with no signature.
func cms(kind int, entity string) string {
	type encapsulated struct {
		Type    asn1.ObjectIdentifier
		Content []byte `asn1:"explicit,tag:0"`
	}
	type signedData struct {
		Version int
		Digests []int `asn1:"set"`
		Inner   encapsulated
	}
	data, _ := asn1.Marshal(struct {
		Type    asn1.ObjectIdentifier
		Content signedData `asn1:"explicit,tag:0"`
	}{[]int{1, 2, 840, 113549, 1, 7, kind}, signedData{Inner: encapsulated{[]int{1, 2, 840, 113549, 1, 7, 1}, []byte(entity)}}})
	return string(data)
}

func TestSMIME(t *testing.T) {
	for _, m := range []msg{signedMessage("IPM.Note.SMIME.MultipartSigned", signedEntity), signedMessage("IPM.Note.SMIME", cms(2, signedEntity))} {
		_, leaves := read(t, m)
		expectLeaves(t, leaves, plainBody(""), leaf{"2.1", "text/plain", "", "", "", "Signed."}, leaf{"2.2", "application/pkcs7-signature", "", "", "", "x"})
	}
	encrypted := cms(3, "secret")
	_, leaves := read(t, signedMessage("IPM.Note.SMIME", encrypted))
	expectLeaves(t, leaves, plainBody(""), leaf{"2", "application/pkcs7-mime", "attachment", "smime.p7m", "", encrypted})
}

func TestSignedContentCannotAddParts(t *testing.T) {
	_, leaves := read(t, signedMessage("IPM.Note.SMIME", "Content-Type: text/plain\r\n\r\n=_=\r\n--"+mixedBoundary+"\r\n\r\nmore"))
	expectLeaves(t, leaves, plainBody(""), leaf{"2", "text/plain", "", "", "", "=_=\r\n--=_msg_mixe_\r\n\r\nmore"})
}

func TestTextComesBackExactlyAndAddsNoFields(t *testing.T) {
	for _, s := range []string{
		"a\r\nBcc: e@x.test\r\n\r\n", "a\nBcc: e", `a" \ <b@x.test>, c`, "=?utf-8?q?x?=", " a  b ", "a%41+'*", strings.Repeat("long", 120), strings.Repeat("a😀", 150),
	} {
		p := person{Name: s, Email: s + "@x.test"}
		raw, err := convert(msg{Subject: s, From: p, To: []person{p}, Properties: []property{text(mapi.InternetMessageID, s)},
			Attachments: []file{{Name: s, Type: "a/b" + s, ContentID: s}}}.Bytes())
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.SplitSeq(raw, "\r\n") {
			if len(line) > 998 || strings.ContainsAny(line, "\r\n") || strings.HasPrefix(line, "Bcc") {
				t.Errorf("%q gave the line %q", s, line)
			}
		}
		header, leaves := parse(t, raw)
		if subject, _ := header.Subject(); subject != s || len(leaves) != 2 || leaves[1].name != s {
			t.Errorf("%q came back as %q and %q", s, subject, leaves)
		}
	}
}

func nested(depth int) msg {
	if depth == 0 {
		return msg{Text: "Innermost."}
	}
	return msg{Attachments: []file{{Message: new(nested(depth - 1))}, {Name: "after"}}}
}

func TestDepth(t *testing.T) {
	_, leaves := read(t, nested(maxDepth))
	for range maxDepth {
		_, leaves = parse(t, leaves[1].content)
	}
	expectLeaves(t, leaves, plainBody("Innermost."))
	raw, err := convert(nested(maxDepth + 1).Bytes())
	if _, leaves := parse(t, raw); !errors.Is(err, errTooDeep) || len(leaves) != 3 {
		t.Errorf("one level deeper: %d parts, %v", len(leaves), err)
	}
}
