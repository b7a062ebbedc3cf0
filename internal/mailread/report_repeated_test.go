package mailread

import (
	"fmt"
	"strings"
	"testing"
)

func TestReportsRepeatNoLongValueForEachRecipient(t *testing.T) {
	const recipients = 50
	long := strings.Repeat("x", 10_000)
	each := func(format string) (all string) {
		for i := range recipients {
			all += fmt.Sprintf(format, i)
		}
		return all
	}
	report := func(kind, fields string) string {
		return "From: MAILER-DAEMON@example.org\r\nIn-Reply-To: <" + long + "@example.org>\r\nContent-Type: multipart/report; report-type=" + kind +
			"; boundary=b\r\n\r\n--b\r\n\r\nSorry.\r\n--b\r\nContent-Type: message/" + kind + "\r\n\r\n" + fields + "\r\n--b--\r\n"
	}
	for name, raw := range map[string]string{
		"bounce":    report("delivery-status", each("Final-Recipient: rfc822; u%d@example.net\r\nAction: failed\r\n\r\n")),
		"complaint": report("feedback-report", "Feedback-Type: "+long+"\r\n"+each("Original-Rcpt-To: u%d@example.net\r\n")),
		"SES": "From: no-reply@sns.amazonaws.com\r\nSubject: AWS Notification Message\r\n\r\n" +
			`{"notificationType":"Delivery","delivery":{"smtpResponse":"` + long + `","recipients":[` +
			strings.TrimSuffix(each(`"u%d@example.net",`), ",") + "]}}\r\n",
	} {
		whole, err := Options{}.Read(strings.NewReader(raw))
		if err != nil || len(whole.Reports) != recipients {
			t.Fatalf("%s: %d reports, %v", name, len(whole.Reports), err)
		}
		if got := whole.Reports[0]; len(got.OriginalEmailMessageID) > longestRepeated || len(got.Diagnostic) > longestRepeated {
			t.Errorf("%s: the id has %d bytes, and the diagnostic %d", name, len(got.OriginalEmailMessageID), len(got.Diagnostic))
		}
	}
}
