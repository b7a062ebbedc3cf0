package console

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/chromium"
)

// office starts a daemon with the mail and the troubles of a small business.
func office(t *testing.T) *rig {
	r := newRig(t)
	billing := r.server.NewMailbox(t)
	r.box.Create("Escalations")
	r.box.Fill("Escalations", 12, func(i int) []byte {
		return testbed.Mail{Subject: fmt.Sprint("Ticket ", 4100+i, " was escalated"), From: "desk@example.com"}.Bytes()
	}, testbed.Received(time.Now().Add(-72*time.Hour)))
	r.startWith("", []string{
		r.account("support", r.box), r.account("billing", billing),
		strings.Replace(r.account("sales", r.server.NewMailbox(t)), testbed.Password, "an-old-password", 1),
	}, []string{
		r.hook("helpdesk", "account: support, filter_direction: in, exclude: {filter_from: '@news.example.org'}"),
		r.hook("invoices", "account: billing, filter_subject: '/invoice \\d+/i', filter_file_name: '*.pdf', retry: [10ms, 10ms], headers: {Authorization: a-token}"),
		r.hook("archive", "format: standard, events: [message.created], active: false"),
		r.hook("contracts", "filter_file_name: 'contract*'"),
	})
	pdf := func(name string) []testbed.File { return []testbed.File{{Name: name, Content: make([]byte, 48_000)}} }
	arrive := func(box *testbed.Mailbox, to string, mails ...testbed.Mail) {
		for i, m := range mails {
			m.To = to
			box.Add("INBOX", m.Bytes(), testbed.Received(time.Now().Add(time.Duration(i-len(mails))*7*time.Minute)))
		}
	}
	arrive(r.box, "support@example.com",
		testbed.Mail{Subject: "Cannot reset my password", From: "customer@example.net"},
		testbed.Mail{Subject: "This week in logistics", From: "Logistics Weekly <digest@news.example.org>"},
		testbed.Mail{Subject: "Rückfrage zur Lieferung 88213", From: "Einkauf <einkauf@example.org>"},
		testbed.Mail{Subject: "Signed contract attached", From: "Legal <legal@example.net>", Files: pdf("Contract v3 (final).pdf")},
		testbed.Mail{Subject: "Export fails: https://app.example.com/" + strings.Repeat("reports/2026", 7), From: "Operations <ops@example.net>"})
	arrive(billing, "Billing <billing@example.com>",
		testbed.Mail{Subject: "Invoice 2041 for November", From: "Example Hosting <accounts@example.net>", Files: pdf("invoice-2041.pdf")},
		testbed.Mail{Subject: "Invoice 2042 is ready to download", From: "Example Telecom <no-reply@example.org>"})
	r.await("invoices", db.Delivered, 1)
	r.refuse("invoices")
	arrive(billing, "Billing <billing@example.com>",
		testbed.Mail{Subject: "Invoice 2043 from Example Freight", From: "Example Freight <billing@example.org>", Files: pdf("invoice-2043.pdf")})
	r.await("invoices", db.Dead, 1)
	r.await("helpdesk", db.Delivered, 4)
	r.await("archive", db.Waiting, 8)
	_, err := r.Catalog.CreateWebhook(r.Context(), config.WebhookSpec{
		ID: "late", Account: "support", Format: "template", CallbackURL: r.receiver.URL("late"),
		Template: []byte(`{"title": "Mail: {{message.subject | cut 80}}", "files": "{{message.files.file_name}}"}`),
	}, catalog.Vendor{})
	r.ok(err)
	return r
}

func TestEveryPageInABrowser(t *testing.T) {
	b, r := chromium.Start(t), office(t)
	b.Do(chromedp.Navigate(r.url()))
	b.Inspect("login")
	r.logIn(b)
	_, err := r.Catalog.CreateWebhook(t.Context(), config.WebhookSpec{ID: "worker", Pull: true}, catalog.Vendor{})
	r.ok(err)
	dead := r.await("invoices", db.Dead, 1)[0]
	for name, address := range map[string]string{
		"overview": "", "account": "account?id=support", "account-failing": "account?id=sales", "webhooks": "webhooks",
		"webhook": "webhook?id=invoices", "deliveries": "deliveries", "delivery": fmt.Sprint("delivery?id=", dead.ID),
		"missed": "send?id=late", "template": "webhook?id=late", "pull": "webhook?id=worker",
		"new-account": "new-account", "mail": "mail", "message": "message?id=" + dead.Event.Message.ID, "empty": "deliveries?q=refund", "error": "webhook?id=gone",
	} {
		b.Do(chromedp.Navigate(r.url() + address))
		b.Inspect(name)
	}
	b.Do(chromedp.Navigate(r.url() + "new-webhook"))
	b.Fill("#filter_subject", "invoice")
	b.Follow("[name=preview]")
	b.Inspect("preview")
	b.Fill("#id", "my invoices")
	b.Follow("[name=add]")
	b.Inspect("refused")
}
