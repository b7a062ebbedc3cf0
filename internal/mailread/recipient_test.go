package mailread

import (
	"strings"
	"testing"

	"github.com/imaphook/imaphook/event"
)

// summaryOf reads a header, given with | between its fields, for desk@example.com.
func summaryOf(t *testing.T, fields string) event.Message {
	t.Helper()
	whole, err := Options{Account: "desk@example.com"}.Read(strings.NewReader(strings.ReplaceAll(fields, "|", "\r\n") + "\r\n\r\nHi"))
	if err != nil {
		t.Fatal(err)
	}
	return whole.Summary()
}

func TestRecipient(t *testing.T) {
	for fields, want := range map[string]string{
		"Delivered-To: desk@example.com|X-Original-To: Sales+41@example.com|X-Original-To: b@example.net": "Sales+41@example.com",
		"Delivered-To: desk@example.com|Envelope-To: <a@example.com>, b@example.com":                      "a@example.com",
		"Delivered-To: mailing list l@example.net|Delivered-To: a@example.com":                            "a@example.com",
		"X-Original-To: root|To: b@example.net, DESK@example.com":                                         "DESK@example.com",
		"To: desk@example.com|Cc: desk+eu@example.com":                                                    "desk+eu@example.com",
		"To: desk+eu@example.net": "desk@example.com",
	} {
		if got := summaryOf(t, fields).Recipient; got != want {
			t.Errorf("%s: got %q, want %q", fields, got, want)
		}
	}
}

func TestMailThroughAGroup(t *testing.T) {
	const (
		own   = "|Precedence: list|List-Id: <help.example.com>|List-Post: <https://example.com/post>, <mailto:help@example.com>"
		other = "|Precedence: list|List-Id: <dev.example.net>|List-Post: <mailto:dev@example.net>"
	)
	bo := event.Address{Email: "bo@example.org", Name: "Bo Reed"}
	for _, c := range []struct {
		fields string
		writer event.Address
		kind   event.Kind
	}{
		{`From: "'Bo Reed' via Help" <help@example.com>|X-Original-From: Bo Reed <bo@example.org>` + own, bo, event.KindNormal},
		{`From: "'Bo Reed' via Help" <help@example.com>|X-Original-Sender: bo@example.org` + own, bo, event.KindNormal},
		{"From: Bo Reed <bo@example.org>|X-Original-Sender: bo@example.org" + own, event.Address{}, event.KindNormal},
		{"From: bo@example.org|Precedence: list|Mailing-list: list help@example.com; contact o@example.com", event.Address{}, event.KindNormal},
		{"From: Bo Reed via Dev <dev@example.net>|Reply-To: dev@example.net|Cc: c@example.org, Bo Reed <bo@example.org>" + other, bo, event.KindBulk},
		{"From: Bo Reed via Dev <dev@example.net>|Reply-To: bo@example.org" + other, bo, event.KindBulk},
		{"From: Shop via Mailer <news@example.net>|Reply-To: sales@example.net", event.Address{}, event.KindNormal},
		{"From: news@example.com|List-Id: <news.example.com>|List-Unsubscribe: <mailto:u@example.com>", event.Address{}, event.KindBulk},
		{"From: cron@example.org|Auto-Submitted: auto-generated" + own, event.Address{}, event.KindBulk},
		{"From: bo@example.org|Auto-Submitted: auto-replied" + own, event.Address{}, event.KindAutoReply},
		{"From: bo@example.org|List-Post: <mailto:help@notexample.com>", event.Address{}, event.KindBulk},
	} {
		if m := summaryOf(t, c.fields); m.OriginalFrom != c.writer || m.Kind != c.kind {
			t.Errorf("%s: written by %v, of the kind %s", c.fields, m.OriginalFrom, m.Kind)
		}
	}
}
