package e2e

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

var inlineMessages = flag.Int("inline.messages", 4, "how many messages of 50 MB are sent inline")

func TestLargeMessagesAreSentInlineWithin150MiB(t *testing.T) {
	file := bytes.Repeat([]byte("0123456789"), 3_650_000)
	onBothEngines(t, func(t *testing.T, o *office) {
		var whole atomic.Int64
		app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body, err := io.ReadAll(r.Body)
			if err != nil || len(body) <= len(file)*4/3 {
				return
			}
			if err := testbed.CheckCallback(body); err != nil {
				t.Error(err)
			}
			whole.Add(1)
		}))
		t.Cleanup(app.Close)
		o.webhooks = []string{testbed.Webhook("app", app.URL,
			"format: standard", "events: [message.created]", "include_files: inline", "include_content: true", "timeout: 2m")}
		o.start()
		o.Do("pause", "app") // So that all are sent at once.
		raw := testbed.Mail{Subject: "large", MessageID: "<000@example.org>", Files: []testbed.File{{Name: "scan.pdf", Content: file}}}.Bytes()
		for i := range *inlineMessages {
			_, id, _ := bytes.Cut(raw, []byte("Message-ID: <"))
			copy(id, fmt.Sprintf("%03d", i))
			o.box.Add("INBOX", raw)
		}
		for i := range *inlineMessages {
			o.Until("a copy", func() bool { return o.rows("copy_uses") > i })
		}
		o.Do("resume", "app")
		for last := int64(0); last < int64(*inlineMessages); last = whole.Load() {
			o.Until("another whole callback", func() bool { return whole.Load() > last })
		}
		o.awaitNoCopy()
		peak := peakMiB(t, o.Daemon)
		t.Logf("%d messages of %d bytes: a peak of %d MiB", *inlineMessages, len(raw), peak)
		if peak >= 150 {
			t.Error("that is past 150 MiB")
		}
	})
}

func TestBatchesOfInlineFilesAreSentWithin150MiB(t *testing.T) {
	const messages = 500
	file := bytes.Repeat([]byte("0123456789"), 8_000)
	onBothEngines(t, func(t *testing.T, o *office) {
		var files, requests atomic.Int64
		app := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			var batch []struct {
				Data struct {
					Message struct{ Files []struct{ Content []byte } }
				}
			}
			if err := json.NewDecoder(r.Body).Decode(&batch); err != nil {
				t.Error(err)
			}
			requests.Add(1)
			for _, callback := range batch {
				if got := callback.Data.Message.Files; len(got) == 1 && bytes.Equal(got[0].Content, file) {
					files.Add(1)
				}
			}
		}))
		t.Cleanup(app.Close)
		o.webhooks = []string{testbed.Webhook("app", app.URL, "format: standard", "events: [message.created]",
			"include_files: inline", "include_content: true", "timeout: 2m", "batch: {max_size: 500, timeout: 1s}")}
		o.start()
		o.Do("pause", "app") // So that all are sent at once.
		o.box.Fill("INBOX", messages, func(i int) []byte {
			return testbed.Mail{Subject: fmt.Sprint("mail ", i), Files: []testbed.File{{Name: "scan.pdf", Content: file}}}.Bytes()
		})
		o.Until("every copy", func() bool { return o.rows("copy_uses") == messages })
		o.Do("resume", "app")
		o.Until("every file", func() bool { return files.Load() == messages })
		o.awaitNoCopy()
		peak := peakMiB(t, o.Daemon)
		t.Logf("%d requests: a peak of %d MiB", requests.Load(), peak)
		if peak >= 150 || requests.Load() > messages/10 {
			t.Error("that is past 150 MiB, or the batches are small")
		}
	})
}
