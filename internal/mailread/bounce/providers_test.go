package bounce

import (
	"testing"

	"github.com/imaphook/imaphook/event"
)

func TestRefusalsHaveTheirProvidersMeaning(t *testing.T) {
	for _, c := range []struct {
		status, diagnostic string
		permanent          bool
	}{
		{"5.4.1", "550 5.4.1 Recipient address rejected: Access denied. AS(201806281)", true},
		{"5.4.1", "[spam@x.test]: Recipient address\r\n rejected: Access denied", true},
		{"5.0.350", "Remote server returned an error -> 550 5.4.1 Recipient address rejected: Access denied", true},
		{"5.4.310", "550 5.4.310 DNS domain x.test does not exist", true},
		{"5.5.0", "550 5.5.0 <filter@x.test> Requested action not taken: mailbox unavailable", true},
		{"5.7.1", "554 5.7.1 <a@x.test>: Recipient address rejected: Access denied", false},
		{"5.4.1", "550 5.4.1 Relay Access Denied", false},
		{"5.4.1", "No answer from host", false},
		{"4.4.1", "450 4.4.1 Recipient address rejected: Access denied", false},
		{"5.7.606", "550 5.7.606 Access denied, banned sending IP [10.5.4.1]", false},
		{"5.1.0", "550 5.1.0 Sender denied", false},
		{"5.2.1", "550-5.2.1 The user you are trying to contact is receiving mail at a 550-5.2.1 rate that prevents more", false},
	} {
		got := IsPermanent(event.Report{Action: "failed", Status: c.status, Diagnostic: c.diagnostic})
		if got != c.permanent {
			t.Errorf("%s %q: permanent is %v", c.status, c.diagnostic, got)
		}
	}
}

func TestMicrosoftsUnknownAddressInProseIsPermanent(t *testing.T) {
	const text = "This message could not be delivered.\n\n<a@x.test>: host x-test.mail.protection.outlook.com said: 550 5.4.1\n" +
		"    Recipient address rejected: Access\n    denied. (in reply to RCPT TO command)\n"
	reports, _ := Read(Notice{Text: text})
	if got := brief(reports); got != "a@x.test failed 5.4.1 true" {
		t.Errorf("got %s", got)
	}
}
