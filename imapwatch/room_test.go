package imapwatch_test

import (
	"bytes"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/testbed"
)

const anyCopy = 50 << 20

// withoutRoom returns a rig on a full store, which copies the mail that wanted accepts. It is not yet started.
func withoutRoom(t *testing.T, wanted func(m *event.Message, unknown event.Parts) bool) (*testbed.Mailbox, *rig, *testbed.Link) {
	box, r, link := throughLink(t, shared.Dovecot(t))
	hook, err := r.store.RegisterWebhook(t.Context(), "raw")
	if err != nil {
		t.Fatal(err)
	}
	r.routes = []db.Route{{Webhook: hook.Number, MaxCopy: anyCopy}}
	r.needs.MaxCopy = func(e *event.Event, unknown event.Parts) int64 {
		if wanted(e.Message, unknown) {
			return anyCopy
		}
		return 0
	}
	r.store.Room().SetLimit(1)
	return box, r, link
}

func isInvoice(m *event.Message, _ event.Parts) bool { return m.Subject == "invoice" }

func withFile(subject string, size int) []byte {
	return testbed.Mail{Subject: subject, Files: []testbed.File{{Name: "a.pdf", Content: bytes.Repeat([]byte("x"), size)}}}.Bytes()
}

func (r *rig) untilAwaitingRoom(messages int64) {
	r.t.Helper()
	r.until("mail to wait for room", func(s imapwatch.Status) bool { return s.AwaitingRoom.Messages == messages })
}

func (r *rig) wantWholeCopy(events []event.Event, raw []byte) {
	r.t.Helper()
	created := only(r.t, events, event.MessageCreated)
	stored, err := r.store.CopyOf(r.t.Context(), r.stored(created))
	if err != nil || stored.Size() != int64(len(raw)) || created.Message.Truncated {
		r.t.Errorf("the copy has %d of %d bytes, %v, and truncated is %v", stored.Size(), len(raw), err, created.Message.Truncated)
	}
}

func downloadsBegun(link *testbed.Link) int { return strings.Count(link.Sent(), "BODY.PEEK[]<0.") }

func TestMailWaitsForRoomWhileOtherMailFlows(t *testing.T) {
	t.Parallel()
	box, r, link := withoutRoom(t, isInvoice)
	r.account.UnreadableAfter = 1
	r.start()
	invoice := withFile("invoice", 300<<10)
	box.Add("INBOX", invoice)
	plain := box.Add("INBOX", mail("plain"))
	r.expect(arrival("INBOX", "plain")...)
	r.untilAwaitingRoom(1)
	equal(t, "the room that it needs", r.watcher.Status().AwaitingRoom.Largest, int64(len(invoice)))
	equal(t, "the folder's warning", r.folder("INBOX").Warning, "")

	r.start()
	r.untilAwaitingRoom(1)
	box.Remove("INBOX", plain)
	r.expect("folder_removed plain INBOX", "deleted plain")
	equal(t, "the downloads without room", downloadsBegun(link), 0)

	r.store.Room().SetLimit(0)
	r.wantWholeCopy(r.expect(arrival("INBOX", "invoice")...), invoice)
	r.untilAwaitingRoom(0)
	equal(t, "the downloads", downloadsBegun(link), 1)
}

func TestAPeriodicAccountDoesNotWaitForItsPeriodWhenRoomReturns(t *testing.T) {
	t.Parallel()
	box, r, _ := withoutRoom(t, isInvoice)
	r.account.PollInterval = time.Hour
	r.needs.Period = time.Hour
	r.start()
	box.Add("INBOX", mail("invoice"))
	r.watcher.Sync()
	r.untilAwaitingRoom(1)
	r.store.Room().SetLimit(0)
	r.expect(arrival("INBOX", "invoice")...)
}

func TestMailThatWaitsForRoomFollowsTheMailboxAndTheWebhooks(t *testing.T) {
	t.Parallel()
	box, r, _ := withoutRoom(t, isInvoice)
	box.Create("Archive")
	r.start()
	moved := box.Add("INBOX", mail("invoice"))
	deleted := box.Add("INBOX", mail("invoice"))
	r.untilAwaitingRoom(2)
	box.Remove("INBOX", deleted)
	box.Move("INBOX", moved, "Archive")
	r.expect()
	r.untilAwaitingRoom(1)
	r.watcher.SetNeeds(imapwatch.Needs{})
	r.expect(arrival("Archive", "invoice")...)
}

func TestMailIsReadWithoutRoomIfOnlyItsTextCanTellThatItNeedsACopy(t *testing.T) {
	t.Parallel()
	box, r, link := withoutRoom(t, func(m *event.Message, unknown event.Parts) bool {
		return unknown&event.TextPart != 0 || m.Content != nil && strings.Contains(m.Content.Text, "invoice")
	})
	r.needs.Content = true
	r.start()
	invoice := withFile("invoice", 300<<10)
	box.Add("INBOX", invoice)
	box.Add("INBOX", withFile("holiday", 300<<10))
	r.expect(arrival("INBOX", "holiday")...)
	r.untilAwaitingRoom(1)
	equal(t, "the downloads without room", downloadsBegun(link), 0)
	r.store.Room().SetLimit(0)
	r.wantWholeCopy(r.expect(arrival("INBOX", "invoice")...), invoice)
}

func TestACopyThatOutgrowsItsStatedSizeStopsAtTheLimit(t *testing.T) {
	t.Parallel()
	box, r, link := withoutRoom(t, isInvoice)
	statedSize := regexp.MustCompile(`RFC822.SIZE \d+`)
	link.Rewrite(func(data []byte) []byte { return statedSize.ReplaceAll(data, []byte("RFC822.SIZE 200000")) })
	r.store.Room().SetLimit(2 << 20)
	r.start()
	invoice := withFile("invoice", 3<<20)
	box.Add("INBOX", invoice)
	r.untilAwaitingRoom(1)
	r.expect()
	equal(t, "the room that it needs", r.watcher.Status().AwaitingRoom.Largest, int64(len(invoice)))
	r.store.Room().SetLimit(8 << 20)
	r.wantWholeCopy(r.expect(arrival("INBOX", "invoice")...), invoice)
	equal(t, "the downloads", downloadsBegun(link), 2)
}
