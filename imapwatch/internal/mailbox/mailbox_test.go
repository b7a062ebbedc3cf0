package mailbox_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
)

const pollInterval = 30 * time.Second

// unchanged is the status that agrees with the position which load gives.
var unchanged = client.Status{UIDValidity: 7, UIDNext: 11, Messages: 10}

// load returns a mailbox with an INBOX of ten indexed messages.
func load() (*mailbox.Mailbox, *mailbox.Folder) {
	account := &settings.Settings{Login: "ann::example.org", PollInterval: pollInterval, MaxConnections: 1}
	box := mailbox.New(account, mailbox.NewTroubles(pollInterval, time.Hour))
	box.Server.Profile = new(profile.Profile)
	inbox := &db.Folder{ID: 1, Folder: event.Folder{Name: "INBOX", Role: event.Inbox}, State: db.FolderWatched, UIDValidity: 7, NextUID: 11, Messages: 10}
	box.Load(db.Mailbox{Login: account.Login, Folders: []*db.Folder{inbox}})
	return box, box.ByName("INBOX")
}

func TestAStatusMakesAFolderDueOnlyIfItIsNews(t *testing.T) {
	box, inbox := load()
	box.NoteStatus(inbox, unchanged, mailbox.Polled)
	if box.IsDue(inbox) {
		t.Error("a status that agrees with the position made the folder due")
	}
	replaced := unchanged
	replaced.UIDNext++
	box.NoteStatus(inbox, replaced, mailbox.Polled)
	if !box.IsDue(inbox) || !inbox.LostMail() || inbox.TakeReasons() != mailbox.Polled {
		t.Error("one more UID with the same count did not make the folder due for a departure")
	}
	box.NoteStatus(inbox, replaced, mailbox.Polled)
	if box.IsDue(inbox) {
		t.Error("the same status made the folder due again")
	}
}

func TestCountsProveArrivalsOnlyAfterTheLastMessageWasSeen(t *testing.T) {
	_, inbox := load()
	twoMore := client.Status{UIDValidity: 7, UIDNext: 13, Messages: 12}
	if inbox.OnlyGained(twoMore) {
		t.Error("the counts were believed before any message was seen")
	}
	inbox.UIDs.NoteNewest(10, 11)
	if !inbox.OnlyGained(twoMore) {
		t.Error("two more UIDs and two more messages were not believed")
	}
	twoMore.Messages--
	if inbox.OnlyGained(twoMore) {
		t.Error("two more UIDs and one more message were believed")
	}
}

func TestAFolderThatFailsIsTriedAgainWithinThePollInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		box, inbox := load()
		for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 30, 30} {
			box.Troubles.NoteFailure(inbox.Name, false)
			if got := time.Until(box.NextSync(inbox)); got != seconds*time.Second {
				t.Fatalf("the next sync is in %v, want %v", got, seconds*time.Second)
			}
		}
		box.NoteSynced(inbox, time.Now())
		if !box.NextSync(inbox).IsZero() {
			t.Error("a retry is still scheduled after a success")
		}
	})
}

func TestASuspendedFolderKeepsItsReasonsUntilItMayBeOpened(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		box, inbox := load()
		box.Troubles.NoteFailure(inbox.Name, true)
		box.Troubles.NoteFailure(inbox.Name, true)
		inbox.MarkDue(mailbox.Arrived)
		if box.IsDue(inbox) || !box.Troubles.SuspendedNames()[inbox.Name] {
			t.Fatal("two lost connections did not suspend the folder")
		}
		time.Sleep(time.Until(box.NextSync(inbox)))
		if !box.IsDue(inbox) || inbox.DueFor() != mailbox.Arrived {
			t.Error("the folder is not due for its new mail after the suspension")
		}
	})
}

func TestDeletionsCannotBeProvedWhileMailMayBeHidden(t *testing.T) {
	if box, _ := load(); !box.CanProveDeletions() {
		t.Error("deletions cannot be proved in a healthy mailbox")
	}
	for name, hide := range map[string]func(*mailbox.Mailbox, *mailbox.Folder){
		"the folder will not open": func(_ *mailbox.Mailbox, f *mailbox.Folder) { f.SetFault(errors.New("NO")) },
		"older mail is unindexed":  func(_ *mailbox.Mailbox, f *mailbox.Folder) { f.NoteIndexed(client.Page{UIDs: []uint32{5}, Before: 4}) },
		"a message is set aside":   func(_ *mailbox.Mailbox, f *mailbox.Folder) { f.SetAside.Add([]db.Unread{{UID: 3}}) },
		"the UIDs are unverified":  func(_ *mailbox.Mailbox, f *mailbox.Folder) { f.LeaveUnverified(11) },
		"LIST fails":               func(b *mailbox.Mailbox, _ *mailbox.Folder) { b.Troubles.NoteListFailure(errors.New("NO"), false) },
	} {
		box, inbox := load()
		hide(box, inbox)
		if box.CanProveDeletions() {
			t.Errorf("deletions can be proved although %s", name)
		}
	}
}

func TestThePositionsOfAnotherLoginCountAsRenumbered(t *testing.T) {
	box, inbox := load()
	var change db.Change
	if box.ClaimLogin(&change) || inbox.Renumbered(unchanged) {
		t.Fatal("the same login was taken for a new one")
	}
	box.Login = "bob::example.org"
	if !box.ClaimLogin(&change) || !inbox.Renumbered(unchanged) || len(change.Folders) != 1 {
		t.Error("a position survived a change of the login")
	}
}

func TestTheWaitsForAMessageAddUpToTheLimit(t *testing.T) {
	var (
		u     db.Unread
		waits []float64
	)
	now := time.Now()
	for u.Waited < 3*time.Minute {
		u = mailbox.Postponed(u, errors.New("NO"), 3*time.Minute, now)
		waits = append(waits, u.Due.Sub(now).Seconds())
	}
	if want := []float64{1, 2, 4, 8, 16, 32, 60, 57}; !slices.Equal(waits, want) {
		t.Errorf("the waits are %v seconds, want %v", waits, want)
	}
}

func TestAFolderStaysSilentUntilANoticeComes(t *testing.T) {
	var push mailbox.PushRecord
	for miss := 1; miss <= 1000; miss++ {
		if became := push.NoteMiss(); became != (miss == 2) || push.Silent() != (miss >= 2) {
			t.Fatalf("after %d misses: became silent %v, is silent %v", miss, became, push.Silent())
		}
	}
	push.NoteNotice()
	if push.Silent() {
		t.Error("it is still silent after a notice")
	}
}
