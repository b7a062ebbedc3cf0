package query

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/testbed"
)

// shelf is a store whose mail is indexed directly, without a server.
type shelf struct {
	testing.TB
	*Reader
	// folders are by account and name, and indexed counts the messages so far.
	folders map[[2]string]*db.Folder
	indexed int
}

// firstMail is when the first message of a shelf was received. One more comes each minute.
var firstMail = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// newShelf has the accounts box0, box1 and so on.
func newShelf(t testing.TB, database string, accounts int) *shelf {
	s := &shelf{TB: t, folders: map[[2]string]*db.Folder{}}
	text := fmt.Sprintf("database: %s\nencryption_key: a-key-for-the-tests-of-searching\naccounts:\n", database)
	for i := range accounts {
		text += fmt.Sprintf("- {id: box%d, imap: {host: 127.0.0.1, username: box%[1]d, password: b}}\n", i)
	}
	cfg, err := config.Parse(filepath.Join(t.TempDir(), "config.yaml"), []byte(text))
	s.ok(err)
	store, err := db.Open(t.Context(), db.Options{Location: cfg.Database, EncryptionKey: cfg.EncryptionKey})
	s.ok(err)
	t.Cleanup(func() { s.ok(store.Close()) })
	c, err := catalog.Open(t.Context(), cfg, store, nil)
	s.ok(err)
	s.Reader = New(store, c, nil, new(background.Notifier), budget.New(budget.DefaultMemory))
	return s
}

func (s *shelf) ok(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// add indexes n messages from a sender, each with a file if that has a name.
func (s *shelf) add(accountID, folderName string, n int, sender, fileName string) {
	account := s.catalog.Accounts.ByID(accountID).Account()
	folder := s.folders[[2]string{accountID, folderName}]
	if folder == nil {
		folder = &db.Folder{Folder: event.Folder{Name: folderName}, State: db.FolderWatched}
		s.ok(s.store.Commit(s.Context(), account, &db.Change{Mailbox: &db.Mailbox{}, Folders: []*db.Folder{folder}}))
		s.folders[[2]string{accountID, folderName}] = folder
	}
	var change db.Change
	for range n {
		s.indexed++
		reference, at := fmt.Sprintf("<%d@example.org>", s.indexed), firstMail.Add(time.Duration(s.indexed)*time.Minute)
		m := &db.Message{
			Message: event.Message{
				Subject: fmt.Sprint("Order ", s.indexed, " from ", sender), EmailMessageID: reference, Kind: event.KindNormal,
				From: []event.Address{{Email: sender}}, To: []event.Address{{Email: "desk@example.com"}},
				Date: at.Add(-2 * time.Second), Received: at, Indexed: at, Folders: []event.Folder{folder.Folder},
			},
			Fingerprint: account.Hash([]byte(reference)), Reference: account.Reference(reference), Thread: account.Reference(reference),
		}
		if fileName != "" {
			m.Files = []event.File{{Name: fileName, Type: "application/pdf"}}
		}
		m.Identify()
		change.Messages = append(change.Messages, m)
		change.Added = append(change.Added, db.Arrival{Placement: db.Placement{Folder: folder.ID, UID: uint32(s.indexed)}, Of: m})
	}
	s.ok(s.store.Commit(s.Context(), account, &change))
	s.mailChanges.Notify(account.Number)
}

func TestWaitingSearchesHoldNothingOfTheBudget(t *testing.T) {
	s := newShelf(t, "imaphook.db", 1)
	s.add("box0", "INBOX", 3, "other@example.org", "")
	pick := MailQuery{Account: "box0", Filters: filters.Spec{From: "awaited@example.org"}}
	var searched, answered sync.WaitGroup
	// That is far more than the pools admit at once.
	for range 100 {
		searched.Add(1)
		answered.Go(func() {
			ctx, end := s.Begin(t.Context())
			defer end()
			_, err := s.Find(ctx, pick)
			searched.Done()
			waiting := pick
			waiting.Wait = LongestWait
			if page, waitErr := s.Find(ctx, waiting); err != nil || waitErr != nil || len(page.Items) != 1 {
				t.Errorf("found %d messages: %v, %v", len(page.Items), err, waitErr)
			}
		})
	}
	searched.Wait()
	testbed.Until(t, "nothing to be held", func() bool { return s.budget.Requests.Held()+s.budget.Reads.Held()+s.budget.Memory.Held() == 0 })
	s.add("box0", "INBOX", 1, "awaited@example.org", "")
	answered.Wait()
}

// BenchmarkFind reads a page of 25. What a filter picks is among the oldest mail of the first account.
func BenchmarkFind(b *testing.B) {
	for _, size := range []struct{ messages, accounts int }{{10_000, 1}, {1_000_000, 1}, {100_000, 1000}} {
		name := fmt.Sprint(size.messages, "-in-", size.accounts)
		b.Run("sqlite/"+name, func(b *testing.B) { findPages(b, "imaphook.db", size.messages, size.accounts) })
		b.Run("postgres/"+name, func(b *testing.B) { findPages(b, testbed.Postgres(b).NewDatabase(b), size.messages, size.accounts) })
	}
}

func findPages(b *testing.B, database string, messages, accounts int) {
	s := newShelf(b, database, accounts)
	s.add("box0", "Old", 100, "wilhelmina@old.example", "plan.pdf")
	for batch := 0; s.indexed < messages; batch++ {
		s.add(fmt.Sprint("box", batch%accounts), "INBOX", 100, fmt.Sprint("sender", batch, "@example.org"), "")
	}
	if s.store.Shared() {
		// Autovacuum would do this within a minute. Until then, PostgreSQL plans without statistics.
		conn, err := pgx.Connect(b.Context(), database)
		s.ok(err)
		_, err = conn.Exec(b.Context(), "VACUUM ANALYZE")
		s.ok(errors.Join(err, conn.Close(b.Context())))
	}
	lately := firstMail.Add(time.Duration(s.indexed-1000) * time.Minute)
	picks := map[string]MailQuery{
		"newest":    {},
		"deep":      {After: cursorAt(db.Position{At: firstMail.Add(time.Hour).Unix(), Key: 1})},
		"from":      {Filters: filters.Spec{From: "wilhelmina@old.example"}},
		"domain":    {Filters: filters.Spec{FromDomain: "old.example"}},
		"to":        {Filters: filters.Spec{To: "desk@example.com"}},
		"fileName":  {Filters: filters.Spec{FileName: "*.pdf"}},
		"fileType":  {Filters: filters.Spec{FileType: "application/pdf"}},
		"folder":    {Account: "box0", Filters: filters.Spec{FolderAdded: "Old"}},
		"since":     {Since: lately},
		"sinceNone": {Since: firstMail.Add(time.Duration(s.indexed-10) * time.Minute), Filters: filters.Spec{Subject: "/never/"}},
		"subject":   {Filters: filters.Spec{Subject: "wilhelmina"}},
	}
	for _, name := range slices.Sorted(maps.Keys(picks)) {
		pick := picks[name]
		pick.Limit = 25
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				page, err := s.Find(b.Context(), pick)
				if err != nil || page.Truncated || (len(page.Items) == 25) == strings.HasSuffix(name, "None") {
					b.Fatalf("found %d messages: %v", len(page.Items), err)
				}
			}
		})
	}
}
