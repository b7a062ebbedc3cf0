package imapwatch_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/testbed"
)

const (
	idleOnly = "IMAP4rev1 LITERAL+ IDLE MOVE UIDPLUS"
	noPush   = "IMAP4rev1 LITERAL+ MOVE UIDPLUS"
)

var (
	shared    testbed.Shared
	yesterday = testbed.Received(time.Now().Add(-24 * time.Hour))
)

func TestMain(m *testing.M) {
	defer shared.Close()
	m.Run()
}

// rig is a watcher with a real store, whose events are read as short lines.
type rig struct {
	t       *testing.T
	account imapwatch.Account
	needs   imapwatch.Needs
	store   *db.Store
	row     db.Account
	watcher *imapwatch.Watcher
	stop    func()
	// dial, if set, replaces the network.
	dial   func(ctx context.Context, network, address string) (net.Conn, error)
	budget *budget.Budget
	once   bool
	// dns, if set, has the DKIM keys.
	dns *testbed.DNS
	// prefix is the server's namespace, which is left out of the names in events.
	prefix string
	// routes are given to new mail.
	routes []db.Route
	// commitFault, while set, fails every commit.
	commitFault atomic.Pointer[error]
	// untilFault counts commits down. The one that takes it to zero fails.
	untilFault atomic.Int64
	// beforeCommit, if set, sees each change, and fails its commit by returning an error.
	beforeCommit func(*db.Change) error

	// events are as the watcher gave them, with their content.
	events chan event.Event
	seen   []event.Event
}

func newRig(t *testing.T, location string, port int, user, password string) *rig {
	t.Helper()
	store, err := db.Open(t.Context(), db.Options{Location: location, EncryptionKey: "a key for tests only"})
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, store: store, stop: func() {}, events: make(chan event.Event, 1<<15), account: imapwatch.Account{
		ID:    "desk",
		IMAP:  imapwatch.Server{Host: "127.0.0.1", Port: port, TLS: imapwatch.NoTLS, Username: user, Password: event.Secret(password)},
		Watch: imapwatch.Auto, MaxConnections: 3, Folders: []string{"*"},
		PollInterval: 100 * time.Millisecond, Keepalive: time.Hour, Timeout: time.Minute,
	}}
	if r.row, err = store.RegisterAccount(t.Context(), r.account.ID); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		r.stop()
		if err := store.Close(); err != nil {
			t.Error(err)
		}
	})
	return r
}

func sqliteFile(t *testing.T) string { return filepath.Join(t.TempDir(), "state.db") }

// onServer returns a new mailbox, and a rig for it that is not yet started.
func onServer(t *testing.T, s *testbed.Server) (*testbed.Mailbox, *rig) {
	t.Helper()
	box := s.NewMailbox(t)
	return box, newRig(t, sqliteFile(t), s.Port, box.User, box.Password)
}

// throughLink is onServer with a relay between the watcher and the server.
func throughLink(t *testing.T, s *testbed.Server) (*testbed.Mailbox, *rig, *testbed.Link) {
	t.Helper()
	box, r := onServer(t, s)
	link := testbed.NewLink(t, s.Port)
	r.account.IMAP.Port = link.Port
	return box, r, link
}

func (r *rig) newWatcher() {
	r.watcher = imapwatch.New(r.account, imapwatch.Options{
		Store: r.store, Row: r.row, Budget: r.budget, Once: r.once,
		Log: slog.New(slog.NewTextHandler(r.t.Output(), &slog.HandlerOptions{Level: slog.LevelDebug})),
		Commit: func(ctx context.Context, change *db.Change) error {
			if fault := r.commitFault.Load(); fault != nil {
				return *fault
			}
			if r.untilFault.Add(-1) == 0 {
				return io.ErrShortWrite
			}
			if r.beforeCommit != nil {
				if err := r.beforeCommit(change); err != nil {
					return err
				}
			}
			for i, entry := range change.Entries {
				if entry.Type == event.MessageCreated {
					change.Entries[i].Routes = r.routes
				}
			}
			if err := r.store.Commit(context.WithoutCancel(ctx), r.row, change); err != nil {
				return err
			}
			for _, entry := range change.Entries {
				// Removing a message, and moving it without MOVE, sets \Deleted on the way.
				if entry.Type != event.MessageUpdated || !slices.Contains(entry.Message.Flags, `\Deleted`) {
					r.events <- r.withoutPrefix(entry.Event)
				}
			}
			return nil
		},
	})
	if r.dial != nil {
		r.watcher.SetDial(r.dial)
	} else if *showWire {
		r.watcher.SetDial(dialLogged(r.t))
	}
	if r.dns != nil {
		r.watcher.SetResolver(r.dns.Resolver)
	}
	r.watcher.SetNeeds(r.needs)
}

func (r *rig) withoutPrefix(e event.Event) event.Event {
	if e.Folder != nil {
		e.Folder = new(*e.Folder)
		e.Folder.Name = strings.TrimPrefix(e.Folder.Name, r.prefix)
	}
	if e.Message != nil {
		e.Message = new(*e.Message)
		e.Message.Folders = slices.Clone(e.Message.Folders)
		for i, f := range e.Message.Folders {
			e.Message.Folders[i].Name = strings.TrimPrefix(f.Name, r.prefix)
		}
	}
	return e
}

// launch runs a new watcher, in place of any earlier one.
func (r *rig) launch() {
	r.stop()
	r.newWatcher()
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = r.watcher.Run(ctx)
	}()
	r.stop = func() { cancel(); <-done }
}

// start launches a watcher and waits until it has nothing left to do.
func (r *rig) start() {
	r.t.Helper()
	r.launch()
	r.settle()
}

func (r *rig) until(what string, holds func(imapwatch.Status) bool) {
	r.t.Helper()
	testbed.Until(r.t, what, func() bool { return holds(r.watcher.Status()) })
}

// settle waits for indexing and deletions to end, and then for a whole look.
func (r *rig) settle() {
	r.t.Helper()
	r.lookAgain()
	r.until("the watcher to settle", func(s imapwatch.Status) bool {
		missing, err := r.store.MissingMessages(r.t.Context(), r.row, 1)
		return err == nil && len(missing) == 0 &&
			!slices.ContainsFunc(s.Folders, func(f imapwatch.FolderStatus) bool { return f.Unindexed > 0 && f.Error == "" })
	})
	r.lookAgain()
}

// lookAgain asks twice, as the first look to end may have begun before. The
// second may then still be under way: a test that counts commands uses awaitIdle.
func (r *rig) lookAgain() {
	r.t.Helper()
	for range 2 {
		asked := time.Now()
		r.watcher.Sync()
		r.until("a look", func(s imapwatch.Status) bool { return s.LastSync.After(asked) })
	}
}

// awaitIdle waits until a watcher has nothing left to do, and returns how much it has sent.
func awaitIdle(t *testing.T, link *testbed.Link) (mark int) {
	t.Helper()
	testbed.Until(t, "IDLE", func() bool {
		sent := link.Sent()
		mark = len(sent)
		return strings.HasSuffix(sent, "IDLE\r\n")
	})
	return mark
}

// expect waits, without prompting the watcher, for as many events as are
// wanted. It then lets it settle, and checks that they are just those.
func (r *rig) expect(wanted ...string) []event.Event {
	r.t.Helper()
	defer func() {
		if r.t.Failed() && len(r.events) > 0 {
			r.t.Logf("events: %q", lines(r.drain()))
		}
	}()
	testbed.Until(r.t, fmt.Sprintf("%q", wanted[:min(len(wanted), 10)]), func() bool { return len(r.events) >= len(wanted) })
	r.settle()
	events := r.drain()
	if got := lines(events); !slices.Equal(got, slices.Sorted(slices.Values(wanted))) {
		r.t.Fatalf("events:\n got %q\nwant %q", got, slices.Sorted(slices.Values(wanted)))
	}
	return events
}

func (r *rig) drain() (events []event.Event) {
	for len(r.events) > 0 {
		events = append(events, <-r.events)
	}
	r.seen = append(r.seen, events...)
	return events
}

// lines puts events as, for instance, "folder_added Invoice INBOX", sorted.
func lines(events []event.Event) (all []string) {
	for _, e := range events {
		line := strings.TrimPrefix(string(e.Type), "message.")
		if e.Message != nil {
			line += " " + e.Message.Subject
		}
		if e.Folder != nil {
			line += " " + e.Folder.Name
		}
		all = append(all, line)
	}
	slices.Sort(all)
	return all
}

// arrival is the events of new mail in a folder.
func arrival(folder string, subjects ...string) (wanted []string) {
	for _, subject := range subjects {
		wanted = append(wanted, "created "+subject, "folder_added "+subject+" "+folder)
	}
	return wanted
}

func mail(subject string) []byte { return testbed.Mail{Subject: subject}.Bytes() }

func only(t *testing.T, events []event.Event, kind event.Type) event.Event {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(events), func(e event.Event) bool { return e.Type != kind })
	if len(found) != 1 {
		t.Fatalf("%d events of type %s, want 1", len(found), kind)
	}
	return found[0]
}

func folderNames(m *event.Message) (names []string) {
	for _, f := range m.Folders {
		names = append(names, f.Name)
	}
	slices.Sort(names)
	return names
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func (r *rig) folder(name string) imapwatch.FolderStatus {
	for _, f := range r.watcher.Status().Folders {
		if strings.TrimPrefix(f.Name, r.prefix) == name {
			return f
		}
	}
	return imapwatch.FolderStatus{}
}

// stored returns an event's message as the index has it.
func (r *rig) stored(e event.Event) *db.Message {
	r.t.Helper()
	m, err := r.store.Message(r.t.Context(), e.Message.ID)
	if err != nil {
		r.t.Fatal(err)
	}
	return m
}
