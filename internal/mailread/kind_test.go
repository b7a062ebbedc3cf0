package mailread

import (
	"fmt"
	"testing"
)

const meeting = "BEGIN:VCALENDAR\nMETHOD:REQUEST\nBEGIN:VEVENT\nUID:u\nSUMMARY:B\xc3\n \xbcro\nEND:VEVENT\nEND:VCALENDAR\n"

func TestKind(t *testing.T) {
	const (
		daemon   = "From: MAILER-DAEMON@y.test\n"
		list     = "From: a-owner@x.test\nX-Mailman-Version: 2.1\nPrecedence: bulk\n"
		original = "Content-Type: message/rfc822\n\nMessage-ID: <o@x>\nTo: a@x.test\n\nHi"
		status   = "Content-Type: message/delivery-status\n\n"
	)
	feedback := func(fields string) string {
		return multipart("r", "Content-Type: message/feedback-report\n\n"+fields, original)
	}
	check(t, map[string]string{
		"X-Auto-Response-Suppress: All\nAuto-Submitted: no\n\nHi":                      "normal",
		"Subject: Re: Undeliverable: Hi\n\n550 5.1.1 user unknown\na@x.test":           "normal",
		"Return-Path: <>\nAuto-Submitted: Auto-Replied (vacation)\nPrecedence: bulk\n": "auto_reply",
		"Subject: =?utf-8?q?R=C3=A9ponse_automatique_:?= Hi\n":                         "auto_reply",
		"List-Id: <news.x.test>\n":                                                     "bulk",
		"Auto-Submitted: auto-generated\n":                                             "bulk",
		"Content-Type: text/calendar; method=request\n\n" + meeting:                    "invitation Büro",
		"Content-Type: text/calendar; method=REQUEST\n\nBEGIN:VCAL":                    "invitation marked",
		"Content-Type: text/calendar; method=PUBLISH\n\nBEGIN:VCAL":                    "normal",
		"Content-Type: text/calendar\n\n" + meeting:                                    "open invitation Büro",

		"Subject: Delivery failed\n\nYour parcel could not be delivered. Write to:\nshop@x.test":     "open normal",
		"From: postmaster@y.test\nTo: me@y.test\n\nYour mailbox is full. Ask it@y.test for more.":    "open normal",
		"From: postmaster@y.test\nSubject: Re: Help\n\nFixed.\n> 550 5.1.1 user unknown\n> a@x.test": "open normal",
		"Return-Path: <>\n\nI am away, and your mail will not be delivered to me. Try b@x.test.":     "open normal",

		daemon + "Subject: failure notice\n\n<a@x.test>:\nNo such user\n\nReceived: by x\nMessage-ID: <o@x>\n": "open bounce [<o@x> a@x.test failed 5.1.1]",
		daemon + "Content-Type: text/html\n\n<p>Could not be delivered to:</p><li>a@x.test</li>":               "open bounce [ a@x.test failed 5.0.0]",
		daemon + "\nFinal-Recipient: rfc822; a@x.test\nAction: delayed\nStatus: 4.4.1\n":                       "open bounce [ a@x.test delayed 4.4.1]",

		daemon + "Subject: [EXT] **SPAM** Undeliverable: Hi\n\nHakuna a@x.test":                                              "open bounce [ a@x.test failed 5.0.0]",
		daemon + "Subject: Hitilafu\n" + multipart("r", "\nHakuna", original):                                                "open bounce [<o@x> a@x.test failed 5.0.0]",
		daemon + "To: me@y.test\nSubject: failure notice\n\n<me@y.test>:\nNo such user\n\nReceived: by x\nTo: list@x.test\n": "open bounce [ me@y.test failed 5.1.1]",

		list + multipart("r", "\nYou are not allowed to post to this mailing list.", original):              "open bounce [<o@x> a@x.test failed 5.7.1]",
		list + multipart("r", "\nA post by b@x.test, who is not a member, awaits your approval.", original): "open bulk",
		list + "\nThe list moves on Monday. Mail to\nold@x.test\nwill not be delivered: 550 5.1.1":          "open bulk",

		"Subject: [EXTERNAL] Automatic reply: Hi\n":                                 "auto_reply",
		"Return-Path: <>\nSubject: Re: Hi\n\nI am back on Monday.":                  "open auto_reply",
		"From: a@x.test\nX-Apple-Unsubscribe: true\nAuto-Submitted: auto-replied\n": "open complaint [ a@x.test complained ]",

		multipart("r", status+"Final-Recipient: rfc822; Ada <a@x.test>\nStatus: 5.1.1\n\nFinal-Recipient: rfc822; b@x.test (Bo)\nStatus: 5.1.1\n"): "open bounce [ a@x.test failed 5.1.1] [ b@x.test failed 5.1.1]",

		"X-Failed-Recipients: a@x.test\n" + multipart("r", status+"Final-Recipient: rfc822;|/bin/x\nAction: failed\nStatus: 5.0.0\n"): "open bounce [ a@x.test failed 5.0.0]",
		multipart("r", status+"Final-Recipient: rfc822;a@x.test\nAction: expired\n"):                                                  "open bounce [ a@x.test failed 4.4.7]",
		multipart("r", status+"Final-Recipient: rfc822;a@x.test\nAction: relayed\nStatus: 2.0.0\n"):                                   "open receipt [ a@x.test relayed 2.0.0]",
		multipart("r", "Content-Type: message/disposition-notification\n\nDisposition: a/b; displayed"):                               "open receipt [  displayed ]",

		feedback("Feedback-Type: abuse\nOriginal-Rcpt-To: <b@x.test>\n"): "open complaint [<o@x> b@x.test complained ]",
		feedback("Feedback-Type: abuse\n"):                               "open complaint [<o@x> a@x.test complained ]",
		feedback("Feedback-Type: auth-failure\n"):                        "open complaint",
	}, func(in string) string {
		whole := mustRead(t, in)
		got := string(whole.Kind)
		if kind, settled := KindOf(whole.Header, whole.Root, ""); !settled {
			got = "open " + got
		} else if kind != whole.Kind {
			got += " but the header says " + string(kind)
		}
		for _, r := range whole.Reports {
			got += fmt.Sprint(" ", []string{r.OriginalEmailMessageID, r.Recipient, r.Action, r.Status})
		}
		if whole.Invitation != nil {
			got += " " + whole.Invitation.Summary
		}
		if whole.Truncated {
			got += " marked"
		}
		return got
	})
}

func BenchmarkKindOf(b *testing.B) {
	header := []byte("Return-Path: <a@x.test>\r\nFrom: Ada <a@x.test>\r\nTo: b@x.test\r\nSubject: The plan for Monday\r\n\r\n")
	root := attachment("plan.pdf", "base64", 4106)
	b.ReportAllocs()
	for b.Loop() {
		KindOf(header, root, "")
	}
}
