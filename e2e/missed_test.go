package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

type sendCounts struct {
	Sent    int
	Already int `json:"already_got"`
}

func send(t *testing.T, d *testbed.Daemon, webhook string, args ...string) (counts sendCounts) {
	t.Helper()
	result := d.Run(append([]string{"send", "--json", "--webhook", webhook}, args...)...)
	if err := json.Unmarshal([]byte(result.Stdout), &counts); err != nil || result.Status != 0 || !strings.Contains(result.Stderr, "100%") {
		t.Errorf("send to %s: %+v", webhook, result)
	}
	return counts
}

func TestSendPicksOneAccount(t *testing.T) {
	t.Parallel()
	server, app := shared.Dovecot(t), testbed.NewReceiver(t)
	file := []string{"webhooks:", testbed.Webhook("all", app.URL("all")), "accounts:"}
	for _, id := range []string{"desk", "sales"} {
		box := server.NewMailbox(t)
		box.Add("INBOX", testbed.Mail{Subject: "for " + id}.Bytes(), testbed.Received(time.Now().Add(-time.Hour)))
		file = append(file, testbed.Account(id, server.Port, box))
	}
	d := shared.Binary(t).Daemon(t, file...).Start()
	d.Until("all to be indexed", func() bool {
		return strings.Contains(d.Do("send", "--webhook", "all", "--since", "1d", "--dry-run"), "2 messages would be sent")
	})
	if got := d.Run("send", "--webhook", "all", "--since", "1d", "--account", "nobody"); got.Status == 0 || !strings.Contains(got.Stderr, `no account "nobody"`) {
		t.Errorf("an unknown account: %+v", got)
	}
	if got := send(t, d, "all", "--since", "1d", "--account", "sales"); got.Sent != 1 || !strings.Contains(string(app.Wait("all", 1)[0].Body), "for sales") {
		t.Errorf("one account: %+v", got)
	}
}

func TestMissedMailIsSentOnce(t *testing.T) {
	t.Parallel()
	server := shared.Dovecot(t)
	box, app := server.NewMailbox(t), testbed.NewReceiver(t)
	listed := testbed.Mail{Subject: "listed", Headers: map[string]string{"List-Id": "<shop>"}, Text: "Order 7"}.Bytes()
	box.Add("INBOX", testbed.Mail{Subject: "ancient", Text: "Order 1"}.Bytes(), testbed.Received(time.Now().AddDate(0, 0, -9)))
	box.Add("INBOX", listed, testbed.Received(time.Now().Add(-time.Hour)))
	box.Add("Junk", testbed.Mail{Subject: "junk", Text: "Order 2"}.Bytes())
	base := []string{"accounts:", testbed.Account("desk", server.Port, box), "webhooks:", testbed.Webhook("paused", app.URL("paused"))}
	d := shared.Binary(t).Daemon(t, base...).Start()
	d.Do("pause", "paused")
	box.Add("INBOX", testbed.Mail{Subject: "in the pause"}.Bytes())
	d.Until("all to be indexed", func() bool {
		return strings.Contains(d.Do("send", "--webhook", "paused", "--since", "30d", "--dry-run"), "3 messages would be sent")
	})
	d.Configure(append(base,
		testbed.Webhook("text", app.URL("text"), "filter_body: order", "include_content: true", "format: standard"),
		testbed.Webhook("header", app.URL("header"), "filter_header: {List-Id: shop}", "format: raw"),
		testbed.Webhook("folder", app.URL("folder"), "filter_folder_added: Junk", "include_body: true"))...)
	d.Reload()

	for webhook, want := range map[string][]string{
		"paused": {"in the pause", "listed"}, "text": {`"history":true`}, "header": {string(listed)}, "folder": {"Order 2"},
	} {
		var (
			runs   sync.WaitGroup
			counts [2]sendCounts
		)
		for i := range counts {
			runs.Go(func() { counts[i] = send(t, d, webhook, "--since", "7d") })
		}
		runs.Wait()
		if counts[0].Sent+counts[1].Sent != len(want) || counts[0].Already+counts[1].Already != len(want) {
			t.Errorf("%s: two runs at once gave %v", webhook, counts)
		}
		d.Do("resume", webhook)
		calls := app.Wait(webhook, len(want))
		for _, text := range want {
			if !slices.ContainsFunc(calls, func(c testbed.Call) bool { return bytes.Contains(c.Body, []byte(text)) }) {
				t.Errorf("%s lacks %q: %s", webhook, text, calls[0].Body)
			}
		}
	}
	if body := string(app.Accepted("text")[0].Body); !strings.Contains(body, `"reply":"Order 7"`) {
		t.Errorf("it came without its content: %s", body)
	}
	d.Stop()
	if fmt.Sprint(len(app.Calls("paused")), len(app.Calls("text")), len(app.Calls("header")), len(app.Calls("folder"))) != "2 1 1 1" {
		t.Error("something was sent twice")
	}
}
