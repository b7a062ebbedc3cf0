package tnef

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

func winmail(attributes ...[]byte) []byte {
	return slices.Concat(numbers(signature), []byte{1, 0}, slices.Concat(attributes...))
}

func properties(list ...[]byte) []byte {
	return attr(attMsgProps, numbers(len(list)), slices.Concat(list...))
}

func rtfBody(content string) []byte {
	return prop(mapi.BodyRTF, mapi.TypeBinary, string(numbers(0, 0))+"MELA"+string(numbers(0))+`{\rtf1 `+content+"}")
}

type bodyCase struct {
	data       []byte
	text, html string
	complete   bool
}

func bodies() map[string]bodyCase {
	text := prop(mapi.BodyText, mapi.TypeUnicode, wide("Grüße\r\n"))
	html := prop(mapi.BodyHTML, mapi.TypeBinary, "<p>Hi</p>")
	old := attr(attBody, []byte("Old\r\n\x00"))
	cut := winmail(old)
	return map[string]bodyCase{
		"attBody":               {winmail(old), "Old\n", "", true},
		"properties":            {winmail(old, properties(text, rtfBody("Other"), html)), "Grüße\n", "<p>Hi</p>", true},
		"RTF":                   {winmail(properties(rtfBody(`Rich\par`))), "Rich\n", "", true},
		"blank RTF":             {winmail(properties(rtfBody(`\par`))), "", "", true},
		"text and HTML in RTF":  {winmail(properties(text, rtfBody(`\fromhtml1{\*\htmltag <br>}`))), "Grüße\n", "<br>", true},
		"broken RTF":            {winmail(properties(rtfBody(`{Rich`))), "Rich", "", false},
		"needless broken RTF":   {winmail(properties(text, rtfBody(`{Rich`))), "Grüße\n", "", true},
		"RTF past the limit":    {winmail(properties(rtfBody("12345678901"))), "1234567890", "", false},
		"a text past the limit": {winmail(attr(attBody, []byte("123456789é"))), "123456789", "", false},
		"cut short":             {cut[:len(cut)-6], "Ol", "", false},
	}
}

func TestBody(t *testing.T) {
	for name, want := range bodies() {
		c, complete := Read(bytes.NewReader(want.data), Limits{Body: 10}, unchanged)
		if c.Text != want.text || c.HTML != want.html || complete != want.complete {
			t.Errorf("%s: got %q, %q, %v", name, c.Text, c.HTML, complete)
		}
		c, complete = Read(bytes.NewReader(want.data), Limits{}, unchanged)
		if c.Text != "" || c.HTML != "" || complete != (name != "cut short") {
			t.Errorf("%s, with no body wanted: got %q, %q, %v", name, c.Text, c.HTML, complete)
		}
	}
}

// withEnvelope has a subject, a sender and a date in the old attributes.
func withEnvelope(more ...[]byte) []byte {
	return winmail(attr(attSubject, []byte("Bill\x00")),
		attr(attFrom, numbers(4, 16<<16|4), []byte("Ada\x00SMTP:ada@x.test\x00")),
		attr(attDateSent, numbers(3<<16|2026, 9<<16|2, 10), []byte{1, 0}), slices.Concat(more...))
}

func embedding(message []byte) []byte {
	return winmail(attr(attAttachRendData), attr(attAttachment, numbers(1), prop(mapi.AttachData, mapi.TypeObject, messageInterface+string(message))))
}

func TestEmbeddedMessage(t *testing.T) {
	data := embedding(withEnvelope())
	outer, _ := Read(bytes.NewReader(data), Limits{Files: 1}, unchanged)
	if len(outer.Files) != 1 || !outer.Files[0].Message {
		t.Fatalf("the files are %+v", outer.Files)
	}
	c, complete := Read(bytes.NewReader(data[outer.Files[0].Offset:][:outer.Files[0].Size]), Limits{}, unchanged)
	sent := time.Date(2026, time.March, 2, 9, 10, 0, 0, time.UTC)
	if !complete || c.Subject != "Bill" || c.From != (event.Address{Name: "Ada", Email: "ada@x.test"}) || !c.Date.Equal(sent) {
		t.Errorf("got %+v, %v", c, complete)
	}
	if c, _ := Read(bytes.NewReader(sample()), Limits{Files: 9}, unchanged); c.Files[2].Message {
		t.Error("an OLE object was taken for a message")
	}
}

func TestPropertiesWinOverAttributes(t *testing.T) {
	data := withEnvelope(properties(prop(mapi.Subject, mapi.TypeUnicode, wide("Счёт")), prop(mapi.SenderEmail, mapi.TypeString8, "bo@x.test"),
		slices.Concat(tag(mapi.ClientSubmitTime, mapi.TypeTime), numbers(0x69050000, 0x01d5c036))))
	c, _ := Read(bytes.NewReader(data), Limits{}, unchanged)
	if c.Subject != "Счёт" || c.From != (event.Address{Email: "bo@x.test"}) || !c.Date.Equal(time.Date(2020, time.January, 1, 0, 0, 0, 0, time.UTC)) {
		t.Errorf("got %+v", c)
	}
}
