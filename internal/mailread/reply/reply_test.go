package reply

import (
	"fmt"
	"strings"
	"testing"
)

func TestHistoryIsCut(t *testing.T) {
	attributions := []string{
		"On Mon, 5 Jan 2026 at 10:00, Desk <desk@example.com> wrote:",
		"On Mon, Jan 5, 2026 at 10:00 AM The Desk <\ndesk@example.com> wrote:",
		"On Mon, Jan 5, 2026 at 10:00 AM The Desk <desk@example.com\n> wrote:",
		"On 05/01/2026 10:00, Desk wrote:",
		"Am 05.01.26 um 10:00 schrieb Desk:",
		"Desk <desk@example.com> schrieb am Mo., 5. Jan. 2026,\n10:00:",
		"Le lun. 5 janv. 2026 à 10:00, Desk <desk@example.com> a\nécrit :",
		"El lun, 5 ene 2026 a las 10:00, Desk (<desk@example.com>) escribió:",
		"Em seg., 5 de jan. de 2026 às 10:00, Desk <desk@example.com> escreveu:",
		"Il giorno lun 5 gen 2026 alle ore 10:00 Desk <desk@example.com> ha scritto:",
		"Op 5 jan. 2026 om 10:00 heeft Desk <desk@example.com> het volgende geschreven:",
		"Den mån 5 jan. 2026 kl 10:00 skrev Desk <desk@example.com>:",
		"ma 5. tammik. 2026 klo 10.00 Desk (desk@example.com) kirjoitti:",
		"W dniu 5.01.2026 o 10:00, Desk pisze:",
		"пн, 5 янв. 2026 г. в 10:00, Desk <desk@example.com>:",
		"05.01.2026 10:00 пользователь \"Desk\" <\ndesk@example.com> написал:",
		"Понедельник, 5 января 2026, 10:00 +03:00 от Desk <desk@example.com>:",
		"2026年1月5日(月) 10:00 Desk <desk@example.com>:",
		"2026/01/05 10:00、Desk <desk@example.com>のメール:",
		"Desk <desk@example.com> 于2026年1月5日周一 10:00写道：",
		"2026년 1월 5일 (월) 오전 10:00, Desk <desk@example.com>님이 작성:",
		"Desk <desk@example.com>, 5 Oca 2026 Pzt, 10:00 tarihinde şunu yazdı:",
		"---- On Mon, 05 Jan 2026 10:00:00 +0100 Desk <desk@example.com> wrote ----",
		"-----Original Message-----",
		">>> Desk <desk@example.com> 1/5/2026 10:00 AM >>>",
		"----- Message from desk@example.com ---------",
		"  Original Message  \nFrom: Desk\nSent: Monday\nTo: Ada\nSubject: Order",
		"-------- Original message --------From: Desk <desk@example.com> Date: 1/5/26 10:00 To: Ada Subject: Order",
		"##- Bitte geben Sie Ihre Antwort über dieser Zeile ein -##",
		"________________________________\nFrom: Desk <desk@example.com>\nSent: Monday\nTo: Ada\nSubject: Order",
		"*Von:* Desk\n*Gesendet:* Montag\n*An:* Ada\n*Betreff:* Auftrag",
		"De : Desk\nEnvoyé : lundi\nÀ : Ada\nObjet : Commande",
		"差出人: Desk\n送信日時: 2026年1月5日\n宛先: Ada\n件名: 注文",
		"发件人：Desk\n发送时间：2026年1月5日\n收件人：Ada\n主题：订单",
	}
	for _, heading := range attributions {
		for _, history := range []string{"\n> Shall we?\n>\n>> Older\n", "\n\nShall we?\n"} {
			for _, own := range []string{"Yes.", "On Friday at 10:00 then", "2026-01-09 suits me"} {
				if reply, signature := Split(own+"\n\n"+heading+history, Hints{}); reply != own || signature != "" {
					t.Errorf("%q gave %q and %q", own+"\n\n"+heading+history, reply, signature)
				}
			}
		}
	}
}

const wrote = "On 5 Jan 2026, at 10:00, Desk <desk@example.com> wrote:\n"

func TestSplit(t *testing.T) {
	long := "> " + strings.Repeat("word ", 13) + "and\n"
	for text, want := range map[string][2]string{
		"Yes.\n\n> " + wrote + ">\n> Shall we?":                        {"Yes."},
		"On 9 Jan 2026 I can\n" + wrote + "> When?":                    {"On 9 Jan 2026 I can"},
		wrote + "> Shall we?\nYes.":                                    {"Yes."},
		"Hi,\n" + wrote + "> Shall we?\nYes.":                          {"Hi,\nYes."},
		wrote + "> One?\nYes.\n> Two?\nNo.\n> Bye":                     {"> One?\nYes.\n> Two?\nNo."},
		"Yes.\n" + wrote + long + "another\n" + long + "more\n> words": {"Yes."},
		"Yes.\n" + wrote + "| Shall we?\n| Bye":                        {"Yes."},
		"Yes.\n-- \nAda\n\n" + wrote + "> Shall we?":                   {"Yes.", "-- \nAda"},
		"Yes.\n" + wrote + "> Shall we?\n\n--\nAda":                    {"Yes.", "--\nAda"},
		"Ja.\n\nVon meinem iPhone gesendet\n\n" + wrote + "> Ship?":    {"Ja.", "Von meinem iPhone gesendet"},
		"Yes.\n\nKind regards,\nAda Byron\nCEO\n+44 20 7946 0000":      {"Yes.", "Kind regards,\nAda Byron\nCEO\n+44 20 7946 0000"},
		"Yes.\n____\nusers mailing list\nusers@example.org":            {"Yes.", "____\nusers mailing list\nusers@example.org"},

		"Yes.\n\n" + wrote + "\n    Shall we?\n\n    Desk":                         {"Yes."},
		"Yes.\n\n2026/1/5 Desk <desk@example.com>\n\nShall we?":                    {"Yes."},
		"Yes.\n\nSent from my Fairphone 5":                                         {"Yes.", "Sent from my Fairphone 5"},
		"Yes.\n\nOn 5/1/26 10:00, Jack in the Box wrote:\n> Shall we?":             {"Yes."},
		"Yes.\n\nDesk <desk@example.com> 5.1.2026 10:00 idatzi zuen:\n> Shall we?": {"Yes."},
		"Yes.\n\nOn 5 Jan 2026, I wrote:\n> Shall we?":                             {"Yes."},

		"Hi.\nYes, ship it." + wrote + "> Shall we?":                            {"Hi.\nYes, ship it."},
		"On Friday at 9:00, please. " + wrote + "Shall we?":                     {"On Friday at 9:00, please."},
		"Yes.\nSent from my Galaxy-------- Original message --------From: Desk": {"Yes.", "Sent from my Galaxy"},
		"Sì.\n\nInviato dal mio dispositivo Samsung":                            {"Sì.", "Inviato dal mio dispositivo Samsung"},
		"Yes.\n\n---\nAda": {"Yes.", "---\nAda"},
		"Yes.\n\nThis email and any attachments are confidential.\nDelete it.": {"Yes.", "This email and any attachments are confidential.\nDelete it."},

		"---------- Forwarded message ---------\nFrom: Desk <desk@example.com>\nDate: Monday\nSubject: Order\n\nShall we?": {"Shall we?"},
	} {
		if reply, signature := Split(text, Hints{}); [2]string{reply, signature} != want {
			t.Errorf("%q gave %q and %q, want %q", text, reply, signature, want)
		}
	}
}

func TestNothingIsCut(t *testing.T) {
	for _, text := range []string{
		"Please book:\nFrom: Paris\nTo: Rome\nDate: 5 Jan 2026\nThanks",
		"Hello.\nOn Monday my lawyer wrote:\nPay now.\nWhat should I do?",
		"Hello.\nOn 5 January 2026 I wrote to you and said the following:\nPay now.\nYou have not.",
		"Hello.\nOn 5 Jan 2026, send it to billing@example.com:\n- the invoice",
		"It prints:\n\n> out of memory",
		"> Only a quote",
		"Hello.\nOn 5 Jan 2026 my lawyer wrote:\nPay now.\nWhat should I do?",
		"Hello.\nOn 5 Jan 2026 at 10:00 we got this error:\n> out of memory",
		"Hello.\nAs the manual said:\n> Open the lid.",
		"Hello.\nWrite to billing@example.com:\n> Please refund me.",
		"Try\n\n>>> import this",
		"New enquiry\nFrom: ada@example.org\nSubject: Order\n\nWhere is it?",
		"These are its headers:\n\nFrom: ada@example.org\nDate: 5 Jan 2026\nSubject: Order\n\nIs it forged?",
		"I have answered each point below.\n\n" + wrote + "Shall we?\nYes.",
		"Bring:\n\n-Milk\n\n-Eggs",
		"Who won?\n\nWinner\n------\nAda",
		"Hello.\n\nThis message is confidential, so keep it to yourself.\nWe are buying them.",
		"Hello.\nIt failed. On 5 Jan 2026 at 10:00 I wrote to desk@example.com:\nPay now.",
		"See the\noriginal message\nfor more.",
		"Steps\n-----\nOpen the lid.\nSee https://example.com",
		"Code:\n```\n-- \n> x\n```",
		"Thanks\nCall me on 555 0100 200",
		"Yes.\nThanks,\nAda\nPS: write to ada@example.org",
		"Sent from my iPhone",
		"The parcel is late.\nSent from our warehouse by mail on Monday",
		"Sorry.\nSent from my iPhone\nAlso, bring the key.",
		"| a | b |\n| 1 | 2 |",
		"My answers are inline.\n\nFrom: Desk <desk@example.com>\nSent: Monday\nSubject: Order\n\nShall we?\n[Ada] Yes.",
	} {
		if reply, signature := Split(text, Hints{}); reply != text || signature != "" {
			t.Errorf("%q gave %q and %q", text, reply, signature)
		}
	}
}

func FuzzSplit(f *testing.F) {
	f.Add("Yes.\nRegards\nAda\nwww.a.test\n-- \nAda\n"+wrote+"> a\nb\n```\n```\nFrom: a@b.c\nSent: x\n", 3, 9)
	f.Fuzz(func(t *testing.T, text string, history, signed int) {
		reply, signature := Split(text, Hints{history, signed})
		if len(reply)+len(signature) > len(text) {
			t.Errorf("grew to %q and %q", reply, signature)
		}
		for line := range strings.SplitSeq(reply+"\n"+signature, "\n") {
			if !strings.Contains(text, line) {
				t.Errorf("made up %q", line)
			}
		}
	})
}

// BenchmarkGrowth splits the hardest inputs at two sizes, both within the part that is searched, and at
// a third beyond it. Time is linear if a larger one has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	for name, repeated := range map[string]string{
		"greetings": wrote + "Hi\n> a\nb\n",
		"indents":   wrote + "    a\n",
		"headers":   "See:\nFrom: a@x.test\nDate: 1\n\n",
		"openers":   "On 5 Jan 2026,\n",
	} {
		for _, size := range []int{8 << 10, 64 << 10, 512 << 10} {
			text := "Yes.\n" + strings.Repeat(repeated, size/len(repeated))
			b.Run(fmt.Sprint(name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(text)))
				for b.Loop() {
					Split(text, Hints{})
				}
			})
		}
	}
}
