package db

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// indexer commits mail to one folder, as a watcher would.
type indexer struct {
	t       testing.TB
	store   *Store
	account Account
	inbox   *Folder
}

func newIndexer(t testing.TB, s *Store, id string) *indexer {
	t.Helper()
	account, err := s.RegisterAccount(t.Context(), id)
	succeed(t, err)
	x := &indexer{t, s, account, &Folder{Folder: event.Folder{Name: "INBOX", Role: event.Inbox}, State: FolderWatched, NextUID: 1}}
	x.commit(&Change{Mailbox: &Mailbox{Login: id}, Folders: []*Folder{x.inbox}})
	return x
}

func (x *indexer) commit(c *Change) {
	x.t.Helper()
	succeed(x.t, x.store.Commit(x.t.Context(), x.account, c))
}

// mail makes the message <name@x> in the thread that <root@x> started.
func (x *indexer) mail(name, root string) *Message {
	at := time.Unix(1_700_000_000+int64(x.inbox.NextUID), 0).UTC()
	m := &Message{
		Message: event.Message{
			Subject: name, EmailMessageID: "<" + name + "@x>", Date: at, Received: at, Indexed: at,
			Files: []event.File{{Name: "a.pdf"}}, Folders: []event.Folder{x.inbox.Folder}, Flags: []string{`\Seen`},
		},
		Placements:  []Placement{{Folder: x.inbox.ID, UID: x.inbox.NextUID, Flags: `\Seen`}},
		Fingerprint: x.account.Hash([]byte(name)),
		Reference:   x.account.Reference("<" + name + "@x>"),
		Thread:      x.account.Reference("<" + root + "@x>"),
	}
	x.inbox.NextUID++
	m.Identify()
	return m
}

func (x *indexer) arrival(messages ...*Message) *Change {
	c := &Change{Folders: []*Folder{x.inbox}, Messages: messages}
	for _, m := range messages {
		c.Added = append(c.Added, Arrival{m.Placements[0], m})
		c.Entries = append(c.Entries, Entry{Event: event.Event{Type: event.MessageCreated, AccountID: x.account.ID, Message: &m.Message}, Of: m})
	}
	return c
}

// subjects lists what a query found.
func (x *indexer) subjects(found []*Message, err error) string {
	x.t.Helper()
	succeed(x.t, err)
	var all []string
	for _, m := range found {
		all = append(all, m.Subject)
	}
	return fmt.Sprint(all)
}

func wantSame[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestPositionsAreKept(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		x := newIndexer(t, s, "work")
		newIndexer(t, s, "other")
		full := &Folder{
			Folder: event.Folder{Name: "INBOX.Büro's ?", Role: event.Archive, Prefix: "INBOX."}, State: FolderRetired,
			UIDValidity: math.MaxUint64, NextUID: math.MaxUint32, Messages: 3, Unseen: 2, ModSeq: 1 << 63,
			Origin: OriginReset, IndexedFrom: 9, Unindexed: 1, UnverifiedBelow: 8,
		}
		want := Mailbox{Login: "me@host", Started: time.UnixMicro(1_700_000_000_000_001).UTC(), Folders: []*Folder{full}}
		x.commit(&Change{Mailbox: &want, Folders: want.Folders, ForgottenFolders: []*Folder{x.inbox}})
		got, err := s.Mailbox(t.Context(), x.account)
		succeed(t, err)
		wantSame(t, "mailbox", got, want)
	})
}

func TestMessagesAreFoundEveryWay(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, x, other := t.Context(), newIndexer(t, s, "work"), newIndexer(t, s, "other")
		var all []*Message
		for i := range 64 + 8 + 3 { // Every size of INSERT is used.
			all = append(all, x.mail(fmt.Sprint(i), fmt.Sprint(i)))
		}
		x.commit(x.arrival(all...))
		other.commit(other.arrival(other.mail("5", "5")))
		m := all[5]
		m.Placements[0].Message = m.Key
		for _, id := range []string{m.ID, m.Files[0].ID} {
			got, err := s.Message(ctx, id)
			succeed(t, err)
			wantSame(t, "by id", got, m)
		}
		for _, id := range []string{"", "not hex", m.ThreadID} {
			_, err := s.Message(ctx, id)
			wantSame(t, "by the id "+id, err, ErrNotFound)
		}
		wantSame(t, "by key", x.subjects(s.MessagesByKey(ctx, []int64{m.Key})), "[5]")
		wantSame(t, "by no keys", x.subjects(s.MessagesByKey(ctx, nil)), "[]")
		wantSame(t, "by fingerprint", x.subjects(s.MessagesByFingerprint(ctx, []int64{m.Fingerprint})), "[5]")
		wantSame(t, "by reference", x.subjects(s.MessagesByReference(ctx, []int64{m.Reference})), "[5]")
		wantSame(t, "first page", x.subjects(s.Messages(ctx, x.account, 0, 2)), "[74 73]")
		wantSame(t, "last page", x.subjects(s.Messages(ctx, x.account, all[2].Key, 9)), "[1 0]")
		below, err := s.Placements(ctx, x.inbox.ID, 7, 1)
		succeed(t, err)
		wantSame(t, "placements", below, m.Placements)
		at, err := s.PlacementsAt(ctx, x.inbox.ID, []int64{6, 999})
		succeed(t, err)
		wantSame(t, "placements at", at, m.Placements)

		c := &Change{Messages: []*Message{m}, Removed: m.Placements}
		m.Placements, m.Missing = nil, m.Date
		x.commit(c)
		missing, err := s.MissingMessages(ctx, x.account, 9)
		succeed(t, err)
		wantSame(t, "missing, with its last folders", missing, []*Message{m})
		m.Deleted = m.Date
		x.commit(&Change{Messages: []*Message{m}})
		wantSame(t, "missing once deleted", x.subjects(s.MissingMessages(ctx, x.account, 9)), "[]")
		n, err := s.CountMessages(ctx, x.account)
		succeed(t, err)
		wantSame(t, "count", n, 74)
	})
}

func TestRepliesIndexedFirstJoinTheirThread(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		x := newIndexer(t, s, "work")
		a, b, c, d := x.mail("a", "a"), x.mail("b", "a"), x.mail("c", "b"), x.mail("d", "b")
		x.commit(x.arrival(d, x.mail("stranger", "stranger")))
		x.commit(x.arrival(c, b))
		x.commit(x.arrival(a))
		wantSame(t, "thread", x.subjects(s.Thread(t.Context(), a.ThreadID)), "[a b c d]")
		for name, want := range map[string]string{
			d.ID: a.ThreadID, "<c@x>": a.ThreadID, "c@x": a.ThreadID,
			"<unseen@x>": x.mail("reply", "unseen").ThreadID, "gm-1F": threadID(x.account.GmailThread("1f")),
		} {
			got, err := s.ThreadOf(t.Context(), x.account, name)
			succeed(t, err)
			wantSame(t, "thread of "+name, got, want)
		}
	})
}

func TestEventLog(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		x, other := newIndexer(t, s, "work"), newIndexer(t, s, "other")
		c := x.arrival(x.mail("a", "a"), x.mail("b", "b"), x.mail("c", "c"))
		x.commit(c)
		other.commit(&Change{Entries: []Entry{{Event: event.Event{Type: event.AccountInvalid, Error: "refused"}}}})
		for query, want := range map[EventQuery]string{
			{Limit: 2}:                                "[1 2]",
			{Limit: 9, After: 2}:                      "[3 4]",
			{Limit: 2, Before: 4, Backwards: true}:    "[3 2]",
			{Limit: 9, Account: other.account.Number}: "[4]",
			{Limit: 9, Message: c.Messages[1].Key}:    "[2]",
			{Limit: 9, Type: event.MessageCreated}:    "[1 2 3]",
		} {
			page, err := s.Events(t.Context(), query)
			succeed(t, err)
			var got []int64
			for _, e := range page {
				got = append(got, e.Sequence)
			}
			wantSame(t, fmt.Sprintf("%+v", query), fmt.Sprint(got), want)
		}
		want := c.Entries[0].Event
		got, err := s.Event(t.Context(), want.ID)
		succeed(t, err)
		wantSame(t, "event", got, want)
		_, err = s.Event(t.Context(), "ff"+want.ID[2:])
		wantSame(t, "the same sequence at another time", err, ErrNotFound)
	})
}

func TestFailedCommitsStoreNothing(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, x := t.Context(), newIndexer(t, s, "work")
		twice := x.arrival(x.mail("a", "a"))
		twice.Added = append(twice.Added, twice.Added[0])
		if s.Commit(ctx, x.account, twice) == nil {
			t.Error("one UID was stored twice")
		}
		succeed(t, s.write(ctx, func(tx sqldb.Runner) error { return tx.Exec(`UPDATE accounts SET epoch = epoch + 1`) }))
		if err := s.Commit(ctx, x.account, x.arrival(x.mail("b", "b"))); !errors.Is(err, ErrFenced) {
			t.Errorf("the former holder got %v", err)
		}
		box, err := s.Mailbox(ctx, x.account)
		succeed(t, err)
		wantSame(t, "position", box.Folders[0].NextUID, 1)
		wantSame(t, "messages", x.subjects(s.Messages(ctx, x.account, 0, 9)), "[]")
		events, err := s.Events(ctx, EventQuery{Limit: 9})
		succeed(t, err)
		wantSame(t, "events", len(events), 0)
	})
}
