package session

import (
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

// renewalDelay is how long after the last change NOTIFY is sent again.
const renewalDelay = time.Second

// renewal says when NOTIFY is to be sent again. A subscription can stop without a sign:
// Dovecot's does when a change makes it rotate the log that the subscription follows. That
// change is itself not told, and is likeliest to follow others. So NOTIFY is renewed after changes.
type renewal struct {
	// due asks for a renewal at the end of this round of work.
	due bool
	// at, unless zero, asks for one in a later round.
	at time.Time
}

// noteChange schedules a renewal for when the changes pause. If they do not, each round renews.
func (r *renewal) noteChange() {
	r.due = r.due || !r.at.IsZero()
	r.at = time.Now().Add(renewalDelay)
}

// CollectNotices turns what the server has pushed into reasons to sync folders.
func (s *Session) CollectNotices() error {
	why := s.wakeup.Take(mailbox.Pushed)
	if why&mailbox.InOpenFolder != 0 {
		s.noteChange()
	}
	for _, change := range s.conn.Changes() {
		s.applyChange(change)
	}
	s.idlers.collect()
	if s.open == nil {
		return nil
	}
	s.open.MarkDue(why & mailbox.InOpenFolder)
	if why&mailbox.Flagged == 0 {
		return nil
	}
	uids, complete, err := s.conn.Reflagged()
	s.open.NoteReflagged(uids)
	if !complete {
		s.open.MarkDue(mailbox.ScanNewestFlags | mailbox.ScanAllFlags)
	}
	return err
}

// applyChange takes in what NOTIFY has said of a folder that is not open.
func (s *Session) applyChange(change client.Change) {
	f := s.box.Find(func(f *mailbox.Folder) bool {
		return !f.Retired() && (f.Wire == change.Wire || f.Name == change.Name || f.Name == change.Wire)
	})
	if f == nil {
		s.Timers.SurveySoon()
		return
	}
	if status := change.Apply(f.Status()); status != f.Status() {
		f.Push.NoteNotice()
		s.noteChange()
		s.box.NoteStatus(f, status, mailbox.Named)
	}
}

func (s *Session) noteChange() {
	if s.conn.Notifying() {
		s.renewal.noteChange()
	}
}
