package imapwatch_test

import (
	"strings"
	"testing"

	"github.com/imaphook/imaphook/event"
)

// runOnce makes a single run with a new watcher.
func (r *rig) runOnce() {
	r.t.Helper()
	r.once = true
	r.newWatcher()
	if err := r.watcher.RunOnce(r.t.Context()); err != nil {
		r.t.Fatal(err)
	}
}

func TestASingleRunWaitsForSigningKeysAndUsesNoPush(t *testing.T) {
	t.Parallel()
	box, r, link := withNameServer(t)
	r.runOnce()
	r.dns.Hold(keyName("silent.test"))
	box.Add("INBOX", r.signedBy("silent.test"))
	box.Add("INBOX", r.signedBy("quick.test"))
	r.runOnce()
	var found []string
	for _, e := range r.drain() {
		if e.Type == event.MessageCreated {
			found = append(found, e.Message.Subject+" "+e.Message.Authentication.DKIM)
		}
	}
	equal(t, "the mail", strings.Join(found, ", "), "quick.test pass, silent.test temperror")
	equal(t, "push was used", strings.Contains(link.Sent(), "IDLE") || strings.Contains(link.Sent(), "NOTIFY"), false)
	equal(t, "the connections", link.Total(), 2)
}
