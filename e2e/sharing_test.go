package e2e

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func TestAccountsOnWhoseMailTheReceiverHangsLeaveAWebhookToTheOthers(t *testing.T) {
	t.Parallel()
	server, app := shared.Dovecot(t), testbed.NewReceiver(t)
	app.Answer(func(c testbed.Call) testbed.Reply {
		if bytes.Contains(c.Body, []byte("Poison")) {
			return testbed.Reply{}
		}
		return testbed.Accept(c)
	})
	good, bad := server.NewMailbox(t), []*testbed.Mailbox{server.NewMailbox(t), server.NewMailbox(t), server.NewMailbox(t)}
	config := []string{"accounts:", testbed.Account("good", server.Port, good)}
	for n, box := range bad {
		config = append(config, testbed.Account(fmt.Sprint("bad", n), server.Port, box))
	}
	// No request times out, so only a place that was kept free can serve the last account.
	config = append(config, "webhooks:", testbed.Webhook("all", app.URL("mail"), "timeout: 1h"))
	d := shared.Binary(t).Daemon(t, config...).Start()

	const each = 20
	for _, box := range bad {
		for range each {
			box.Deliver(testbed.Mail{Subject: "Poison"}.Bytes())
		}
	}
	testbed.Until(t, "all their mail is queued", func() bool { return gauge(t, d, "imaphook_backlog") == each*len(bad) })
	for range each {
		good.Deliver(testbed.Mail{Subject: "Wholesome"}.Bytes())
	}
	app.Wait("mail", each)
}
