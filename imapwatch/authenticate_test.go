package imapwatch_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/imapwatch"
)

// authenticate checks unsigned mail from bank.example. In header, "|" stands between the
// fields, "R" is a Received field, "F" is the From field, and ">" begins an Authentication-Results.
func authenticate(t *testing.T, host, authservID, header string) string {
	t.Helper()
	var message strings.Builder
	for field := range strings.SplitSeq(header, "|") {
		switch {
		case field == "R":
			field = "Received: from a.example by b.example; Mon, 5 Jan 2026 09:00:00 +0000"
		case field == "F":
			field = "From: billing@bank.example"
		case field[0] == '>':
			field = "Authentication-Results: " + field[1:]
		}
		message.WriteString(field + "\r\n")
	}
	account := imapwatch.Account{IMAP: imapwatch.Server{Host: host}, AuthservID: authservID}
	result, err := imapwatch.Authenticate(account, strings.NewReader(message.String()+"\r\nHello\r\n"))
	if err != nil {
		t.Fatal(err)
	}
	return fmt.Sprint(result.Authenticated, " spf=", result.SPF, " dkim=", result.DKIM, " dmarc=", result.DMARC)
}

const (
	dkimPass   = "; dkim=pass header.d=bank.example"
	dmarcPass  = "; dmarc=pass header.from=bank.example"
	noResults  = "false spf=none dkim=none dmarc=none"
	onlyDKIM   = "true spf=none dkim=pass dmarc=none"
	onlyDMARC  = "true spf=none dkim=none dmarc=pass"
	onlySPFBad = "false spf=fail dkim=none dmarc=none"
)

func TestOnlyTheFieldsThatNoSenderCanWriteCount(t *testing.T) {
	for header, want := range map[string]string{
		">mx.test; spf=fail|>mx.test" + dkimPass + "|R|F":    "true spf=fail dkim=pass dmarc=none",
		">mx.test; dkim=fail|>mx.test" + dkimPass + "|R|F":   "false spf=none dkim=fail dmarc=none",
		">mx.test; dmarc=none|>mx.test" + dmarcPass + "|R|F": noResults,
		">mx.test; spf=fail|>other.test" + dkimPass + "|R|F": onlySPFBad,
		">mx.test; spf=fail|R|>mx.test" + dkimPass + "|F":    onlySPFBad,
		"R|>mx.test; spf=fail|>mx.test" + dkimPass + "|R|F":  onlySPFBad,
		">mx.test; spf=fail|>mx.test" + dkimPass + "|F":      onlySPFBad,
		"R|>mx.test; arc=none|>mx.test" + dkimPass + "|R|F":  noResults,
		"R|>other.test; none|R|>mx.test" + dkimPass + "|F":   onlyDKIM,
	} {
		if got := authenticate(t, "imap.example.com", "mx.test", header); got != want {
			t.Errorf("%s: got %s, want %s", header, got, want)
		}
	}
}

func TestMailThatRepeatsAFieldIsNotAuthenticated(t *testing.T) {
	for field, want := range map[string]bool{"From": false, "To": false, "Subject": false, "Date": false, "Reply-To": false, "Comments": true} {
		header := ">mx.test" + dkimPass + dmarcPass + "|R|" + strings.ToUpper(field) + " :|F|" + field + ": a@bank.example"
		if got := authenticate(t, "imap.example.com", "mx.test", header); got != fmt.Sprint(want, " spf=none dkim=pass dmarc=pass") {
			t.Errorf("two of %s: got %s", field, got)
		}
	}
}

func TestBuiltInProviders(t *testing.T) {
	const (
		fastmail      = ">mx1.messagingengine.com"
		fastmailStart = "R|R|" + fastmail + "; x-csa=none|" + fastmail + "; bimi=none|" + fastmail + "; arc=none|"
		icloudStart   = "R|R|>bimi.icloud.com; bimi=none|X-ARC-Info: arc=none|"
		icloudSPF     = "|>spf.icloud.com; spf=none"
		icloudDKIM    = "|>dkim-verifier.icloud.com"
	)
	for _, c := range []struct{ host, header, want string }{
		{"IMAP.gmail.com.", "R|R|>mx.google.com" + dmarcPass + "|R|F", onlyDMARC},
		{"imap.gmail.com", "R|R|>mx.google.com; spf=fail|>mx.google.com" + dmarcPass + "|R|F", onlySPFBad},
		{"imap.aol.com", "R|>atlas1.aol.mail.ne1.yahoo.com" + dkimPass + "|R|F", onlyDKIM},
		{"imap.zoho.eu", ">mx.zohomail.eu;|R|>mx.zohomail.eu" + dmarcPass + "|F", noResults},

		{"imap.fastmail.com", fastmailStart + fastmail + dmarcPass + "; spf=none|R|F", onlyDMARC},
		{"imap.fastmail.com", fastmailStart + "R|" + fastmail + dmarcPass + "|F", noResults},
		{"imap.fastmail.com", fastmailStart + fastmail + "; spf=fail|" + fastmail + dmarcPass + "|R|F", onlySPFBad},

		{"imap.mail.me.com", icloudStart + ">dmarc.icloud.com; dmarc=none" + icloudDKIM + dkimPass + icloudSPF + "|F", onlyDKIM},
		{"imap.mail.me.com", icloudStart + ">dmarc.icloud.com" + dmarcPass + icloudDKIM + "; dkim=none" + icloudSPF + "|R|F", onlyDMARC},
		{"imap.mail.me.com", icloudStart + ">dmarc.icloud.com; dmarc=none" + icloudSPF + icloudDKIM + dkimPass + "|F", noResults},
		{"imap.mail.me.com", icloudStart + ">dmarc.icloud.com; dmarc=none|F" + icloudDKIM + dkimPass, noResults},

		{"outlook.office365.com", "R|>spf=none" + dmarcPass + "|R|F", onlyDMARC},
		{"outlook.office365.com", "R|>mx.microsoft.com 1" + dmarcPass + "|R|F", onlyDMARC},
		{"outlook.office365.com", "R|>spf=fail|>mx.microsoft.com 1" + dmarcPass + "|R|F", onlySPFBad},
		{"outlook.office365.com", ">spf=fail|>spf=none" + dmarcPass + "|R|F", onlySPFBad},
		{"outlook.office365.com", "R|>tenant.example; dkim=none|R|>mx.microsoft.com" + dmarcPass + "|F", noResults},

		{"imap.mail.ru", "R|>mxs.mail.ru" + dmarcPass + "|F|>mxs.mail.ru; spf=pass", noResults},
		{"imap.yandex.ru", "R|>mx1.mail.yandex.net" + dkimPass + "|F", noResults},
	} {
		if got := authenticate(t, c.host, "", c.header); got != c.want {
			t.Errorf("%s, %s: got %s, want %s", c.host, c.header, got, c.want)
		}
	}
}

func TestAConfiguredIDReplacesTheBuiltInOne(t *testing.T) {
	if got := authenticate(t, "imap.gmail.com", "mx.test", "R|>mx.google.com"+dmarcPass+"|F"); got != noResults {
		t.Errorf("the built-in id gave %s", got)
	}
	if got := authenticate(t, "proxy.example.com", "mx.microsoft.com", "R|>spf=none"+dmarcPass+"|F"); got != onlyDMARC {
		t.Errorf("Microsoft behind a proxy gave %s", got)
	}
}
