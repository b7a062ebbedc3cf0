package imapwatch_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

func TestChangeToOldMailCostsLittleInALargeFolder(t *testing.T) {
	t.Parallel()
	box, r, link := throughLink(t, testbed.Dovecot(t, testbed.WithCapability(idleOnly), testbed.WithPackedMail()))
	box.Fill("INBOX", 8000, func(i int) []byte { return mail(fmt.Sprint("old ", i)) }, yesterday)
	r.account.PollInterval, r.needs.Flags = time.Hour, true
	r.start()
	var received atomic.Int64
	link.Rewrite(func(data []byte) []byte { received.Add(int64(len(data))); return data })
	for events, change := range map[int]func(){
		1: func() { box.AddFlags("INBOX", 3000, `\Flagged`) },
		2: func() { box.Remove("INBOX", 1234) },
	} {
		awaitIdle(t, link)
		received.Store(0)
		change()
		testbed.Until(t, "the events", func() bool { return len(r.events) == events })
		// The folder's UIDs alone are 200 kB.
		told := lines(r.drain())
		if received.Load() > 30_000 {
			t.Errorf("%q took %d bytes", told, received.Load())
		}
	}
}

func TestMailThatNotifyNamesListsNoFolder(t *testing.T) {
	virtually(t, provider.Notifying(), func(t *testing.T, s *provider.Server, r *virtualRig) {
		s.Create("Work")
		r.start()
		equal(t, "lists", len(r.commands("LIST", func() {
			m := s.Add("Work", mail("filed"))
			r.within(time.Second, arrival("Work", "filed")...)
			s.Move(m, "Work", "Trash")
			r.within(10*time.Second, "folder_removed filed Work", "folder_added filed Trash")
		})), 0)
	})
}

func TestQuietPollOpensTheHomeFolderOnce(t *testing.T) {
	virtually(t, provider.Notifying(), func(t *testing.T, s *provider.Server, r *virtualRig) {
		r.start()
		time.Sleep(2 * r.account.Keepalive)
		mark := len(s.Commands())
		time.Sleep(10 * r.account.Keepalive)
		synctest.Wait()
		sent := strings.Join(s.Commands()[mark:], "\n")
		polls, inbox := strings.Count(sent, "NOTIFY SET"), strings.Count(sent, `EXAMINE "INBOX"`)
		if audits := strings.Count(sent, "EXAMINE") - inbox; polls < 10 || inbox != polls || audits < polls/2 {
			t.Errorf("%d polls opened INBOX %d times, and other folders %d times", polls, inbox, audits)
		}
	})
}

func TestAccountWideModSeqOpensNoQuietLabel(t *testing.T) {
	virtually(t, provider.Gmail(), func(t *testing.T, s *provider.Server, r *virtualRig) {
		var last *provider.Message
		for i := range 20 {
			s.Create(fmt.Sprint("Label ", i))
			last = s.Add(fmt.Sprint("Label ", i), mail("old"))
		}
		r.account.Keepalive = time.Hour
		r.start()
		equal(t, "labels opened", len(r.commands(`EXAMINE "Label`, func() {
			m := s.Add("INBOX", mail("new"))
			s.SetFlags(last, `\Flagged`)
			r.within(time.Minute, append(arrival("INBOX", "new"), "updated old")...)
			s.Erase(m)
			r.within(time.Minute, "folder_removed new INBOX", "deleted new")
		})), 0)
	})
}

func TestManyIdenticalMessagesKeepTheirIDsThroughAMove(t *testing.T) {
	virtually(t, provider.Plain(), func(t *testing.T, s *provider.Server, r *virtualRig) {
		r.start()
		raw := mail("same")
		var (
			twins  []*provider.Message
			wanted []string
		)
		for range 1500 {
			twins, wanted = append(twins, s.Add("INBOX", raw)), append(wanted, arrival("INBOX", "same")...)
		}
		created := r.expect(wanted...)
		s.Move(twins[3], "INBOX", "Trash")
		for _, e := range r.expect("folder_removed same INBOX", "folder_added same Trash") {
			equal(t, "id", e.Message.ID, created[2*3].Message.ID)
		}
	})
}

func TestWideMailIsHeldWithinTheBudget(t *testing.T) {
	virtually(t, provider.Plain(), func(t *testing.T, s *provider.Server, r *virtualRig) {
		r.budget = budget.New(4 << 20)
		r.start()
		others, err := r.budget.Memory.For(budget.Owner{Account: "another"}).Acquire(t.Context(), 100<<20)
		if err != nil {
			t.Fatal(err)
		}
		s.Add("INBOX", mail("ordinary"))
		r.within(time.Second, arrival("INBOX", "ordinary")...)
		var wide []*provider.Message
		for range 3 {
			wide = append(wide, s.Add("INBOX", []byte("Subject: wide\r\nTo: "+strings.Repeat("a@b.c,", 50_000)+"\r\n\r\nText\r\n")))
		}
		r.within(time.Minute)
		others.Release()
		r.within(time.Second, arrival("INBOX", "wide", "wide", "wide")...)
		s.Erase(wide[0])
		r.expect("folder_removed wide INBOX", "deleted wide")
		equal(t, "held in the end", r.budget.Memory.Held(), 0)
	})
}
