package daemon

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/health"
	"github.com/imaphook/imaphook/internal/query"
	"github.com/imaphook/imaphook/internal/testbed"
)

const (
	secret    = "a-secret-of-some-length"
	apiSecret = "the-secret-of-the-api"
	withAPI   = "api: {key: admin, secret: " + apiSecret + "}\n"
	private   = "allow_private_networks: true\n"
)

func TestMain(m *testing.M) { testbed.RunWithoutLeaks(m) }

// rig is a daemon in this process, with a mailbox behind a link and a receiver.
type rig struct {
	*testing.T
	*Parts
	server   *testbed.Server
	box      *testbed.Mailbox
	link     *testbed.Link
	receiver *testbed.Receiver

	path    string
	hangups chan os.Signal
	output  lockedBuffer
	mount   func(*http.ServeMux, *Parts)
	stop    func()
}

type lockedBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(p)
}

func newRig(t *testing.T) *rig {
	r := &rig{T: t, server: testbed.Memory(t), receiver: testbed.NewReceiver(t), hangups: make(chan os.Signal)}
	r.path = filepath.Join(t.TempDir(), "config.yaml")
	r.box, r.link = r.server.NewMailbox(t), testbed.NewLink(t, r.server.Port)
	t.Cleanup(func() {
		log := r.logged()
		if t.Failed() {
			t.Log(log)
		} else if strings.Contains(log, secret) || strings.Contains(log, apiSecret) || strings.Contains(log, testbed.Password) {
			t.Errorf("the log holds a secret:\n%s", log)
		}
	})
	return r
}

// desk is the file's entry for the rig's mailbox.
func (r *rig) desk(more string) string {
	return fmt.Sprintf("{id: desk, poll_interval: 1s, imap: {host: 127.0.0.1, port: %d, tls: none, username: %q, password: %s}, %s}",
		r.link.Port, r.box.User, testbed.Password, more)
}

func (r *rig) deskSpec(id string) config.AccountSpec {
	return config.AccountSpec{ID: id, PollInterval: "1s", IMAP: config.IMAPSpec{
		Host: "127.0.0.1", Port: r.link.Port, TLS: "none", Username: r.box.User, Password: testbed.Password,
	}}
}

func (r *rig) hook(id, more string) string {
	return fmt.Sprintf("{id: %s, callback_url: %q, failure_notif_url: %q, %s}", id, r.receiver.URL(id), r.receiver.URL(id+"-failed"), more)
}

// write saves the configuration file. top holds whole lines.
func (r *rig) write(top, accounts string, webhooks ...string) {
	if !strings.Contains(top, "listen:") {
		top += fmt.Sprintf("listen: 127.0.0.1:%d\n", r.port())
	}
	text := fmt.Sprintf("%ssecret: %s\naccounts: [%s]\nwebhooks: [%s]\n", top, secret, accounts, strings.Join(webhooks, ", "))
	r.ok(os.WriteFile(r.path, []byte(text), 0o600))
}

func (r *rig) port() (port int) {
	if r.Parts == nil {
		return testbed.FreePort(r.T)
	}
	_, err := fmt.Sscanf(r.Address, "127.0.0.1:%d", &port)
	r.ok(err)
	return port
}

func (r *rig) file() *config.Config {
	cfg, err := config.Load(r.path)
	r.ok(err)
	return cfg
}

// start runs the daemon and waits until it is ready.
func (r *rig) start() {
	ctx, cancel := context.WithCancel(context.Background())
	cfg, level, started, done := r.file(), new(slog.LevelVar), make(chan *Parts, 1), make(chan error, 1)
	go func() {
		done <- Run(ctx, cfg, Options{
			Reload: r.hangups, Load: func() (*config.Config, error) { return config.Load(r.path) }, Mount: r.mount,
			Started: func(s *Parts) { started <- s }, Log: NewLog(&r.output, "text", level), Level: level,
		})
	}()
	select {
	case r.Parts = <-started:
	case err := <-done:
		cancel()
		r.Fatalf("the daemon did not start: %v", err)
	}
	r.stop = sync.OnceFunc(func() {
		cancel()
		if <-done != nil {
			r.Error("the daemon did not stop cleanly")
		}
	})
	r.Cleanup(r.stop)
	r.waitReady()
}

func (r *rig) waitReady() {
	r.until("/readyz is 200", func() bool { status, _ := r.get("/readyz"); return status == http.StatusOK })
}

func (r *rig) restart() {
	r.stop()
	r.start()
}

// reload returns when the daemon has applied the file, or refused it.
func (r *rig) reload() {
	count := func() int { return strings.Count(r.logged(), "reloaded") }
	before := count()
	r.hangups <- syscall.SIGHUP
	r.until("the reload ends", func() bool { return count() > before })
}

// command opens the store as another process would.
func (r *rig) command() *Parts {
	s, err := Open(r.Context(), r.file())
	r.ok(err)
	r.Cleanup(func() { r.ok(s.Close()) })
	return s
}

func (r *rig) logged() string {
	r.output.Lock()
	defer r.output.Unlock()
	return r.output.String()
}

func (r *rig) get(path string) (int, string) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Get("http://" + r.Address + path)
	r.ok(err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	r.ok(err)
	return reply.StatusCode, string(body)
}

func (r *rig) add(subject string) { r.box.Add("INBOX", testbed.Mail{Subject: subject}.Bytes()) }

// expect waits for a Context.IO webhook to have had these subjects, and no others.
func (r *rig) expect(name string, subjects ...string) {
	r.Helper()
	var got []string
	for _, call := range r.receiver.Wait(name, len(subjects)) {
		var body struct {
			Message struct{ Subject string } `json:"message_data"`
		}
		call.Decode(r.T, &body)
		got = append(got, body.Message.Subject)
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(subjects))) {
		r.Fatalf("%s got %q, want %q", name, got, subjects)
	}
}

// expectStates waits for the log to hold these account events, and no others.
func (r *rig) expectStates(want ...event.Type) {
	r.Helper()
	var got []event.Type
	r.until(fmt.Sprint("the log has ", want), func() bool {
		events, err := r.Query.Events(r.Context(), query.EventQuery{})
		r.ok(err)
		got = nil
		for _, e := range events {
			if strings.HasPrefix(string(e.Type), "account.") {
				got = append(got, e.Type)
			}
		}
		return len(got) >= len(want)
	})
	if !slices.Equal(got, want) {
		r.Fatalf("account events are %v, want %v", got, want)
	}
}

func (r *rig) view(webhookID string) health.Webhook {
	r.Helper()
	w, err := r.Health.Webhook(r.Context(), webhookID)
	r.ok(err)
	return w
}

func (r *rig) health(s *Parts, accountID string) health.Health {
	r.Helper()
	a, err := s.Health.Account(r.Context(), accountID)
	r.ok(err)
	return a.Health
}

func (r *rig) until(what string, holds func() bool) {
	r.Helper()
	testbed.Until(r.T, what, holds)
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) refused(err error, status int, field string) {
	r.Helper()
	if err == nil || apierr.From(err).Status != status || apierr.From(err).Field != field {
		r.Errorf("got %v, want a %d on %q", err, status, field)
	}
}

func second[T any](_ T, err error) error { return err }

func (r *rig) createAccount(ctx context.Context, spec config.AccountSpec) (health.Account, error) {
	id, err := r.Catalog.CreateAccount(ctx, spec, catalog.Terms{})
	if err != nil {
		return health.Account{}, err
	}
	return r.Health.Account(ctx, id)
}

func (r *rig) watcher(accountID string) *imapwatch.Watcher {
	return r.Pipeline.Watchers.For(r.Catalog.Accounts.ByID(accountID))
}

func (r *rig) queues() int { return r.Pipeline.Queues.Count() }
