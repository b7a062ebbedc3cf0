package reconcile

import (
	"errors"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
)

// syncer syncs the folders that are due, and sees to it that pushed mail does not wait long.
type syncer struct {
	session  *session.Session
	push     *session.Push
	box      *mailbox.Mailbox
	settings *settings.Settings

	verifier   *verifier
	departures *departures
	intake     *intake
	flags      flags

	// pushServed is when the folders that push has named last had their turn.
	pushServed time.Time
}

// sync compares a folder with its position, and records how that went. It returns nil for a
// fault of that folder alone.
func (s *syncer) sync(f *mailbox.Folder) error {
	began := time.Now()
	why := f.DueFor()
	position := f.NextUID
	err := s.compare(f)
	if why == mailbox.Rechecked && f.NextUID == position {
		// The status of a folder that was open is asked for again at the end of the round. This
		// one's showed a change that is not there, so that would make an endless loop.
		f.Push.NoteOpen(false)
	}
	if errors.Is(err, errReset) {
		f = s.session.OpenFolder()
		f.TakeReasons()
		err = s.indexWhileOpen(f)
	}
	switch {
	case err != nil:
	case f.UnverifiedBelow != 0:
		// Departures and flags were skipped, so the folder must be tried again.
		s.box.Troubles.NoteFailure(f.Name, false)
	default:
		s.box.NoteSynced(f, began)
	}
	return s.session.RecordResult(f, err)
}

// compare commits first what has left a folder, then what has come, then the flags of the rest.
func (s *syncer) compare(f *mailbox.Folder) error {
	status, err := s.verifier.open(f)
	if err != nil {
		return err
	}
	why := f.TakeReasons()
	held, err := listContents(s.session.Conn(), f, status)
	if err != nil {
		return err
	}
	if s.startedTooLow(f, status, held) {
		return s.verifier.restart(f, status, db.OriginIncluded)
	}
	top := min(f.NextUID, held.end)
	f.UIDs.NoteNewest(held.newest, held.end)
	if len(held.arrivals) > 0 {
		s.push.NoteArrivals(f, why)
	}
	takeLate := func(uids []uint32, windowed bool) error { return s.intake.takeLateArrivals(f, uids, windowed) }
	if err := s.departures.find(f, held, takeLate); err != nil {
		return err
	}
	if len(held.arrivals) < int(held.end-top) {
		s.box.NoteMovement() // Some UIDs have no message, so mail may have passed through.
		f.UIDs.NoteGap(top)
	}
	if err := s.intake.takeArrivals(f, held); err != nil {
		return err
	}
	f.MoveTo(held.end)
	if f.UnverifiedBelow != 0 {
		return nil
	}
	if err := s.flags.find(f, status, top, why); err != nil {
		return err
	}
	return s.intake.retrySetAside(f)
}

// startedTooLow reports whether a folder's first position came from a UIDNEXT that is lower
// than some of its older mail. That mail would otherwise be announced as new.
func (s *syncer) startedTooLow(f *mailbox.Folder, status client.Status, held contents) bool {
	untouched := f.Origin == db.OriginFirstLook && f.IndexedFrom == f.NextUID
	return untouched && held.end > status.UIDNext && held.remaining < f.Messages &&
		status.UIDNext != 0 && status.Messages == s.session.Conn().Exists()
}

// indexWhileOpen begins to index a folder that has just been reset. Some servers renumber a
// folder each time that it is opened, so an unstable one is read to its end now.
func (s *syncer) indexWhileOpen(f *mailbox.Folder) error {
	began := time.Now()
	for !f.Indexed() {
		canWait := f.Unindexed > memory.FirstBatch || f.IsView() || time.Since(began) > session.LongestTurn
		if canWait && !s.box.Troubles.Of(f).Unstable() {
			break
		}
		if err := s.intake.takeOlder(f); err != nil {
			return err
		}
	}
	return nil
}
