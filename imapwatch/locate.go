package imapwatch

import (
	"cmp"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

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

// locate chooses the place of an action's message, or finds that nothing is left to do.
func (c *connection) locate(a *action) error {
	m := a.message
	if m == nil || !m.Deleted.IsZero() || len(m.Placements) == 0 && m.Missing.IsZero() {
		a.Done = true
		return nil
	}
	source := c.box.byID(a.Begun.Source)
	if source != nil && source.watched() && !placedIn(m.Placements, source) {
		a.noteRemoved() // The server did it, and its answer was lost.
	}
	if a.isComplete() {
		a.Done = true
		return nil
	}
	folderOf := func(p db.Placement) *folder { return c.box.byID(p.Folder) }
	places := slices.DeleteFunc(slices.Clone(m.Placements), func(p db.Placement) bool { return folderOf(p) == nil || !folderOf(p).watched() })
	if len(places) == 0 || len(places) < len(m.Placements) {
		return errNotLocated // It is on the move, or its folder is being indexed anew.
	}
	if i := slices.IndexFunc(places, func(p db.Placement) bool { return p.Folder == a.Begun.Source }); i >= 0 {
		a.place = places[i]
		return nil
	}
	if len(places) > 1 || folderOf(places[0]).Role == event.Trash || a.Begun.Source != 0 || c.conn.Can().Labels {
		var err error
		if a.arrivedIn, err = c.opts.Store.ArrivalFolder(c.ctx, a.OwedAction); err != nil {
			return err
		}
	}
	if c.archivesByLabel(a.destination()) {
		a.arrivedIn = inbox.Name
	}
	target := c.moveTarget(a.MoveTo)
	rank := func(p db.Placement) placeRank {
		switch f := folderOf(p); {
		case hasFlag(p.Flags, deletedFlag), f.Role == event.Trash && f.Name != a.arrivedIn && f != target:
			return thrownAway
		case f.Role == event.All:
			return inAllMail
		case f.isView():
			return inView
		case f.Name == a.arrivedIn:
			return whereItArrived
		case f == target:
			return inTarget
		}
		return movedElsewhere
	}
	a.place = slices.MaxFunc(places, func(p, q db.Placement) int { return cmp.Compare(rank(p), rank(q)) })
	switch f := folderOf(a.place); {
	case a.Begun.Source != 0 && f.Name != a.arrivedIn:
		a.noteRemoved() // Its folder has been renumbered since, and no longer has it.
		return c.locate(a)
	case rank(a.place) == thrownAway:
		return errOwnerDeleted
	case c.showsOnly(f) && a.Tries < patientTries:
		return errNotLocated // Its own folder may be yet to show it.
	}
	return nil
}

// named returns the folder that a name or role stands for, or nil.
func (b *mailbox) named(name string) *folder {
	if f := b.byName(name); f != nil || name == "" {
		return f
	}
	if i := slices.IndexFunc(b.folders, func(f *folder) bool { return f.current() && f.Is(name) }); i >= 0 {
		return b.folders[i]
	}
	return nil
}

// indexLacksLabel reports whether an action should wait, because its message still has the
// label under which it came, and the index has so far found it only elsewhere.
func (c *connection) indexLacksLabel(a *action) bool {
	const triesToFindIt = 8 // They take two minutes.
	arrival := c.box.byName(a.arrivedIn)
	switch {
	case a.Tries >= triesToFindIt:
		return false
	case arrival == nil:
		return slices.Contains(a.labels, a.arrivedIn)
	case arrival.State == db.FolderExcluded || arrival.isView() || !slices.ContainsFunc(a.labels, arrival.Is):
		return false
	}
	arrival.pending |= stale
	return !placedIn(a.message.Placements, arrival)
}

// ownerTookLabel reports whether an action's message was found only in All Mail, because
// it has lost the label under which it came.
func (c *connection) ownerTookLabel(a *action) bool {
	arrival, allMail := c.box.byName(a.arrivedIn), c.allMail()
	if arrival == nil || allMail == nil || arrival == allMail {
		return false
	}
	return a.place.Folder == allMail.ID && !slices.ContainsFunc(a.labels, arrival.Is)
}
