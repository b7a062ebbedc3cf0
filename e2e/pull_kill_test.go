package e2e

import (
	"bytes"
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

var pullKills = flag.Int("pull.kills", 8, "how often a daemon and one of four consumers are killed")

func TestKillsOfTheDaemonAndItsConsumersOnSQLite(t *testing.T) {
	t.Parallel()
	killConsumersAndNodes(t, "imaphook.db", 1)
}

func TestKillsOfTwoNodesAndTheirConsumersOnPostgres(t *testing.T) {
	t.Parallel()
	killConsumersAndNodes(t, shared.Postgres(t).NewDatabase(t), 2)
}

func killConsumersAndNodes(t *testing.T, database string, count int) {
	random, journal := seeded(t), filepath.Join(t.TempDir(), "journal")
	f := newFleet(t, shared.Dovecot(t), database, 3*time.Second, 3)
	f.webhooks = []string{testbed.PullWebhook("mail", "include_content: true", "retry: ["+strings.Repeat("0s, ", 98)+"0s]")}
	var nodes []*testbed.Daemon
	arguments := []string{"testdata/consumer.py", journal, nodesAPISecret}
	for range count {
		node := shared.Binary(t).Daemon(t, f.file(nodesKey, fmt.Sprint("listen: 127.0.0.1:", testbed.FreePort(t)))...).Start()
		nodes = append(nodes, node)
		arguments = append(arguments, node.URL("/api/v1/webhooks/mail/"))
	}
	var consumers [4]func()
	for i := range consumers {
		consumers[i] = startPython(t, arguments...)
	}

	stopMail := f.flow()
	for range *pullKills {
		time.Sleep(time.Duration(random.Int64N(int64(400 * time.Millisecond))))
		victim := random.IntN(len(consumers))
		consumers[victim]()
		consumers[victim] = startPython(t, arguments...)

		time.Sleep(time.Duration(random.Int64N(int64(400 * time.Millisecond))))
		node := nodes[random.IntN(len(nodes))]
		node.Kill()
		node.Launch()
		node.Until("/healthz", func() bool { status, _ := node.Get("/healthz"); return status == http.StatusOK })
	}
	stopMail()

	nodes[0].Until("every message to be acknowledged", func() bool {
		return len(subjectsAcknowledged(readHolds(t, journal))) == int(f.sent.Load()) && strings.Contains(f.ask(nodes[0], "GET", "/api/v1/webhooks/mail", ""), `"waiting":0`)
	})
	if view := f.ask(nodes[0], "GET", "/api/v1/webhooks/mail", ""); !strings.Contains(view, `"dead":0`) {
		t.Errorf("deliveries have died: %s", view)
	}
	holds := readHolds(t, journal)
	wantOneHolderAtATime(t, holds)
	t.Logf("%d kills of a daemon and as many of a consumer; %d messages were handed out %d times", *pullKills, f.sent.Load(), len(holds))
}

// startPython runs a script until kill is called or the test ends.
func startPython(t *testing.T, arguments ...string) (kill func()) {
	t.Helper()
	script := exec.Command(testbed.Tool(t, "python3"), arguments...)
	script.Stderr = t.Output()
	succeed(t, script.Start())
	kill = func() {
		_ = script.Process.Kill() // It may have been killed before.
		_ = script.Wait()
	}
	t.Cleanup(kill)
	return kill
}

// hold is the time for which one consumer had the right to an item, by its own journal.
type hold struct {
	id, subject  string
	begins, ends time.Time
	// handled is set if the consumer sent an ack, and confirmed if the daemon answered that it counted.
	handled, confirmed bool
}

func readHolds(t *testing.T, journal string) (holds []*hold) {
	t.Helper()
	text, _ := os.ReadFile(journal) // It is missing until a consumer has started.
	byReceipt := map[string]*hold{}
	for line := range bytes.Lines(text) {
		var entry struct {
			What, Receipt, ID, Subject string
			At                         int64
			Ends                       time.Time
		}
		if json.Unmarshal(line, &entry) != nil {
			continue
		}
		at, h := time.UnixMicro(entry.At), byReceipt[entry.Receipt]
		switch entry.What {
		case "refused":
			t.Fatalf("a consumer's request was refused: %s", entry.Subject)
		case "pulled":
			byReceipt[entry.Receipt] = &hold{id: entry.ID, subject: entry.Subject, begins: at, ends: entry.Ends}
			holds = append(holds, byReceipt[entry.Receipt])
		case "extended":
			h.ends = entry.Ends
		case "ack":
			h.handled = true
		case "acknowledged":
			h.confirmed = true
		case "nack", "release":
			h.ends = slices.MinFunc([]time.Time{h.ends, at}, time.Time.Compare)
		}
	}
	return holds
}

func subjectsAcknowledged(holds []*hold) map[string]bool {
	subjects := map[string]bool{}
	for _, h := range holds {
		if h.handled {
			subjects[h.subject] = true
		}
	}
	return subjects
}

// wantOneHolderAtATime fails if a message had two ids, was with two consumers at once, or came again once it was acknowledged.
func wantOneHolderAtATime(t *testing.T, holds []*hold) {
	t.Helper()
	// A consumer that was slow to read its page never held those items.
	holds = slices.DeleteFunc(slices.Clone(holds), func(h *hold) bool { return !h.begins.Before(h.ends) })
	slices.SortFunc(holds, func(a, b *hold) int { return cmp.Or(cmp.Compare(a.subject, b.subject), a.begins.Compare(b.begins)) })
	for i := 1; i < len(holds); i++ {
		switch earlier, later := holds[i-1], holds[i]; {
		case earlier.subject != later.subject:
		case earlier.id != later.id:
			t.Errorf("the message %s came as %s and as %s", later.subject, earlier.id, later.id)
		case later.begins.Before(earlier.ends):
			t.Errorf("the message %s was handed out %v before an earlier lease ended", later.subject, earlier.ends.Sub(later.begins))
		case earlier.confirmed:
			t.Errorf("the message %s came again after it was acknowledged", later.subject)
		}
	}
}
