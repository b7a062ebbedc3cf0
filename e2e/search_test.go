package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

// waitingSearch makes a search that waits as long as it may. It gives up a little sooner, so
// that only a search that was woken has an answer.
func waitingSearch(ctx context.Context, node *testbed.Daemon, parameters string) (status int, body string, err error) {
	ctx, cancel := context.WithTimeout(ctx, 55*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, node.URL("/api/v1/messages?wait=60s&"+parameters), nil)
	if err != nil {
		return 0, "", err
	}
	request.Header.Set("Authorization", "Bearer "+nodesAPISecret)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	return response.StatusCode, string(answer), err
}

func TestAWaitingSearchIsWokenOnEveryNode(t *testing.T) {
	t.Parallel()
	f := newFleet(t, shared.Dovecot(t), shared.Postgres(t).NewDatabase(t), 10*time.Second, 2)
	f.hook("app")
	nodes := f.start(2)
	f.settle(nodes...)
	var searches sync.WaitGroup
	for _, node := range nodes {
		for i := range f.boxes {
			for _, parameters := range []string{fmt.Sprint("account=box", i), fmt.Sprint("filter_to=user", i, "@example.com")} {
				searches.Go(func() {
					status, body, err := waitingSearch(t.Context(), node, parameters+"&include_content=true")
					if want := fmt.Sprintf(`"reply":"Code %d."`, i); status != http.StatusOK || !strings.Contains(body, want) {
						t.Errorf("%s: got %d %s (%v), want %s", parameters, status, body, err, want)
					}
				})
			}
		}
		f.ask(node, http.MethodGet, "/api/v1/messages?wait=200ms", "") // The others begin to wait meanwhile.
	}
	for i, box := range f.boxes {
		box.Deliver(testbed.Mail{To: fmt.Sprint("user", i, "@example.com"), Text: fmt.Sprintf("Code %d.", i)}.Bytes())
	}
	searches.Wait()
}

func TestAStopEndsAWaitingSearchWithoutSayingThatNoMailCame(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	d.configure(nil, nil, withAPI)
	d.Start()
	var search sync.WaitGroup
	search.Go(func() {
		// A search that had not yet connected gets an error instead.
		if status, body, err := waitingSearch(t.Context(), d.Daemon, "account=desk"); err == nil && status != http.StatusServiceUnavailable {
			t.Errorf("got %d %s", status, body)
		}
	})
	d.Until("the daemon to answer", d.Ready)
	d.Stop()
	search.Wait()
}
