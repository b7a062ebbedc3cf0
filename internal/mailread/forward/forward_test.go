package forward

import (
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/imaphook/imaphook/internal/mailread/htmltext"
)

const (
	ada     = "Ada Byron <ada@example.org>"
	outlook = "From: " + ada + "\nSent: Monday, March 2, 2026 9:10 AM\nTo: Desk <desk@example.com>\nSubject: Bill\n\nPay.\n"
	gmail   = "---------- Forwarded message ---------\nFrom: " + ada + "\nDate: Mon, 2 Mar 2026 at 09:10\nSubject: Bill\nTo: <desk@example.com>\n\nPay.\n"
	apple   = "> Begin forwarded message:\n> \n> From: " + ada + "\n> Subject: Bill\n> Date: 2 March 2026 at 09:10:00 GMT\n> To: desk@example.com\n> \n> Pay.\n"
	wrote   = "On 2 Mar 2026, at 09:10, Desk <desk@example.com> wrote:\n"
)

func quote(text string) string { return "> " + strings.ReplaceAll(text, "\n", "\n> ") }

func TestEachProgramsHeading(t *testing.T) {
	for _, c := range []struct{ subject, text string }{
		{"Changed by hand", gmail},
		{"Re: Bill", wrote + "> Which bill?\n\nThis one:\n\n" + gmail},
		{"", apple + "\nSent from my Mac"},
		{"", "Anfang der weitergeleiteten Nachricht:\n\n> Von: " + ada + "\n> Datum: 2. März 2026 um 09:10:00 GMT\n> An: Desk\n> Betreff: Bill\n\n> \ufeffPay."},
		{"FW: Bill", "________________________________\n" + outlook},
		{"[EXTERNAL] Fw: Re: Bill", "-----Original Message-----\n" + outlook},
		{"FW: Bill", strings.ReplaceAll(outlook, "\n", "\n\n")},
		{"FW: Bill", strings.Replace(outlook, "\n\n", "\nImportance: High\n", 1)},
		{"WG: Bill", "*Von:* Ada Byron [mailto:ada@example.org]\n*Gesendet:* Montag, 2. März 2026 09:10\n*An:* Desk;\nSales\n*Betreff:* Bill\n\nPay."},
		{"TR : Bill", "De : Ada Byron <ada@example.org<mailto:ada@example.org>>\nEnvoyé : lundi 2 mars 2026 09:10\nÀ : Desk\nObjet : Bill\n\nPay."},
		{"VS: Bill", "Fra: " + ada + "\nSendt: 2. marts 2026 09:10\nTil: Desk\nEmne: Bill\n\nPay."},
		{"İLT: Bill", "Gönderen: " + ada + "\nGönderildi: 2 Mart 2026 Pazartesi 09:10\nKime: Desk\nKonu: Bill\n\nPay."},
		{"转发：Bill", "发件人：" + ada + "\n发送时间：2026年3月2日 9:10\n收件人：Desk\n主　题：Bill\n\nPay."},
		{"전달: Bill", "보낸 사람: " + ada + "\n보낸 날짜: 2026년 3월 2일 월요일 오전 9:10\n받는 사람: Desk\n제목: Bill\n\nPay."},
		{"FW: Bill", "\ufeffOn 3/2/26, 9:10 AM, Desk said\n\nOn 02.03.26, 09:10, \"Ada Byron\" <ada@example.org> wrote:\n\n    Pay."},
		{"FW: Bill", "Am 02.03.26, 09:10 schrieb \"Ada Byron\" <ada@example.org\n<mailto:ada@example.org>>:\n\n    Pay."},
		{"FW: Bill", "Ada Byron <ada@example.org> kirjoitti 2.3.2026 9.10:\n\n    Pay."},
		{"", "-------- Forwarded Message --------\nSubject: \tBill\nResent-From: \tx@example.org\nDate: \tMon, 2 Mar 2026 09:10:00 +0000\nFrom: \t" + ada + "\nTo: \tDesk\n\n\n\nPay."},
		{"", "  ----- Forwarded Message ----- From: " + ada + "To: Desk <desk@example.com>Sent: Monday, March 2, 2026 at 09:10:00 AM GMTSubject: Bill\n Pay."},
		{"", "----- Message transmis ----- De : " + ada + "À : Desk <desk@example.com>Envoyé : lundi 2 mars 2026 à 09:10:00 UTC+0Objet : Bill\n Pay."},
		{"", "----- Forwarded message from " + ada + " -----\n\n" + outlook + "\n----- End forwarded message -----\n\n-- \nBo"},
		{"", strings.Replace(gmail, "<ada@", "<\nada@", 1)},
		{"", strings.Replace(gmail, "org>", "org\n>", 1)},
		{"", htmltext.Render(`<div>---------- Forwarded message ---------<br>De: <b>Ada Byron</b> <span>&lt;<a href="mailto:ada@example.org">ada@example.org</a>&gt;</span>` +
			`<br>Date: lun, 2 mar 2026 a las 9:10<br>Subject: Bill<br>To: &lt;desk@example.com&gt;<br></div><br><br><div>Pay.</div>`).Text},
	} {
		got, found := Find("See below.\n\n"+c.text, c.subject)
		date := ParseDate(got.Date)
		if !found || got != (Message{ada, "Bill", got.Date, "Pay."}) || !date.Equal(time.Date(2026, 3, 2, 9, 10, 0, 0, time.UTC)) {
			t.Errorf("%q with subject %q gave %q, dated %v", c.text, c.subject, got, date)
		}
	}
}

func TestHistoryAndProseAreNoForward(t *testing.T) {
	for _, c := range []struct{ subject, text string }{
		{"RE: Bill", outlook},
		{"Bill", "-----Original Message-----\n" + outlook},
		{"RE: FW: Bill", outlook + gmail},
		{"VS: Bill", "Lähettäjä: " + ada + "\nLähetetty: 2. maaliskuuta 2026 9.10\nAihe: Bill\n\nPay."},
		{"Re: Fwd: Bill", wrote + quote(gmail)},
		{"Bill", wrote + "\n" + apple},
		{"Bill", "> " + wrote + ">\n" + quote(gmail)},
		{"Re: Bill", quote(gmail)},
		{"Fwd: Trip", "From: Paris\nTo: Rome\nDate: 2 March 2026"},
		{"Fwd: Bill", "Forwarded message:\nI cannot find it."},
	} {
		if got, found := Find("Thanks.\n\n"+c.text, c.subject); found {
			t.Errorf("%q with subject %q gave %q", c.text, c.subject, got)
		}
	}
}

func TestTheTextKeepsItsOwnHistory(t *testing.T) {
	inner := "Pay.\n\n" + wrote + "> Why?\n\n" + strings.TrimSpace(outlook)
	for _, text := range []string{strings.Replace(gmail, "Pay.", inner, 1), strings.Replace(apple, "> Pay.", quote(inner), 1)} {
		if got, _ := Find(text, "Fwd: Bill"); got.Text != inner {
			t.Errorf("%q gave %q", text, got.Text)
		}
	}
}

func TestAWrappedSubjectIsJoined(t *testing.T) {
	const start = "The bill for March, with the corrections that we spoke of on the"
	if got, _ := Find(strings.Replace(outlook, "Bill", start+"\ntelephone", 1), "FW: Bill"); got.Subject != start+" telephone" || got.Text != "Pay." {
		t.Errorf("got %q", got)
	}
}

func TestMailbox(t *testing.T) {
	for written, want := range map[string]string{
		`"'Ada Byron'" <ada@example.org>`:                         ada,
		"Ada Byron<mailto:ada@example.org>":                       ada,
		"Ada Byron <ada@example.org <mailto:ada@example.org>>":    ada,
		"« Ada Byron » [ada@example.org]":                         ada,
		"Ada Byron (ada@example.org)":                             ada,
		"ada@example.org (Ada Byron)":                             ada,
		"list@example.org <list@example.org> on behalf of " + ada: ada,
		"ada@example.org <ada@example.org>":                       "ada@example.org",
		"<o'hara+1@example.org>":                                  "o'hara+1@example.org",
		"Byron, Ada <ada@example.org>":                            `"Byron, Ada" <ada@example.org>`,
		"Ada (Sales) <ada@example.org>":                           `"Ada (Sales)" <ada@example.org>`,
		`"boss@example.com" <ada@example.org>`:                    `"boss@example.com" <ada@example.org>`,
		"Ada Byron":                                               "Ada Byron",
	} {
		if got := mailbox(written); got != want {
			t.Errorf("%s gave %s, want %s", written, got, want)
		}
	}
}

func FuzzFind(f *testing.F) {
	for _, text := range []string{outlook, gmail, apple, wrote + "    a", "----- Forwarded Message ----- From: a@b.cTo: dSent: 3/2/26 9:10 PM -0100Subject: e"} {
		f.Add(text, "[a] Fwd: b")
	}
	f.Add("2026年3月2日 下午9:10 CST", "2. listopada 2026. u 9.10 GMT+1")
	f.Fuzz(func(t *testing.T, text, subject string) {
		text, subject = strings.ToValidUTF8(text, ""), strings.ToValidUTF8(subject, "")
		got, found := Find(text, subject)
		if !found && got != (Message{}) || len(got.Text) > len(text) || strings.Contains(got.From+got.Date, "\n") {
			t.Errorf("gave %q", got)
		}
		for _, field := range []string{got.From, got.Subject, got.Date, got.Text, subject} {
			if _, err := ParseDate(field).MarshalJSON(); err != nil || !utf8.ValidString(field) {
				t.Errorf("%q: %v", field, err)
			}
		}
	})
}

// BenchmarkGrowth searches the hardest inputs at two sizes, both within the part that is searched, and at a
// third beyond it. Time is linear if a larger one has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for _, c := range []struct{ name, start, repeated string }{
		{"fields", "", "Cc: a,\n"},
		{"wrapped fields", "", "Cc: a,\nb,\nc,\n"},
		{"glued fields", "From: ", "a:"},
		{"titles", "", "Forwarded message:\n\n"},
		{"attributions", "", wrote + "> a\nb\n"},
		{"quote marks", "", ">"},
		{"quoted text", apple, "> a\n"},
	} {
		for _, size := range []int{8 << 10, 64 << 10, 512 << 10} {
			text := c.start + strings.Repeat(c.repeated, size/len(c.repeated))
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					Find(text, "Bill")
				}
			})
		}
	}
}
