package main

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

const (
	pullSetup = "A webhook in the format standard is owed a delivery for each message of a mailbox, in a new store for each row. " +
		"It is paused until then. The clock runs from the request that resumes it until the store has recorded the last delivery. " +
		"Callbacks have the default concurrency of 16. Consumers acknowledge each page before they pull the next."
	pullDelaySetup = "One account gets a message a second, and has a webhook with a callback URL and one with pull, at which consumers wait. " +
		"The clock starts when APPEND is answered."

	benchAPISecret = "a-secret-for-the-benchmark-only"
	benchAPI       = `api: {key: bench, secret: "` + benchAPISecret + `"}`
)

func pullRate(t *trial, size int) {
	server := testbed.Dovecot(t, testbed.WithPackedMail())
	box := aged(t, server, size)
	top := func() []string { return []string{benchAPI} }
	drain := func(name, webhook string, to *receiver, consumers, pageSize int) {
		d := t.start(settings{top: top(), accounts: []string{testbed.Account("desk", server.Port, box, "start_from: all")}, webhooks: []string{webhook}})
		d.awaitIndex()
		t.sleep(settling)
		before, began := d.cpu(), time.Now()
		d.post("/api/v1/webhooks/all/resume", struct{}{}, nil)
		var running sync.WaitGroup
		for range consumers {
			running.Go(func() {
				for d.consume("all", pageSize, "", to) > 0 {
				}
			})
		}
		running.Wait()
		to.awaitAll(size)
		t.until("the outcomes", func() bool { return !d.hasWaiting("all") })
		t.record(name+": deliveries/s", perSecond(size, time.Since(began)))
		t.record(name+": CPU per delivery, µs", microsEach(size, d.cpu()-before))
		d.stop()
	}
	drainByCallbacks := func(name string) {
		to := newReceiver(t)
		drain(name, testbed.Webhook("all", to.url, "format: standard", "events: [message.created]", "active: false"), to, 0, 0)
	}
	pulled := testbed.PullWebhook("all", "active: false")
	drainByCallbacks("Callbacks")
	drain("One consumer, pages of 1,000", pulled, newReceiver(t), 1, 1000)
	drain("One consumer, pages of 100", pulled, newReceiver(t), 1, 100)
	drain("Four consumers, pages of 1,000", pulled, newReceiver(t), 4, 1000)
	drain("Four consumers, pages of 100", pulled, newReceiver(t), 4, 100)
	drain("Four consumers, pages of 10", pulled, newReceiver(t), 4, 10)

	pg := testbed.DurablePostgres(t)
	top = func() []string {
		return []string{benchAPI, "database: " + pg.NewDatabase(t), "encryption_key: " + benchAPISecret}
	}
	drainByCallbacks("PostgreSQL, callbacks")
	drain("PostgreSQL, one consumer, pages of 1,000", pulled, newReceiver(t), 1, 1000)
	drain("PostgreSQL, four consumers, pages of 1,000", pulled, newReceiver(t), 4, 1000)
	drain("PostgreSQL, four consumers, pages of 100", pulled, newReceiver(t), 4, 100)
}

func pullDelay(t *trial, size int) {
	server, posted, pulled, message := testbed.Dovecot(t), newReceiver(t), newReceiver(t), numbered(1)
	box := server.NewMailbox(t)
	s := simple(server.Port, box, posted)
	s.top = []string{benchAPI}
	s.webhooks = append(s.webhooks, testbed.PullWebhook("pulled"))
	d := t.start(s)
	over := make(chan struct{})
	var consumers sync.WaitGroup
	for range size {
		consumers.Go(func() {
			for {
				select {
				case <-over:
					return
				default:
					d.consume("pulled", 10, "5s", pulled)
				}
			}
		})
	}
	var toCallback, toPull []time.Duration
	tick := time.Tick(time.Second)
	for serial := range brief(t, 50) {
		<-tick
		box.Deliver(message(serial))
		appended := time.Now()
		toCallback = append(toCallback, posted.await(serial).Sub(appended))
		toPull = append(toPull, pulled.await(serial).Sub(appended))
	}
	close(over)
	consumers.Wait()
	t.record("Append to callback, median, ms", percentile(toCallback, 50))
	t.record("Append to the answer of a waiting pull, median, ms", percentile(toPull, 50))
	t.record("Append to callback, p99, ms", percentile(toCallback, 99))
	t.record("Append to the answer of a waiting pull, p99, ms", percentile(toPull, 99))
}

// consume pulls a page, hands its bodies to a receiver and acknowledges them. It returns how many there were.
func (d *daemon) consume(webhook string, pageSize int, wait string, to *receiver) int {
	var page struct {
		Items []struct {
			Receipt string
			Body    json.RawMessage
		}
	}
	d.post("/api/v1/webhooks/"+webhook+"/pull", map[string]any{"max": pageSize, "wait": wait}, &page)
	var receipts []string
	for _, item := range page.Items {
		to.note(item.Body)
		receipts = append(receipts, item.Receipt)
	}
	if len(receipts) > 0 {
		d.post("/api/v1/webhooks/"+webhook+"/ack", map[string]any{"receipts": receipts}, nil)
	}
	return len(receipts)
}

func (d *daemon) hasWaiting(webhook string) bool {
	var page struct{ Items []struct{} }
	d.call(http.MethodGet, "/api/v1/deliveries?state=waiting&limit=1&webhook="+webhook, nil, &page)
	return len(page.Items) > 0
}

func (d *daemon) post(path string, body, answer any) {
	text, err := json.Marshal(body)
	d.t.check("encode a request", err)
	d.call(http.MethodPost, path, text, answer)
}

var apiClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 128}}

// call makes a request to the API that must succeed. It decodes the answer, unless that is nil.
func (d *daemon) call(method, path string, body []byte, answer any) {
	request, err := http.NewRequestWithContext(d.t.ctx, method, d.URL(path), bytes.NewReader(body))
	d.t.check(path, err)
	request.Header.Set("Authorization", "Bearer "+benchAPISecret)
	response, err := apiClient.Do(request)
	d.t.check(path, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	d.t.check(path, err)
	if response.StatusCode/100 != 2 {
		d.t.Fatalf("%s answered %d: %.300s", path, response.StatusCode, text)
	}
	if answer != nil {
		d.t.check(path, json.Unmarshal(text, answer))
	}
}
