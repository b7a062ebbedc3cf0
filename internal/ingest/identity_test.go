package ingest_test

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
)

func TestAMovedMessageKeepsItsID(t *testing.T) {
	r := newRig(t)
	inbox, done := r.folder("INBOX", event.Inbox), r.folder("Done", "")
	first := r.take(inbox, ingest.Live, letter("invoice"))
	r.expect(first, arrival("invoice")...)
	r.expect(r.leave(inbox, first[0].Of.Key), line(event.FolderRemoved, "invoice"))

	moved := r.take(done, ingest.Live, letter("invoice"))
	r.expect(moved, line(event.FolderAdded, "invoice"))
	if moved[0].Message.ID != first[0].Message.ID || len(r.checked) > 0 {
		t.Errorf("the id went from %s to %s, after checking %v", first[0].Message.ID, moved[0].Message.ID, r.checked)
	}
}

func TestTheFolderThatAMessageMayHaveLeftIsCheckedFirst(t *testing.T) {
	r := newRig(t)
	inbox, done, kept := r.folder("INBOX", event.Inbox), r.folder("Done", ""), r.folder("Kept", "")
	r.take(inbox, ingest.Live, letter("invoice"), letter("order"))

	r.expect(r.take(done, ingest.Live, letter("invoice")), line(event.FolderAdded, "invoice"))
	if want := []ingest.Source{{FolderID: inbox.ID}}; !slices.Equal(r.checked, want) {
		t.Errorf("for a copy, asked to check %v, want %v", r.checked, want)
	}

	later := letter("order")
	later.received = later.received.Add(time.Minute)
	r.take(kept, ingest.Live, later)
	if want := []ingest.Source{{FolderID: inbox.ID, SuspectUID: 2}}; !slices.Equal(r.checked, want) {
		t.Errorf("for mail with another received time, asked to check %v, want %v", r.checked, want)
	}
}

func TestAnotherBodyUnderTheSameHeaderIsNewMail(t *testing.T) {
	r := newRig(t)
	inbox, done := r.folder("INBOX", event.Inbox), r.folder("Done", "")
	first := r.take(done, ingest.Live, letter("alarm"))
	other := letter("alarm")
	other.body = "Howdy"

	second := r.take(inbox, ingest.Live, other)
	r.expect(second, arrival("alarm")...)
	if second[0].Message.ID == first[0].Message.ID {
		t.Error("two messages have one id")
	}
}

func TestIdenticalMessagesInOneFolderAreEachAnnounced(t *testing.T) {
	r := newRig(t)
	entries := r.take(r.folder("INBOX", event.Inbox), ingest.Live, letter("ping"), letter("ping"))
	r.expect(entries, slices.Concat(arrival("ping"), arrival("ping"))...)
	if entries[0].Message.ID == entries[2].Message.ID {
		t.Error("two messages have one id")
	}
}

func TestAServersIDThatIsGivenOutAgainHidesNoMail(t *testing.T) {
	r := newRig(t)
	inbox := r.folder("INBOX", event.Inbox)
	before, after := letter("before"), letter("after")
	before.emailID, after.emailID = "M1", "M1"
	r.leave(inbox, r.take(inbox, ingest.Live, before)[0].Of.Key)
	r.expect(r.take(inbox, ingest.Live, after), arrival("after")...)
}

func TestMailThatSurvivesARenumberingHasNoEvents(t *testing.T) {
	r := newRig(t)
	old := r.folder("INBOX", event.Inbox)
	key := r.take(old, ingest.Live, letter("kept"))[0].Of.Key
	old.State = db.FolderRetired
	r.commit(&db.Change{Folders: []*db.Folder{old}})
	inbox := r.folder("INBOX", event.Inbox)

	r.expect(r.take(inbox, db.OriginReset, letter("fresh"), letter("kept")), arrival("fresh")...)
	if places := r.message(key).Placements; len(places) != 1 || places[0].Folder != inbox.ID || places[0].UID != 2 {
		t.Errorf("the survivor is at %v", places)
	}
}

func TestMailThatMayComeFromAnUnreadableFolderIsPostponed(t *testing.T) {
	r := newRig(t)
	broken, inbox := r.folder("Broken", ""), r.folder("INBOX", event.Inbox)
	r.take(broken, ingest.Live, letter("invoice"))
	r.box.Folders[0].Failing = true
	later := letter("invoice")
	later.received = later.received.Add(time.Minute)

	r.expect(r.take(inbox, ingest.Live, later))
	if m := r.last[0]; !m.Postponed() || !errors.Is(m.Fault, ingest.ErrSourceUnreadable) {
		t.Errorf("its fault is %v", m.Fault)
	}
}

func TestCompareWithTheIndexedMessage(t *testing.T) {
	r := newRig(t)
	indexed := letter("invoice")
	indexed.emailID = "M1"
	key := r.take(r.folder("INBOX", event.Inbox), ingest.Live, indexed)[0].Of.Key
	outlines, err := r.store.Outlines(t.Context(), []int64{key})
	must(t, err)

	rebuilt, reused := indexed, letter("order")
	rebuilt.emailID, reused.emailID = "M2", "M1"
	for name, c := range map[string]struct {
		seen *ingest.Observation
		want ingest.Sameness
	}{
		"the same":                  {indexed.observe(1), ingest.Same},
		"another id":                {rebuilt.observe(1), ingest.Different},
		"its id on other mail":      {reused.observe(1), ingest.Different},
		"its id and received time":  {&ingest.Observation{EmailID: "M1", Received: indexed.received}, ingest.Same},
		"its id and nothing else":   {&ingest.Observation{EmailID: "M1"}, ingest.Unclear},
		"an answer without content": {&ingest.Observation{}, ingest.Unclear},
	} {
		if got := ingest.Compare(r.box.Account, outlines[0], c.seen); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
