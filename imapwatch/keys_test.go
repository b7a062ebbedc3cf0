package imapwatch_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/emersion/go-msgauth/dkim"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed"
)

func keyName(domain string) string { return "s._domainkey." + domain }

// withNameServer returns a rig that authenticates senders, and is not yet started.
func withNameServer(t *testing.T) (*testbed.Mailbox, *rig, *testbed.Link) {
	box, r, link := throughLink(t, shared.Dovecot(t))
	r.dns = testbed.NewDNS(t)
	r.needs = imapwatch.Needs{Content: true, Authentication: true}
	return box, r, link
}

// signedBy returns mail from a domain, under the domain's name as its subject, and publishes its key.
func (r *rig) signedBy(domain string) []byte {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		r.t.Fatal(err)
	}
	r.dns.TXT(keyName(domain), "v=DKIM1; k=ed25519; p="+base64.StdEncoding.EncodeToString(public))
	var signed bytes.Buffer
	unsigned := bytes.NewReader(testbed.Mail{Subject: domain, From: "billing@" + domain}.Bytes())
	if err := dkim.Sign(&signed, unsigned, &dkim.SignOptions{Domain: domain, Selector: "s", Signer: private}); err != nil {
		r.t.Fatal(err)
	}
	return signed.Bytes()
}

// awaitNewMail returns the subject and the DKIM result of the next n new messages, in order.
func (r *rig) awaitNewMail(n int) (found []string) {
	r.t.Helper()
	r.until(fmt.Sprint(n, " new messages"), func(status imapwatch.Status) bool {
		for _, f := range status.Folders {
			if f.Unreadable > 0 || f.Warning != "" {
				r.t.Errorf("a folder is shown as %+v", f)
			}
		}
		for _, e := range r.drain() {
			if e.Type == event.MessageCreated {
				found = append(found, fmt.Sprint(e.Message.Subject, " ", e.Message.Authentication.DKIM, " ", e.Message.Truncated))
			}
		}
		return len(found) >= n
	})
	return found
}

func TestSignedMailKeepsItsOrder(t *testing.T) {
	t.Parallel()
	box, r, _ := withNameServer(t)
	r.start()
	r.stop()
	box.Add("INBOX", r.signedBy("a.test"))
	box.Add("INBOX", mail("unsigned"))
	box.Add("INBOX", r.signedBy("b.test"))
	r.launch()
	equal(t, "the mail", strings.Join(r.awaitNewMail(3), ", "), "a.test pass false, unsigned none false, b.test pass false")
}

func TestMailWhoseKeyIsSlowWaitsAlone(t *testing.T) {
	t.Parallel()
	box, r, link := withNameServer(t)
	r.account.UnreadableAfter = 1
	r.start()
	r.stop()
	release := r.dns.Hold(keyName("slow.test"))
	r.dns.Hold(keyName("silent.test"))
	box.Add("INBOX", r.signedBy("silent.test"))
	box.Add("INBOX", r.signedBy("slow.test"))
	box.Add("INBOX", r.signedBy("quick.test"))
	r.launch()
	equal(t, "the first", r.awaitNewMail(1)[0], "quick.test pass false")
	release()
	equal(t, "the others", strings.Join(r.awaitNewMail(2), ", "), "slow.test pass false, silent.test temperror false")
	equal(t, "the downloads", strings.Count(link.Sent(), "BODY.PEEK[]"), 3)
}

func TestMailThatWaitsForItsKeyOutlastsARestart(t *testing.T) {
	t.Parallel()
	box, r, _ := withNameServer(t)
	r.start()
	release := r.dns.Hold(keyName("slow.test"))
	box.Add("INBOX", r.signedBy("slow.test"))
	box.Add("INBOX", mail("unsigned"))
	equal(t, "the first", r.awaitNewMail(1)[0], "unsigned none false")
	r.stop()
	release()
	r.launch()
	equal(t, "the second", r.awaitNewMail(1)[0], "slow.test pass false")
}
