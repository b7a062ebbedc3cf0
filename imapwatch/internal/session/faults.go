package session

import (
	"errors"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

var (
	// ErrUnreadable is wrapped by a fault of one folder that is not a refusal.
	ErrUnreadable = errors.New("the folder cannot be read")
	// ErrInterrupted ends a sync that has to begin again. It is not a fault.
	ErrInterrupted = errors.New("the sync of the folder has to begin again")
)

// RecordResult records how work on a folder ended. It returns nil if err concerns only that
// folder, which is then tried again later. Any other error must end the session.
func (s *Session) RecordResult(f *mailbox.Folder, err error) error {
	switch {
	case err == nil:
		if f.Fault() != nil {
			s.log.Info("a folder can be read again", "folder", f.Name)
		}
		f.SetFault(nil)
		return nil
	case errors.Is(err, ErrInterrupted):
		f.MarkDue(mailbox.Stale)
		return nil
	case client.IsRefusal(err) || errors.Is(err, ErrUnreadable):
		if f.Fault() == nil {
			s.box.NoteMovement() // It may have been renamed since it was listed.
			s.log.Warn("cannot read a folder", "folder", f.Name, "error", err)
		}
		f.SetFault(err)
		f.TakeReasons() // The backoff that NoteFailure sets makes it due again.
		s.box.Troubles.NoteFailure(f.Name, false)
		return nil
	case s.HungUp(err) && !errors.As(err, new(attributed)):
		s.box.Troubles.NoteFailure(f.Name, true)
		return Attributed(err)
	}
	return err
}

// HungUp is client.HungUp for the main connection.
func (s *Session) HungUp(err error) bool { return client.HungUp(s.ctx, s.conn, err) }

// Attributed marks a lost connection whose cause has been recorded, so that RecordResult
// does not hold it against a folder as well.
func Attributed(err error) error { return attributed{err} }

type attributed struct{ error }

func (e attributed) Unwrap() error { return e.error }

// askStatus fills in the status of some folders.
func (s *Session) askStatus(folders []client.Folder) error {
	return s.attributeStatusError(s.conn.Count(folders))
}

// attributeStatusError records which folder, or else which command, ended the connection.
func (s *Session) attributeStatusError(err error) error {
	lost, ok := errors.AsType[*client.Disconnect](err)
	switch {
	case !ok || s.ctx.Err() != nil || client.Wait(err) > 0:
		return err
	case lost.Folder != "":
		s.quirks.statusOneByOne = true
		s.box.Troubles.NoteFailure(lost.Folder, true)
	default:
		s.quirks.noteListStatusFailure()
	}
	return Attributed(err)
}
