package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func TestLargeItemsArePulledWithin150MiB(t *testing.T) {
	t.Parallel()
	const consumers = 4
	file, d := bytes.Repeat([]byte("0123456789"), 3_650_000), newDesk(t, shared.Dovecot(t))
	d.Configure("api: {key: admin, secret: "+nodesAPISecret+"}", "accounts:", testbed.Account("desk", d.link.Port, d.box),
		"webhooks:", testbed.PullWebhook("mail", "include_files: inline", "include_content: true"))
	d.Start()
	for i := range consumers {
		d.box.Add("INBOX", testbed.Mail{Subject: fmt.Sprint(i), Files: []testbed.File{{Name: "scan.pdf", Content: file}}}.Bytes())
		d.Until("its delivery", func() bool { return strings.Count(d.Do("deliveries"), "waiting") > i })
	}

	var pulls sync.WaitGroup
	for range consumers {
		request, err := http.NewRequest(http.MethodPost, d.URL("/api/v1/webhooks/mail/pull"), strings.NewReader(`{"wait": "60s", "lease": "1h"}`))
		succeed(t, err)
		request.Header.Set("Authorization", "Bearer "+nodesAPISecret)
		pulls.Go(func() {
			if err := pullOneFile(request, file); err != nil {
				t.Error(err)
			}
		})
	}
	pulls.Wait()
	peak := peakMiB(t, d.Daemon)
	t.Logf("a peak of %d MiB", peak)
	if peak >= 150 {
		t.Error("that is past 150 MiB")
	}
}

// pullOneFile fails unless the answer has one item, with this file inline.
func pullOneFile(request *http.Request, file []byte) error {
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	var page struct {
		Items []struct {
			Body struct {
				Data struct {
					Message struct{ Files []struct{ Content []byte } }
				}
			}
		}
	}
	if err := json.NewDecoder(response.Body).Decode(&page); err != nil {
		return err
	}
	if len(page.Items) != 1 || !bytes.Equal(page.Items[0].Body.Data.Message.Files[0].Content, file) {
		return fmt.Errorf("the answer is a %d with %d items, or the file differs", response.StatusCode, len(page.Items))
	}
	return nil
}
