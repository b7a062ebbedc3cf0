package reply

import (
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// answers are what people write below a quote. Most look a little like a heading, a signature or a wrapped line.
var answers = []string{
	"Yes.", "no", "ok, will do", "Thanks", "Done\nhttps://example.com/pull/1", "Ada Byron\n+44 20 7946 0000", "Thanks\nAda Byron\nada@example.org",
	"On Friday at 10:00", "On 9 Jan 2026 I can", "At 10:00 is fine.", "2026-01-09 suits me", "As I said before:", "At 10:00 it printed:",
	"Send it to billing@example.com:", "On 5 Jan 2026 my lawyer wrote:\nPay now.", "From: Paris\nTo: Rome", "Date: Friday",
	"Here:\nFrom: ada@example.org\nDate: 5 Jan 2026\nSubject: Order", "-1", ">= is clearer", "- the first\n- the second", "Sent from our warehouse", "好的",
}

func TestAnswersBelowAndBetweenQuotesSurvive(t *testing.T) {
	var (
		heading = rapid.SampledFrom([]string{
			wrote, "Desk <desk@example.com> writes:\n", "On Mon, 5 Jan 2026 at 10:00, Desk <\ndesk@example.com> wrote:\n",
			"-----Original Message-----\nFrom: Desk\nSent: Monday\nSubject: " + strings.Repeat("word ", 12) + "is\nwrapped\n\n",
			wrote + "\nHello Desk,\n\n", wrote + "[...]\n",
		})
		quotation = rapid.SampledFrom([]string{"> Shall we?\n", ">> Older\n> Newer\n", "> Here is " + strings.Repeat("word ", 12) + "and\n", "> One\n>\n> Two\n"})
		gap       = rapid.SampledFrom([]string{"", "\n"})
	)
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SampledFrom([]string{"", "Hi,\n\n"}).Draw(t, "greeting")
		var hints Hints
		if rapid.Bool().Draw(t, "has a heading") {
			hints.History = rapid.SampledFrom([]int{0, len(text)}).Draw(t, "hint")
			text += heading.Draw(t, "heading")
		}
		own := rapid.SliceOfN(rapid.SampledFrom(answers), 1, 4).Draw(t, "answers")
		for _, answer := range own {
			text += quotation.Draw(t, "quote") + gap.Draw(t, "gap") + answer + "\n" + gap.Draw(t, "gap")
		}
		text += rapid.SampledFrom([]string{"", "> Bye\n", "-- \nAda\n", "Desk <desk@example.com> wrote:\n> Bye\n"}).Draw(t, "end")

		reply, _ := Split(text, hints)
		rest := reply
		for _, answer := range own {
			var found bool
			if _, rest, found = strings.Cut(rest, answer); !found {
				t.Fatalf("%q lost %q: the reply is %q", text, answer, reply)
			}
		}
	})
}
