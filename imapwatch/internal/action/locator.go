package action

import (
	"cmp"
	"context"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/internal/ingest"
)

// locator chooses, from the index, in which of a message's places an action that follows a delivery is done.
type locator struct {
	ctx   context.Context
	box   *mailbox.Mailbox
	store *db.Store
}

// placeRank orders a message's places. An action is done in the highest.
type placeRank int

const (
	thrownAway placeRank = iota
	inView
	inAllMail
	movedElsewhere
	inTarget
	whereItArrived
)

// locate sets an action's place, or marks it as done if nothing is left to do.
func (l *locator) locate(a *action) error {
	m := a.message
	source := l.box.ByID(a.Begun.Source)
	if m != nil && source != nil && source.Watched() && !ingest.IsPlacedIn(m.Placements, source.Row) {
		a.noteRemoved() // The server did it, and its answer was lost.
	}
	if a.isComplete() {
		a.Done = true
		return nil
	}
	if isGone(m) {
		a.lapse(errGone)
		return nil
	}
	places := m.Placements
	if len(places) == 0 || !areWatched(l.box, places) {
		return errNotLocated // It is on the move, or its folder is being indexed anew.
	}
	if place, ok := placeIn(m, a.Begun.Source); ok {
		a.place = place
		return nil
	}
	if err := l.findArrival(a); err != nil {
		return err
	}
	a.place = slices.MaxFunc(places, func(p, q db.Placement) int { return cmp.Compare(l.rank(a, p), l.rank(a, q)) })
	switch f := l.box.ByID(a.place.Folder); {
	case a.Begun.Source != 0 && f.Name != a.arrivedIn:
		a.noteRemoved() // Its folder has been renumbered since the move began, and no longer has it.
		return l.locate(a)
	case l.rank(a, a.place) == thrownAway:
		return errOwnerDeleted
	case l.box.IsPlainView(f) && a.Tries < patientTries:
		return errNotLocated // Its real folder may not have been synced yet.
	}
	return nil
}

// isGone reports whether a message is deleted, or its folder is no longer watched. A missing one may yet turn up.
func isGone(m *db.Outline) bool {
	return m == nil || !m.Deleted.IsZero() || len(m.Placements) == 0 && m.Missing.IsZero()
}

func areWatched(box *mailbox.Mailbox, places []db.Placement) bool {
	return !slices.ContainsFunc(places, func(p db.Placement) bool {
		f := box.ByID(p.Folder)
		return f == nil || !f.Watched()
	})
}

// placeIn returns where the index has a message in the folder with this ID, if it has.
func placeIn(m *db.Outline, folder int64) (db.Placement, bool) {
	if i := slices.IndexFunc(m.Placements, func(p db.Placement) bool { return p.Folder == folder }); i >= 0 {
		return m.Placements[i], true
	}
	return db.Placement{}, false
}

// findArrival sets arrivedIn, if the choice of a place depends on it.
func (l *locator) findArrival(a *action) (err error) {
	places := a.message.Placements
	if len(places) > 1 || l.box.ByID(places[0].Folder).Role == event.Trash || a.Begun.Source != 0 || l.box.Server.Labels {
		a.arrivedIn, err = l.store.ArrivalFolder(l.ctx, a.OwedAction)
	}
	if archivesByLabel(l.box, a.destination()) {
		a.arrivedIn = mailbox.Inbox.Name // Archiving is done in INBOX, wherever the message came.
	}
	return err
}

func (l *locator) rank(a *action, p db.Placement) placeRank {
	target := targetOf(l.box, a.MoveTo)
	switch f := l.box.ByID(p.Folder); {
	case ingest.HasFlag(p.Flags, deletedFlag), f.Role == event.Trash && f.Name != a.arrivedIn && f != target:
		return thrownAway
	case f.Role == event.All:
		return inAllMail
	case f.IsView():
		return inView
	case f.Name == a.arrivedIn:
		return whereItArrived
	case f == target:
		return inTarget
	}
	return movedElsewhere
}

// indexLacksLabel reports whether an action should wait: its message still has the label
// under which it came, but the index has so far found it only elsewhere.
func (l *locator) indexLacksLabel(a *action) bool {
	arrival := l.box.ByName(a.arrivedIn)
	switch {
	case a.Tries >= triesToFindLabel:
		return false
	case arrival == nil:
		return slices.Contains(a.labels, a.arrivedIn)
	case arrival.State == db.FolderExcluded || arrival.IsView() || !slices.ContainsFunc(a.labels, arrival.Is):
		return false
	}
	arrival.MarkDue(mailbox.Stale)
	return !ingest.IsPlacedIn(a.message.Placements, arrival.Row)
}

// ownerTookLabel reports whether an action's message was found only in All Mail, because it
// has lost the label under which it came.
func (l *locator) ownerTookLabel(a *action) bool {
	arrival := l.box.ByName(a.arrivedIn)
	allMail := l.box.AllMail()
	if arrival == nil || allMail == nil || arrival == allMail {
		return false
	}
	return a.place.Folder == allMail.ID && !slices.ContainsFunc(a.labels, arrival.Is)
}
