package reconcile

import (
	"cmp"
	"slices"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
)

// syncDue syncs each folder that is due, the most urgent first.
func (s *syncer) syncDue() error {
	var due []*mailbox.Folder
	for _, f := range s.box.Folders() {
		if s.box.IsDue(f) {
			due = append(due, f)
		}
	}
	if len(due) == 0 || len(due) == 1 && s.canWaitForReturn(due[0]) {
		return nil
	}
	slices.SortStableFunc(due, func(a, b *mailbox.Folder) int { return cmp.Compare(urgency(b), urgency(a)) })
	// A move's events read best if its departure comes before its arrival. The first folder
	// needs no extra pass, since its own sync begins with its departures.
	for _, f := range due[1:] {
		if f.LostMail() && f.Watched() {
			if err := s.departures.syncOnly(f); err != nil {
				return err
			}
		}
	}
	for _, f := range due {
		if err := s.SyncPushedIfOverdue(); err != nil {
			return err
		}
		if s.box.IsDue(f) {
			if err := s.sync(f); err != nil {
				return err
			}
		}
	}
	return nil
}

// urgency puts views last, so that their messages are already known from their real folders.
func urgency(f *mailbox.Folder) int {
	switch {
	case f.IsView():
		return -1
	case f.LostMail():
		return 2
	case f.Role == event.Inbox:
		return 1
	}
	return 0
}

// canWaitForReturn reports whether f is the home folder, is due only for a routine poll, and
// is about to be left to verify another folder. returnHome will then sync it anyway.
func (s *syncer) canWaitForReturn(f *mailbox.Folder) bool {
	if f != s.session.OpenFolder() || f.DueFor() != mailbox.Polled || s.box.StatusDiffers(f) || !s.settings.Pushing() || f != s.box.Home() {
		return false
	}
	next := s.box.NextInBackground()
	return next != nil && next != f && next.Indexed()
}

func (s *syncer) notePushServed() { s.pushServed = time.Now() }

// SyncPushed interrupts other work to sync the folders that push has named. It then returns
// to the home folder, whose notices stop while another is open.
func (s *syncer) SyncPushed() error {
	defer s.notePushServed()
	if err := s.session.CollectNotices(); err != nil {
		return err
	}
	for _, f := range slices.Clone(s.box.Folders()) {
		if f.DueFor()&mailbox.Pushed != 0 && s.box.IsDue(f) {
			if err := s.sync(f); err != nil {
				return err
			}
		}
	}
	return s.returnHome()
}

// SyncPushedIfOverdue is SyncPushed, if pushed mail may have waited long enough.
func (s *syncer) SyncPushedIfOverdue() error {
	if !s.settings.Pushing() || time.Since(s.pushServed) < session.LongestTurn {
		return nil
	}
	if home := s.box.Home(); home != nil {
		home.MarkDue(mailbox.Arrived) // Some servers tell of new mail only during IDLE.
	}
	return s.SyncPushed()
}

// returnHome opens and syncs the folder in which the connection waits for mail, unless that is open.
func (s *syncer) returnHome() error {
	if home := s.box.Home(); home != nil && home != s.session.OpenFolder() && s.settings.Pushing() {
		return s.sync(home)
	}
	return nil
}
