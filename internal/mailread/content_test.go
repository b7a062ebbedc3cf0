package mailread

import (
	"strings"
	"testing"
)

const htmlHeader = "Content-Type: text/html\n\n"

func TestText(t *testing.T) {
	alternative := func(parts ...string) string {
		return strings.Replace(multipart("a", parts...), "mixed", "alternative", 1)
	}
	check(t, map[string]string{
		"\na\u00a0b\r\nc": "a b\nc|",
		alternative("\nplain", htmlHeader+"<b>rich</b>"):                "plain|<b>rich</b>",
		alternative("\n ", htmlHeader+"<b>rich</b>"):                    "rich|<b>rich</b>",
		multipart("m", "\none", "Content-Type: a/b\n\nx", "\ntwo"):      "one\ntwo|",
		multipart("m", htmlHeader+"<b>rich</b>", "\nfooter"):            "rich\nfooter|<b>rich</b>",
		"Content-Type: text/plain; format=flowed; delsp=yes\n\na \nb\n": "ab\n|",

		"Content-Type: text/plain; format=Flowed\n\na \r\nb\r\n>> c \r\n>> d \r\n> e\r\n From f \r\n-- \r\ng": "a b\n>> c d \n> e\nFrom f \n-- \ng|",
	}, func(in string) string {
		whole := mustRead(t, in)
		c := ContentOf("", whole.Root, whole.Bodies)
		return c.Text + "|" + c.HTML
	})
}

func TestRepliesInHTML(t *testing.T) {
	const wrote = "On 5 Jan 2026, at 10:00, Desk &lt;<a href='mailto:d@x.test'>d@x.test</a>&gt; wrote:"
	for program, markup := range map[string]string{
		"Gmail": `<div dir=ltr>Yes.<br><div class=gmail_signature>Ada</div></div><br><div class=gmail_quote><div class=gmail_attr>` + wrote +
			`<br></div><blockquote class=gmail_quote style="border-left:1px solid">Shall we?</blockquote></div>`,
		"Outlook": `<div>Yes.</div><div id=Signature>Ada</div><hr><div id=divRplyFwdMsg><b>Kutoka:</b> Desk<br><b>Mada:</b> Order</div><div>Shall we?</div>`,
		"Outlook for Windows": `<p class=MsoNormal>Yes.</p><div id=Signature><p class=MsoNormal>Ada</p></div><p class=MsoNormal>&nbsp;</p>` +
			`<div style="border:none;border-top:solid"><p class=MsoNormal><b>From:</b> Desk<br><b>Sent:</b> Monday<br><b>To:</b> Ada</p></div><p>Shall we?</p>`,
		"Apple Mail":  `Yes.<br><div id=AppleMailSignature>Ada</div><div><br><blockquote type=cite>` + wrote + `<br></blockquote></div><blockquote type=cite>Shall we?</blockquote>`,
		"Thunderbird": `<div class=moz-cite-prefix>` + wrote + `<br></div><blockquote type=cite>Shall we?</blockquote><p>Yes.</p><pre class=moz-signature>Ada</pre>`,
	} {
		c := ContentOf("", nil, mustRead(t, htmlHeader+markup).Bodies)
		if c.Reply != "Yes." || c.Signature != "Ada" || !strings.Contains(c.Text, "Shall we?") {
			t.Errorf("%s: %q and %q from %q", program, c.Reply, c.Signature, c.Text)
		}
	}
}

// BenchmarkHostileText shows that time grows no faster than size.
func BenchmarkHostileText(b *testing.B) {
	for name, c := range map[string][2]string{
		"attributions": {"\n", "On 1 <a@b.c\n"}, "fields": {"\n", "To: a\n"}, "blank": {"\na", "\n"}, "quotes": {"\n", "a\n> b\n"},
		"headings": {"\n", "--Original Message--\n"}, "nested": {htmlHeader, "<b></i>"}, "links": {htmlHeader, "<b><a href=http://a>b"},
		"recipients": {"From: postmaster@x\nSubject: Undeliverable\n\n", "a@b.c 550\nd@e.f\n"}, "calendar": {"Content-Type: text/calendar\n\nBEGIN:VCALENDAR\n", "A;B=" + strings.Repeat("c", 1000) + ":\n"},
	} {
		for label, size := range map[string]int{"/small": MaxBody / 8, "/large": MaxBody} {
			message := c[0] + strings.Repeat(c[1], size/len(c[1]))
			b.Run(name+label, func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					whole, _ := Read(strings.NewReader(message))
					ContentOf("", whole.Root, whole.Bodies)
				}
			})
		}
	}
}
