package mailread

import (
	"fmt"
	"strings"
	"testing"
)

// BenchmarkGrowth reads the inputs that are hardest on each reader, at two sizes. Time
// is linear if the larger has no fewer MB/s.
func BenchmarkGrowth(b *testing.B) {
	const (
		notice   = "From: MAILER-DAEMON@y.test\nSubject: failure notice\n\n"
		markup   = "Content-Type: text/html\n\n"
		calendar = "Content-Type: text/calendar; method=REQUEST\n\nBEGIN:VCALENDAR\nBEGIN:VEVENT\n"
	)
	for _, c := range []struct{ name, start, repeated string }{
		{"recipients", notice, "550 <a@x.test>... b@x.test c@x.test\n"},
		{"at signs", notice, "a@"},
		{"attributions", "\n", "On 5 Jan 2026 at 10:00.On 6 Jan 10:00 <a@x.test> <:\n"},
		{"fields", "\nYes.\n", "To: a\n"},
		{"quotes", "\n", "> a\nb\n"},
		{"rules", "\n", "-----\n\n"},
		{"tags", markup, "<blockquote><a href=x>a</b>"},
		{"parts", "Content-Type: multipart/mixed; boundary=a\n\n", "--a\nContent-Type: multipart/mixed; boundary=a\n\n"},
		{"attendees", calendar, "ATTENDEE;CN=a;ROLE=b:mailto:a@x.test\n"},
	} {
		for _, size := range []int{64 << 10, 512 << 10} {
			message := c.start + strings.Repeat(c.repeated, size/len(c.repeated))
			b.Run(fmt.Sprint(c.name, "/", size>>10, "KiB"), func(b *testing.B) {
				b.SetBytes(int64(len(message)))
				for b.Loop() {
					whole, err := Read(strings.NewReader(message))
					if err != nil {
						b.Fatal(err)
					}
					ContentOf("", whole.Root, whole.Bodies)
				}
			})
		}
	}
}
