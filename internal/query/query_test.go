package query

import (
	"fmt"
	"iter"
	"math"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
)

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newReader reads a store in which desk has n messages, each with one file. Their
// subjects count up as they were indexed, and their dates down.
func newReader(t *testing.T, n int) *Reader {
	cfg, err := config.Parse(filepath.Join(t.TempDir(), "config.yaml"), []byte(`
secret: a-secret-of-some-length
accounts: [{id: desk, imap: {host: 127.0.0.1, username: a, password: b}}, {id: other, imap: {host: 127.0.0.1, username: c, password: d}}]
webhooks: [{id: picky, callback_url: "http://127.0.0.1/", filter_subject: invoice}]`))
	succeed(t, err)
	store, err := db.Open(t.Context(), db.Options{Location: cfg.Database})
	succeed(t, err)
	t.Cleanup(func() { succeed(t, store.Close()) })
	c, err := catalog.Open(t.Context(), cfg, store, nil)
	succeed(t, err)
	account, inbox := c.Accounts.ByID("desk").Account(), &db.Folder{Folder: event.Folder{Name: "INBOX", Role: event.Inbox}}
	succeed(t, store.Commit(t.Context(), account, &db.Change{Mailbox: &db.Mailbox{}, Folders: []*db.Folder{inbox}}))
	var change db.Change
	for i := range n {
		reference, at := fmt.Sprintf("<%d@example.org>", i), time.Unix(int64(1_700_000_000-i), 0)
		m := &db.Message{
			Message:     event.Message{Subject: strconv.Itoa(i), EmailMessageID: reference, Date: at, Received: at, Files: []event.File{{Name: "a.pdf"}}},
			Fingerprint: account.Hash([]byte(reference)), Reference: account.Reference(reference), Thread: account.Reference(reference),
		}
		m.Identify()
		change.Messages = append(change.Messages, m)
		change.Added = append(change.Added, db.Arrival{Placement: db.Placement{Folder: inbox.ID, UID: uint32(i + 1)}, Of: m})
		change.Entries = append(change.Entries, db.Entry{Event: event.Event{Type: event.MessageCreated, AccountID: "desk", Message: &m.Message}, Of: m})
	}
	succeed(t, store.Commit(t.Context(), account, &change))
	return New(store, c, nil, nil, nil)
}

func all[T any](items iter.Seq2[T, error]) (found []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		found = append(found, item)
	}
	return found, nil
}

func TestPagesReachTheWholeIndex(t *testing.T) {
	r, ctx := newReader(t, 1200), t.Context()
	expect := func(want string) func([]Message, error) {
		return func(found []Message, err error) {
			t.Helper()
			var subjects []string
			for _, m := range found {
				subjects = append(subjects, m.Subject)
			}
			if got := strings.Join(subjects, " "); err != nil || got != want {
				t.Errorf("got %q, %v; want %q", got, err, want)
			}
		}
	}
	every, round := func(*event.Message) bool { return true }, func(m *event.Message) bool { return strings.HasSuffix(m.Subject, "00") }
	search := func(q Search) ([]Message, error) { return all(r.SearchMessages(ctx, "desk", q)) }
	expect("1 2")(search(Search{Keep: every, Offset: 1, Limit: 2}))
	expect("1198 1197")(search(Search{Keep: every, Search: db.Search{Ascending: true}, Offset: 1, Limit: 2}))
	expect("1000 1100")(search(Search{Keep: round, Offset: 9}))
	expect("0")(search(Search{Keep: every, Folder: "inbox", Limit: 1}))
	expect("")(search(Search{Keep: every, Folder: "elsewhere"}))
	expect("")(search(Search{Keep: every, Offset: math.MaxInt}))

	latest, _, err := r.Messages(ctx, "desk", 0, 2)
	expect("1199 1198")(latest, err)
	page, _, err := r.Messages(ctx, "desk", latest[1].Key, 2)
	expect("1197 1196")(page, err)
	page, next, err := r.FindMessages(ctx, "", "", 0, 2)
	expect("0 1")(page, err)
	page, _, err = r.FindMessages(ctx, "desk", "", next, 2)
	expect("2 3")(page, err)
	for search, want := range map[string]string{"<1117@": "1117", latest[0].ID: "1199"} {
		if page, next, err = r.FindMessages(ctx, "", search, 0, 5); next != 0 {
			t.Errorf("a search to the end has the cursor %d", next)
		}
		expect(want)(page, err)
	}
	files, err := all(r.SearchFiles(ctx, "desk", Search{Keep: every, KeepFile: func(event.File) bool { return true }, Limit: 5000}))
	if err != nil || len(files) != largestPage {
		t.Fatalf("%d files in a page, %v", len(files), err)
	}
	if revisions, err := all(r.Revisions(ctx, files[0])); err != nil || len(revisions) != 1200 {
		t.Errorf("%d revisions, %v", len(revisions), err)
	}
}

func TestGmailIDsFindTheirMail(t *testing.T) {
	r, ctx := newReader(t, 0), t.Context()
	account := r.catalog.Accounts.ByID("desk").Account()
	m := &db.Message{Message: event.Message{GmailMessageID: "18c", GmailThreadID: "18a"}, Fingerprint: account.GmailMessage(0x18c), Thread: account.GmailThread("18a")}
	succeed(t, r.store.Commit(ctx, account, &db.Change{Messages: []*db.Message{m}}))
	found, err := r.Message(ctx, "desk", "gm-18C")
	succeed(t, err)
	first, err := r.FirstOfThread(ctx, "desk", "gm-18A")
	succeed(t, err)
	if _, err := r.Message(ctx, "other", "gm-18c"); err == nil || found.Key != m.Key || first.Key != m.Key {
		t.Errorf("found %d and %d, want %d; in another account: %v", found.Key, first.Key, m.Key, err)
	}
}

func TestMailIsFoundOnlyInItsOwnAccount(t *testing.T) {
	r, ctx := newReader(t, 1), t.Context()
	m, err := r.Message(ctx, "desk", "0@example.org")
	succeed(t, err)
	for accountID, found := range map[string]bool{"": true, "desk": true, "other": false} {
		_, messageErr := r.Message(ctx, accountID, m.ID)
		_, fileErr := r.File(ctx, accountID, m.Files[0].ID)
		_, threadErr := r.FirstOfThread(ctx, accountID, m.ThreadID)
		for _, err := range []error{messageErr, fileErr, threadErr} {
			if (err == nil) != found || err != nil && apierr.From(err).Status != http.StatusNotFound {
				t.Errorf("in %q: %v", accountID, err)
			}
		}
	}
	outcomes, err := r.ExplainMessage(ctx, m)
	if err != nil || len(outcomes) != 1 || outcomes[0].Fired || !strings.Contains(outcomes[0].Reason, "filter_subject") {
		t.Errorf("outcomes: %+v, %v", outcomes, err)
	}
}
