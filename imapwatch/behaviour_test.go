package imapwatch_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed"
)

var moreServers = flag.String("servers", "cyrus,courier,gluon", "the test bed's servers, beside the usual three, on which TestBehaviour runs")

// serverFaults says why a server cannot do what a part of the suite asks of it.
var serverFaults = map[string]string{
	"mailutils/moves and copies":   "a folder that is emptied and filled again gets a new UIDVALIDITY",
	"mailutils/actions":            "it has neither MOVE nor UIDPLUS",
	"mailutils/model":              "a folder that is emptied and filled again gets a new UIDVALIDITY",
	"pymap/moves and copies":       "COPY stores an empty message",
	"pymap/deletion":               "COPY stores an empty message",
	"pymap/model":                  "COPY stores an empty message",
	"pymap/junk, trash and drafts": "a message that is moved back to a folder is listed there twice",
}

type behaviour func(t *testing.T, box *testbed.Mailbox, r *rig)

// TestBehaviour runs one suite on every server, and on both engines.
func TestBehaviour(t *testing.T) {
	suite := []struct {
		name string
		test behaviour
	}{
		{"new mail", newMail}, {"downtime", downtime}, {"moves and copies", movesAndCopies},
		{"deletion", deletion}, {"junk, trash and drafts", junkTrashAndDrafts}, {"twins", twins},
		{"flags", flagChanges}, {"folders", folderChanges}, {"exclusion", exclusion},
		{"threads", threads}, {"reports", reports}, {"history", history}, {"content", content},
		{"model", model}, {"actions", actions}, {"same header", sameHeader}, {"parts", parts},
		{"requests", requests},
	}
	run := func(t *testing.T, s *testbed.Server, location func(*testing.T) string) {
		for _, b := range suite {
			t.Run(b.name, func(t *testing.T) {
				if fault := serverFaults[s.Name+"/"+b.name]; fault != "" {
					t.Skip(fault)
				}
				t.Parallel()
				box := s.NewMailbox(t)
				r := newRig(t, location(t), s.Port, box.User, box.Password)
				r.prefix = s.Prefix
				b.test(t, box, r)
			})
		}
	}
	shared.EachServer(t, func(t *testing.T, s *testbed.Server) { run(t, s, sqliteFile) })
	for name := range strings.SplitSeq(*moreServers, ",") {
		t.Run(name, func(t *testing.T) { run(t, shared.Server(t, name), sqliteFile) })
	}
	t.Run("dovecot with only IDLE", func(t *testing.T) { run(t, testbed.Dovecot(t, testbed.WithCapability(idleOnly)), sqliteFile) })
	t.Run("dovecot without push", func(t *testing.T) { run(t, testbed.Dovecot(t, testbed.WithCapability(noPush)), sqliteFile) })
	t.Run("dovecot and postgres", func(t *testing.T) {
		run(t, shared.Dovecot(t), func(t *testing.T) string { return shared.Postgres(t).NewDatabase(t) })
	})
}

func newMail(t *testing.T, box *testbed.Mailbox, r *rig) {
	box.Add("INBOX", mail("before"))
	r.start()
	r.expect()

	box.Deliver(testbed.Mail{
		Subject: "Grüße", From: "Accounts <accounts@example.org>", MessageID: "<one@example.org>",
		Files: []testbed.File{{Name: "März.pdf", Content: bytes.Repeat([]byte("x"), 6000)}},
	}.Bytes())
	m := only(t, r.expect(arrival("INBOX", "Grüße")...), event.MessageCreated).Message
	equal(t, "from", m.From[0], event.Address{Email: "accounts@example.org", Name: "Accounts"})
	equal(t, "Message-ID", m.EmailMessageID, "<one@example.org>")
	equal(t, "file", m.Files[0].Name, "März.pdf")
	if size := m.Files[0].Size; size < 5880 || size > 6120 {
		t.Errorf("a file of 6000 bytes has size %d", size)
	}
	equal(t, "length of the ids", len(m.ID+m.ThreadID+m.Files[0].ID), 3*24)
	equal(t, "flags on the server", len(box.Flags("INBOX", box.UIDs("INBOX")[1])), 0)

	box.Add("INBOX", mail("read elsewhere"), testbed.Flagged(`\Seen`))
	box.Add("INBOX", mail("backdated"), yesterday)
	r.expect(arrival("INBOX", "read elsewhere", "backdated")...)

	box.Add("Sent", mail("sent"))
	equal(t, "outgoing", r.expect(arrival("Sent", "sent")...)[0].Message.Outgoing, true)
}

func downtime(_ *testing.T, box *testbed.Mailbox, r *rig) {
	old := box.Add("INBOX", mail("old"))
	r.start()
	r.stop()
	box.Add("INBOX", mail("one"))
	box.Remove("INBOX", box.Add("INBOX", mail("came and went")))
	box.Add("INBOX", mail("two"))
	box.Move("INBOX", old, "Trash")
	r.start()
	r.expect(append(arrival("INBOX", "one", "two"), "folder_removed old INBOX", "folder_added old Trash")...)
	r.start()
	r.expect()
}

func movesAndCopies(t *testing.T, box *testbed.Mailbox, r *rig) {
	box.Create("Done", "Kept")
	old := box.Add("INBOX", mail("old"), yesterday)
	r.start()
	fresh := box.Add("INBOX", mail("fresh"))
	id := r.expect(arrival("INBOX", "fresh")...)[0].Message.ID

	fresh = box.Move("INBOX", fresh, "Done")
	for _, e := range r.expect("folder_removed fresh INBOX", "folder_added fresh Done") {
		equal(t, "id after a move", e.Message.ID, id)
	}
	box.Copy("Done", fresh, "Kept")
	copied := r.expect("folder_added fresh Kept")[0]
	equal(t, "folders", fmt.Sprint(folderNames(copied.Message)), "[Done Kept]")
	equal(t, "arrival", copied.Arrival, false)

	r.stop()
	box.Move("INBOX", old, "Done")
	box.Move("Done", fresh, "INBOX")
	r.start()
	for _, e := range r.expect("folder_removed old INBOX", "folder_added old Done", "folder_removed fresh Done", "folder_added fresh INBOX") {
		if e.Type == event.FolderAdded && e.Message.Subject == "fresh" {
			equal(t, "folders after crossing moves", fmt.Sprint(folderNames(e.Message)), "[INBOX Kept]")
		}
	}
}

func deletion(t *testing.T, box *testbed.Mailbox, r *rig) {
	raw := testbed.Mail{Subject: "twice", From: "billing@example.org"}.Bytes()
	uid := box.Add("INBOX", raw, yesterday)
	copied := box.Copy("INBOX", uid, "Trash")
	r.start()
	r.stop()
	box.Remove("INBOX", uid)
	r.start()
	r.expect("folder_removed twice INBOX")

	r.stop()
	box.Remove("Trash", copied)
	r.start()
	gone := only(t, r.expect("folder_removed twice Trash", "deleted twice"), event.MessageDeleted).Message
	equal(t, "last known sender", gone.From[0].Email, "billing@example.org")
	equal(t, "last known folders", fmt.Sprint(folderNames(gone)), "[Trash]")

	box.Add("INBOX", raw)
	if again := r.expect(arrival("INBOX", "twice")...)[0].Message; again.ID == gone.ID {
		t.Error("the same bytes, delivered again, have the deleted message's id")
	}
}

func junkTrashAndDrafts(_ *testing.T, box *testbed.Mailbox, r *rig) {
	oldJunk, oldTrash := box.Add("Junk", mail("old junk"), yesterday), box.Add("Trash", mail("old trash"), yesterday)
	r.start()
	junk, trash, draft := box.Add("Junk", mail("junk")), box.Add("Trash", mail("trash")), box.Add("Drafts", mail("draft"))
	r.expect("folder_added junk Junk", "folder_added trash Trash", "folder_added draft Drafts")

	r.stop()
	rescued := box.Move("Junk", junk, "INBOX")
	box.Move("Junk", oldJunk, "INBOX")
	box.Move("Trash", trash, "INBOX")
	box.Move("Trash", oldTrash, "INBOX")
	box.Move("Drafts", draft, "Sent")
	r.start()
	r.expect(slices.Concat(arrival("INBOX", "junk", "old junk"), arrival("Sent", "draft"), []string{
		"folder_removed junk Junk", "folder_removed old junk Junk", "folder_removed draft Drafts",
		"folder_removed trash Trash", "folder_added trash INBOX", "folder_removed old trash Trash", "folder_added old trash INBOX",
	})...)

	rescued = box.Move("INBOX", rescued, "Junk")
	r.expect("folder_removed junk INBOX", "folder_added junk Junk")
	box.Move("Junk", rescued, "INBOX")
	r.expect("folder_removed junk Junk", "folder_added junk INBOX")
}

func twins(t *testing.T, box *testbed.Mailbox, r *rig) {
	box.Create("Done")
	r.start()
	raw := testbed.Mail{Subject: "same", MessageID: "<same@example.org>"}.Bytes()
	box.Add("INBOX", raw)
	first := r.expect(arrival("INBOX", "same")...)[0].Message.ID
	uid := box.Add("INBOX", raw)
	second := r.expect(arrival("INBOX", "same")...)[0].Message.ID
	if first == second {
		t.Error("identical messages in one folder share an id")
	}
	r.stop()
	box.Move("INBOX", uid, "Done")
	r.start()
	for _, e := range r.expect("folder_removed same INBOX", "folder_added same Done") {
		equal(t, "id of the twin that moved", e.Message.ID, second)
	}

	box.Add("Sent", testbed.Mail{Subject: "to myself", MessageID: "<same@example.org>"}.Bytes())
	r.expect(arrival("Sent", "to myself")...)
}

func flagChanges(t *testing.T, box *testbed.Mailbox, r *rig) {
	box.Create("Work")
	inbox, work := box.Add("INBOX", mail("a")), box.Add("Work", mail("b"))
	r.needs.Flags = true
	r.start()
	box.AddFlags("INBOX", inbox, `\Seen`)
	equal(t, "flags", fmt.Sprint(r.expect("updated a")[0].Message.Flags), `[\Seen]`)
	box.AddFlags("Work", work, `\Flagged`)
	equal(t, "flags", fmt.Sprint(r.expect("updated b")[0].Message.Flags), `[\Flagged]`)
	r.stop()
	box.SetFlags("INBOX", inbox, `\Seen`, `\Answered`)
	r.start()
	r.expect("updated a")
}

func folderChanges(t *testing.T, box *testbed.Mailbox, r *rig) {
	box.Create("Work")
	survivor, casualty := mail("survivor"), mail("casualty")
	box.Add("Work", survivor, yesterday)
	box.Add("Work", casualty, yesterday)
	r.start()

	r.stop()
	box.Create("Fresh")
	box.Add("Fresh", mail("filed"))
	r.start()
	r.expect(append(arrival("Fresh", "filed"), "folder.created Fresh")...)

	r.stop()
	validity, renamed := box.UIDValidity("Fresh"), []string{"folder.deleted Fresh", "folder.created Stale"}
	box.Rename("Fresh", "Stale")
	if box.UIDValidity("Stale") != validity { // as on Courier: it looks like a move
		renamed = append(renamed, "folder_removed filed Fresh", "folder_added filed Stale")
	}
	r.start()
	r.expect(renamed...)

	r.stop()
	before := box.UIDValidity("Work")
	testbed.Until(t, "a new UIDVALIDITY, which some servers take from the clock", func() bool {
		box.Delete("Work")
		box.Create("Work")
		return box.UIDValidity("Work") != before
	})
	box.Add("Work", mail("newcomer"))
	box.Add("Work", survivor, yesterday)
	r.start()
	r.expect(append(arrival("Work", "newcomer"), "folder.reset Work", "folder_removed casualty Work", "deleted casualty")...)

	r.stop()
	box.Delete("Stale")
	r.start()
	r.expect("folder.deleted Stale", "folder_removed filed Stale", "deleted filed")

	r.account.IMAP.Host = "localhost"
	r.start()
	r.expect("folder.reset INBOX", "folder.reset Sent", "folder.reset Drafts", "folder.reset Junk", "folder.reset Trash", "folder.reset Work")
}

func exclusion(t *testing.T, box *testbed.Mailbox, r *rig) {
	box.Create("Lists", "Work")
	box.Add("Lists", mail("old"), yesterday)
	r.account.ExcludeFolders = []string{"li*", `\Sent`}
	r.start()
	box.Add("Lists", mail("unwatched"))
	box.Add("Sent", mail("sent"))
	box.Add("Work", mail("work"))
	r.expect(arrival("Work", "work")...)
	equal(t, "method", r.folder("Lists").Method, imapwatch.Excluded)

	r.account.ExcludeFolders = []string{"Work", `\Sent`}
	r.start()
	r.expect(arrival("Lists", "unwatched")...)
	r.account.ExcludeFolders = []string{`\Sent`}
	r.start()
	r.expect()
}

func threads(t *testing.T, box *testbed.Mailbox, r *rig) {
	reply := func(subject, parent string) []byte {
		return testbed.Mail{Subject: subject, MessageID: "<" + subject + "@example.org>", InReplyTo: "<" + parent + "@example.org>"}.Bytes()
	}
	// INBOX is indexed first, so the last reply is met before the one it answers.
	box.Add("Trash", testbed.Mail{Subject: "root", MessageID: "<root@example.org>"}.Bytes())
	box.Add("Sent", reply("first", "root"))
	box.Add("INBOX", reply("second", "first"))
	r.start()
	thread, err := r.store.ThreadOf(t.Context(), r.row, "<root@example.org>")
	if err != nil {
		t.Fatal(err)
	}
	box.Add("INBOX", reply("third", "second"))
	box.Add("INBOX", reply("stranger", "unknown"))
	replied := only(t, r.expect(append(arrival("INBOX", "third", "stranger"), "thread.replied third")...), event.ThreadReplied)
	equal(t, "thread", replied.Message.ThreadID, thread)
	parent, err := r.store.Message(t.Context(), replied.RepliedTo)
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "parent", parent.Subject, "second")
}

func reports(t *testing.T, box *testbed.Mailbox, r *rig) {
	r.start()
	original := testbed.Mail{Subject: "offer", MessageID: "<offer@example.org>"}
	box.Add("Sent", original.Bytes())
	id := r.expect(arrival("Sent", "offer")...)[0].Message.ID
	box.Add("INBOX", testbed.DeliveryReport(original, "late@example.net", "4.4.1"))
	box.Add("INBOX", testbed.DeliveryReport(original, "nobody@example.net", "5.1.1"))
	box.Add("INBOX", testbed.ReadReceipt(original, "reader@example.net"))
	testbed.Until(t, "three arrivals and two reports", func() bool { return len(r.events) >= 8 })
	r.settle()
	events := r.drain()
	equal(t, "events", len(events), 8)
	bounce, receipt := only(t, events, event.MessageBounced).Report, only(t, events, event.MessageRead).Report
	equal(t, "bounce", [3]string{bounce.OriginalID, bounce.Recipient, bounce.Status}, [3]string{id, "nobody@example.net", "5.1.1"})
	equal(t, "receipt", [2]string{receipt.OriginalID, receipt.Recipient}, [2]string{id, "reader@example.net"})
}

func history(t *testing.T, box *testbed.Mailbox, r *rig) {
	const day = 24 * time.Hour
	box.Add("INBOX", mail("last year"), testbed.Received(time.Now().Add(-365*day)))
	box.Add("INBOX", mail("last week"), testbed.Received(time.Now().Add(-7*day)))
	box.Add("Junk", mail("junk"), yesterday)
	r.account.StartFrom.Offset = -30 * day
	r.start()
	equal(t, "history", r.expect(arrival("INBOX", "last week")...)[0].History, true)

	r.account.StartFrom.Offset = 30 * day
	r.start()
	early := box.Add("INBOX", mail("too early"))
	r.expect()
	box.Move("INBOX", early, "Trash")
	r.expect("folder_removed too early INBOX", "folder_added too early Trash")
	r.account.StartFrom.Offset = time.Nanosecond
	r.start()
	box.Add("INBOX", mail("in time"))
	equal(t, "history", r.expect(arrival("INBOX", "in time")...)[0].History, false)
}

func content(t *testing.T, box *testbed.Mailbox, r *rig) {
	box.Create("Done")
	r.needs = imapwatch.Needs{Bodies: true, AllHeaders: true}
	r.start()
	large := bytes.Repeat([]byte("0123456789"), 120_000)
	uid := box.Add("INBOX", testbed.Mail{
		Subject: "full", Text: "Süße Grüße", HTML: "<p>Hi</p>", Headers: map[string]string{"X-Order": "17"},
		Files: []testbed.File{{Name: "large.bin", Content: large}},
	}.Bytes())
	got := r.expect(arrival("INBOX", "full")...)[0].Message
	if len(got.Bodies) != 2 || strings.TrimSpace(got.Bodies[0].Content) != "Süße Grüße" || got.Bodies[1].Type != "text/html" {
		t.Errorf("bodies = %+v", got.Bodies)
	}
	equal(t, "has the header", slices.Contains(got.Headers, event.Header{Name: "X-Order", Value: "17"}), true)

	m, err := r.store.Message(t.Context(), got.ID)
	if err != nil {
		t.Fatal(err)
	}
	download := func() {
		t.Helper()
		file, err := r.watcher.OpenFile(t.Context(), m, m.Files[0])
		if err != nil {
			t.Fatal(err)
		}
		defer file.Close()
		if data, err := io.ReadAll(file); err != nil || !bytes.Equal(data, large) {
			t.Errorf("downloaded %d of %d bytes: %v", len(data), len(large), err)
		}
	}
	download()
	uid = box.Move("INBOX", uid, "Done")
	r.expect("folder_removed full INBOX", "folder_added full Done")
	download() // from where m no longer is
	r.stop()
	download()

	box.Remove("Done", uid)
	r.start()
	r.expect("folder_removed full Done", "deleted full")
	if m, err = r.store.Message(t.Context(), got.ID); err != nil {
		t.Fatal(err)
	}
	if _, err := r.watcher.Bodies(t.Context(), m); !errors.Is(err, imapwatch.ErrGone) {
		t.Errorf("a deleted message's text: %v, want ErrGone", err)
	}
}
