package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

const testSecret = "a-secret-of-some-length"

// screen is output that may be read while it is written.
type screen struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *screen) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// session is a command line that is running, or has run.
type session struct {
	t              *testing.T
	args           []string
	stdout, stderr screen
	interrupt      context.CancelFunc
	done           chan struct{}
	status         int
}

func start(t *testing.T, args ...string) *session {
	ctx, interrupt := context.WithCancel(t.Context())
	s := &session{t: t, args: args, interrupt: interrupt, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		s.status = execute(ctx, args, &s.stdout, &s.stderr)
	}()
	t.Cleanup(func() { <-s.done })
	return s
}

// exits waits for the end, and wants that status and each text in the output.
func (s *session) exits(status int, texts ...string) *session {
	s.t.Helper()
	<-s.done
	output := s.stdout.String() + s.stderr.String()
	if s.status != status {
		s.t.Fatalf("%q exits %d, want %d:\n%s", s.args, s.status, status, output)
	}
	for _, text := range texts {
		if !strings.Contains(strings.Join(strings.Fields(output), " "), text) {
			s.t.Errorf("%q does not say %q:\n%s", s.args, text, output)
		}
	}
	if strings.ContainsAny(output, "\x1b\a\r\u009b\u202e") || strings.Contains(output, testSecret) || strings.Contains(output, testbed.Password) {
		s.t.Errorf("%q prints a secret or a control character:\n%q", s.args, output)
	}
	return s
}

func (s *session) stop(texts ...string) {
	s.t.Helper()
	s.interrupt()
	s.exits(0, texts...)
}

// after waits for a text in the output, and returns the word that follows it.
func (s *session) after(text string) (word string) {
	s.t.Helper()
	testbed.Until(s.t, fmt.Sprintf("%q to say %q", s.args, text), func() bool {
		_, rest, found := strings.Cut(s.stdout.String()+s.stderr.String(), text)
		word, _, _ = strings.Cut(strings.Join(strings.Fields(rest), " "), " ")
		return found && word != ""
	})
	return word
}

func decoded[T any](s *session) (value T) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.stdout.String()), &value); err != nil {
		s.t.Fatalf("%q: %v:\n%s", s.args, err, &s.stdout)
	}
	return value
}

// site is a folder with a configuration, a mailbox and a receiver.
type site struct {
	t        *testing.T
	dir      string
	server   *testbed.Server
	box      *testbed.Mailbox
	receiver *testbed.Receiver
	listen   string
	// login is what the account has beside its host and user name.
	login string
}

func newSite(t *testing.T, server *testbed.Server) *site {
	return &site{t: t, dir: t.TempDir(), server: server, box: server.NewMailbox(t), receiver: testbed.NewReceiver(t),
		listen: "off", login: "password: " + testbed.Password}
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, text string) string {
	s.t.Helper()
	if err := os.WriteFile(s.path(name), []byte(text), 0o600); err != nil {
		s.t.Fatal(err)
	}
	return s.path(name)
}

// configure writes the file. Each webhook is its id, perhaps followed by a comma
// and more keys.
func (s *site) configure(webhooks ...string) *site {
	text := fmt.Sprintf("listen: %s\nsecret: %s\naccounts:\n- {id: box, poll_interval: 1s, imap: {host: %s, port: %d, tls: none, username: %s, %s}}\nwebhooks:\n",
		s.listen, testSecret, s.server.Host, s.server.Port, s.box.User, s.login)
	for _, webhook := range webhooks {
		id, _, _ := strings.Cut(webhook, ",")
		if !strings.Contains(webhook, "callback_url") {
			webhook += ", callback_url: " + s.receiver.URL(id)
		}
		text += "- {id: " + webhook + "}\n"
	}
	s.write("config.yaml", text)
	return s
}

func (s *site) do(args ...string) *session {
	return start(s.t, append(args, "--config", s.path("config.yaml"))...)
}

// run starts the daemon, and waits until it watches.
func (s *site) run() *session {
	s.t.Helper()
	daemon := s.do("run")
	daemon.after("msg=started")
	s.awaitStatus("the account to run", func(r statusReport) bool { return r.Accounts[0].State == "running" })
	return daemon
}

func (s *site) awaitStatus(what string, holds func(statusReport) bool) {
	s.t.Helper()
	testbed.Until(s.t, what, func() bool { return holds(decoded[statusReport](s.do("status", "--json").exits(0))) })
}

func (s *site) awaitDeliveries(n int, filters ...string) (found []deliveryRow) {
	s.t.Helper()
	testbed.Until(s.t, fmt.Sprint(n, " deliveries for ", filters), func() bool {
		found = decoded[deliveryList](s.do(append([]string{"deliveries", "--json"}, filters...)...).exits(0)).Deliveries
		return len(found) == n
	})
	return found
}

func (s *site) mail(subject string) { s.box.Add("INBOX", testbed.Mail{Subject: subject}.Bytes()) }

func (s *site) wantNoStore() {
	s.t.Helper()
	if made, _ := filepath.Glob(s.path("imaphook.db*")); len(made) > 0 {
		s.t.Errorf("these were made: %v", made)
	}
}

func wantPrivate(t *testing.T, path string) {
	t.Helper()
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("%s is %v, %v; want mode 0600", path, info, err)
	}
}

func (s *site) read(name string) string {
	s.t.Helper()
	text, err := os.ReadFile(s.path(name))
	if err != nil {
		s.t.Fatal(err)
	}
	return string(text)
}
