package session

import (
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

// OpenFolder returns the folder to which UIDs and notices now belong, or nil.
func (s *Session) OpenFolder() *mailbox.Folder { return s.open }

// Leave stops counting f as open, if it is. Use it when the UIDs on the server may not be
// those of f's position. No command is sent.
func (s *Session) Leave(f *mailbox.Folder) {
	if s.open == f {
		s.open = nil
	}
}

// AdoptSuccessor makes the successor of a renumbered folder count as the open one.
func (s *Session) AdoptSuccessor(successor *mailbox.Folder) { s.open = successor }

// Examine opens a folder read-only, even if it is open already.
func (s *Session) Examine(f *mailbox.Folder) (client.Status, error) {
	return s.openWith(s.conn.Examine, f)
}

// Select opens a folder to change it.
func (s *Session) Select(f *mailbox.Folder) (client.Status, error) {
	return s.openWith(s.conn.Select, f)
}

// Peek opens a folder without relying on its position, so no folder counts as open afterwards.
func (s *Session) Peek(f *mailbox.Folder) (client.Status, error) {
	status, err := s.Examine(f)
	s.open = nil
	return status, err
}

func (s *Session) openWith(command func(name string) (client.Status, error), f *mailbox.Folder) (client.Status, error) {
	// Notices do not name the open folder, so they must be assigned to it before it changes.
	if err := s.CollectNotices(); err != nil {
		return client.Status{}, err
	}
	s.open = nil
	status, err := command(f.Wire)
	if err == nil {
		s.open = f
		f.Push.NoteOpen(true)
	}
	return status, err
}

// OpenOutsideSync opens a folder to read known messages. If the folder has changed, it
// becomes due, since no notice will tell of that. If it was renumbered, it does not count as open.
func (s *Session) OpenOutsideSync(f *mailbox.Folder) error {
	status, err := s.Examine(f)
	if err != nil {
		return err
	}
	if f.Renumbered(status) {
		s.open = nil
	}
	if s.open == nil || status.UIDNext != f.NextUID || status.Messages != f.Messages || status.ModSeq != f.ModSeq {
		f.MarkDue(mailbox.Stale)
	}
	return nil
}

// Reopen returns to a folder in the middle of its sync, after others were opened. It
// returns ErrInterrupted if the folder has been renumbered meanwhile.
func (s *Session) Reopen(f *mailbox.Folder) error {
	status, err := s.Examine(f)
	f.MarkDue(mailbox.Stale)
	if err == nil && f.Renumbered(status) {
		s.open = nil
		return ErrInterrupted
	}
	return err
}
