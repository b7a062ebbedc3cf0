package ingest_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
)

var (
	added     = time.Now().Add(-time.Hour).Truncate(time.Second)
	lastYear  = added.AddDate(-1, 0, 0)
	aWhileAgo = added.Add(10 * time.Minute)
)

// mail is a message as a test's imaginary folder holds it.
type mail struct {
	subject string
	// fields are further lines of its header.
	fields   string
	body     string
	received time.Time
	emailID  string
	labels   []string
	// invitation stands for what parsing its source would find.
	invitation *event.Invitation
	// kind stands for what its header would be found to say.
	kind event.Kind
}

// letter returns mail that came after the account was added, with a Message-ID made of its subject.
func letter(subject string) mail {
	return mail{subject: subject, fields: "Message-ID: <" + subject + "@example.org>\r\n", body: "Hello", received: aWhileAgo}
}

func (m mail) header() string { return "Subject: " + m.subject + "\r\n" + m.fields + "\r\n" }

func (m mail) source() string { return m.header() + m.body }

func (m mail) observe(uid uint32) *ingest.Observation {
	header := []byte(m.header())
	return &ingest.Observation{
		UID: uid, Header: header, OriginalHeader: header, Size: int64(len(m.source())),
		Received: m.received, EmailID: m.emailID, Labels: m.labels,
	}
}

type place struct {
	folder int64
	uid    uint32
}

// rig runs the package's steps on a real store, as a watcher would.
type rig struct {
	t     testing.TB
	store *db.Store
	box   *ingest.Mailbox
	held  map[place]mail
	// checked are the folders that the last batch asked to have checked first.
	checked []ingest.Source
	// last are the candidates of the last batch.
	last []*ingest.Candidate
	// wantsContacts asks for the events about contacts.
	wantsContacts bool
}

func newRig(t testing.TB) *rig {
	store, err := db.Open(t.Context(), db.Options{Location: filepath.Join(t.TempDir(), "state.db")})
	must(t, err)
	t.Cleanup(func() { store.Close() })
	account, err := store.RegisterAccount(t.Context(), "desk")
	must(t, err)
	box := &ingest.Mailbox{
		Account:  account,
		Email:    "desk@example.com",
		Start:    ingest.StartingPoint{Added: added, Listed: added, Now: time.Now()},
		Excluded: func(f event.Folder) bool { return f.Name == "Private" },
	}
	must(t, store.Commit(t.Context(), account, &db.Change{Mailbox: &db.Mailbox{Login: "desk::example.org", Started: added}}))
	return &rig{t: t, store: store, box: box, held: map[place]mail{}}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (r *rig) folder(name string, role event.Role) *db.Folder {
	f := &db.Folder{Folder: event.Folder{Name: name, Role: role}, State: db.FolderWatched, UIDValidity: 1, NextUID: 1}
	r.commit(&db.Change{Folders: []*db.Folder{f}})
	r.box.Folders = append(r.box.Folders, ingest.Folder{Row: f})
	return f
}

func (r *rig) commit(change *db.Change) {
	must(r.t, r.store.Commit(r.t.Context(), r.box.Account, change))
}

// take indexes a batch of mail in a folder, and returns its events.
func (r *rig) take(f *db.Folder, origin db.FolderOrigin, batch ...mail) []db.Entry {
	r.last = nil
	for _, m := range batch {
		candidate := ingest.NewCandidate(r.box.Account, 0, f, m.observe(f.NextUID))
		candidate.Details.Invitation = m.invitation
		candidate.Kind = m.kind
		r.held[place{f.ID, f.NextUID}] = m
		r.last = append(r.last, &candidate)
		f.NextUID++
	}
	r.box.Start.SetOrigin(r.last, origin)
	r.identify(f)
	r.box.Decide(f, r.last)
	change, err := ingest.Record(r.t.Context(), r.store, r.box, f, r.last, ingest.Wanted{Meetings: true, Contacts: r.wantsContacts})
	must(r.t, err)
	r.commit(change)
	return change.Entries
}

func (r *rig) identify(f *db.Folder) {
	matches, err := ingest.FindMatches(r.t.Context(), r.store, r.box, f, r.last)
	must(r.t, err)
	r.checked = matches.FoldersToCheck()
	for _, m := range matches.PlanComparisons() {
		m.FetchedHash = r.hashAt(place{f.ID, m.UID})
	}
	for folder, messages := range matches.IndexedToHash() {
		for uid, indexed := range messages {
			indexed.BodyHash = r.hashAt(place{folder, uid})
		}
	}
	matches.WeighBodies()
	messages := map[int64]*db.Message{}
	for _, chosen := range matches.Choose() {
		messages[chosen.Key] = r.message(chosen.Key)
	}
	matches.Assign(messages)
}

func (r *rig) hashAt(p place) int64 { return ingest.HashBody(strings.NewReader(r.held[p].source())) }

func (r *rig) message(key int64) *db.Message {
	found, err := r.store.MessagesByKey(r.t.Context(), []int64{key})
	must(r.t, err)
	return found[0]
}

// leave records that a message has left its only folder.
func (r *rig) leave(f *db.Folder, key int64) []db.Entry {
	var change db.Change
	m := r.message(key)
	r.box.RecordRemoval(&change, f, m.Placements[0], m, true)
	m.Missing = time.Now()
	r.commit(&change)
	return change.Entries
}

// expect compares events with lines of their type and subject.
func (r *rig) expect(entries []db.Entry, want ...string) {
	r.t.Helper()
	var got []string
	for _, e := range entries {
		got = append(got, fmt.Sprint(e.Type, " ", e.Message.Subject))
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("got the events %q, want %q", got, want)
	}
}

func line(kind event.Type, subject string) string { return fmt.Sprint(kind, " ", subject) }

func arrival(subject string) []string {
	return []string{line(event.MessageCreated, subject), line(event.FolderAdded, subject)}
}
