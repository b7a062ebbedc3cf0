package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/testbed"
)

const badTenantsSetup = "Ten bad accounts use the same receivers. Three get 500 KB of text every second, and have six webhooks each that hang on it for 60 s: three in `raw`, and three with content. " +
	"The servers of three go silent within each message, while eight requests each wait for them. " +
	"Two get 20 MB every 10 s, inline, and two have 30 downloads each of 20 MB, which are never read."

// hugeFile makes a message of 20 MB.
const hugeFile = 15_000_000

// badTenants are the accounts that strain what the daemon shares. It does nothing unless it is configured.
type badTenants struct {
	t                              *trial
	hanging, silent, huge, stalled []*testbed.Mailbox
	links                          []*testbed.Link
	// lastSerial falls below zero, so that their mail is not taken for that of the good accounts.
	lastSerial atomic.Int64
}

// configure makes the mailboxes, and adds their accounts and webhooks to the settings.
func (b *badTenants) configure(server *testbed.Server, to *receiver, s *settings) {
	add := func(port int) *testbed.Mailbox {
		box := server.NewMailbox(b.t)
		s.accounts = append(s.accounts, testbed.Account(box.User, port, box))
		return box
	}
	hook := func(box *testbed.Mailbox, url string, more ...string) {
		id := fmt.Sprint(box.User, "-", len(s.webhooks))
		s.webhooks = append(s.webhooks, testbed.Webhook(id, url, append(more, "account: "+box.User)...))
	}
	old := testbed.Received(time.Now().AddDate(0, -1, 0))
	for range 3 {
		hanging := add(server.Port)
		for range 3 {
			hook(hanging, to.url+hangingPath, "format: raw", "timeout: 60s")
			hook(hanging, to.url+hangingPath, "include_content: true", "timeout: 60s")
		}
		link := testbed.NewLink(b.t, server.Port)
		silent := add(link.Port)
		silent.Add("INBOX", b.mail(0), old)
		hook(silent, to.url, "include_files: inline")
		b.hanging, b.silent, b.links = append(b.hanging, hanging), append(b.silent, silent), append(b.links, link)
	}
	for range 2 {
		huge, stalled := add(server.Port), add(server.Port)
		hook(huge, to.url, "include_files: inline")
		stalled.Add("INBOX", b.mail(hugeFile), old)
		b.huge, b.stalled = append(b.huge, huge), append(b.stalled, stalled)
	}
}

func (b *badTenants) mail(fileSize int) []byte {
	return tenantMail(int(b.lastSerial.Add(-1)), fileSize)
}

func (b *badTenants) longText() []byte {
	return append(b.mail(0), bytes.Repeat([]byte("A line of a long report\r\n"), 20_000)...)
}

// start strains a daemon that has indexed its older mail, until stop is called.
func (b *badTenants) start(d *daemon) (stop func()) {
	ctx, cancel := context.WithCancel(b.t.ctx)
	var running sync.WaitGroup
	deliver := func(boxes []*testbed.Mailbox, interval time.Duration, mail func() []byte) {
		for _, box := range boxes {
			running.Go(func() {
				for again := true; again; again = background.Sleep(ctx, interval, nil) {
					box.Deliver(mail())
				}
			})
		}
	}
	request := func(boxes []*testbed.Mailbox, part string, n int) {
		for _, box := range boxes {
			url := d.URL("/2.0/accounts/" + box.User + "/messages/" + b.oldMessage(d, box) + part)
			for range n {
				running.Go(func() { stall(ctx, url) })
			}
		}
	}
	for _, link := range b.links {
		link.Rewrite(dropLargeReads)
	}
	request(b.silent, "/body", 8)
	request(b.stalled, "/source", 30)
	deliver(b.hanging, time.Second, b.longText)
	deliver(b.silent, 10*time.Second, func() []byte { return b.mail(1_000_000) })
	deliver(b.huge, 10*time.Second, func() []byte { return b.mail(hugeFile) })
	return func() {
		cancel()
		running.Wait()
	}
}

// dropLargeReads makes a server answer short commands, but never finish a message.
func dropLargeReads(data []byte) []byte {
	if len(data) > 4096 {
		return nil
	}
	return data
}

// oldMessage returns the id of the one message that a mailbox had at the start.
func (b *badTenants) oldMessage(d *daemon, box *testbed.Mailbox) string {
	response, err := askAPI(b.t.ctx, d.URL("/2.0/accounts/"+box.User+"/messages"))
	b.t.check("list the messages", err)
	defer response.Body.Close()
	var messages []struct {
		ID string `json:"message_id"`
	}
	b.t.check("read the list of messages", json.NewDecoder(response.Body).Decode(&messages))
	if len(messages) != 1 {
		b.t.Fatalf("%d messages are listed, want 1", len(messages))
	}
	return messages[0].ID
}

// stall keeps asking for a URL. It leaves a download unread, and repeats any other answer's request.
func stall(ctx context.Context, url string) {
	for again := true; again; again = background.Sleep(ctx, time.Second, nil) {
		response, err := askAPI(ctx, url)
		if err != nil {
			continue
		}
		if response.Header.Get("Content-Disposition") != "" {
			background.Sleep(ctx, time.Minute, nil)
		}
		_ = response.Body.Close() // The answer does not matter.
	}
}

func askAPI(ctx context.Context, url string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	request.SetBasicAuth("admin", apiSecret)
	return http.DefaultClient.Do(request)
}
