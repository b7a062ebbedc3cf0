package imapwatch

import (
	"cmp"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

const (
	// clockSkew is how far a server's clock may be behind ours without new mail
	// being taken for old while the index is built.
	clockSkew = 2 * time.Minute
	// wrongClock is that where unknown mail is seldom old: in a folder that was
	// made, or made anew, later.
	wrongClock = 24 * time.Hour
)

// sighting is all that is known of a message's appearance in a folder.
type sighting struct {
	origin db.FolderOrigin
	// role is that of the folder that holds it. shown is false if another folder
	// answers for it.
	role  event.Role
	shown bool
	// known: it is in the index; settled: it can no longer be new; survivor: it
	// was in this folder before a reset; twin: an identical one is indexed.
	known, settled, survivor, twin bool
	// afterReset is set while the folder is indexed anew because it was renumbered.
	afterReset bool
	received   time.Time
}

// verdict is what a sighting means.
type verdict struct {
	// entered: it came into the folder, rather than into view.
	entered bool
	// created: it is new mail.
	created bool
	// settles: if it is not new mail now, it never will be.
	settles bool
}

// startingPoint divides an account's older mail from its new.
type startingPoint struct {
	from StartFrom
	// added is the starting point itself, and listed the end of the first look at the
	// folders, or zero if that has not ended.
	added, listed, now time.Time
	// unindexed is set while older mail is being indexed, and reindexing while only
	// that of reset folders is.
	unindexed, reindexing bool
}

func (c *connection) startingPoint() startingPoint {
	return startingPoint{c.account.StartFrom, c.box.started, c.box.listed, time.Now(),
		c.indexing(db.OriginFirstLook) || c.indexing(db.OriginIncluded), c.indexing(db.OriginReset)}
}

// precedesFirstLook reports whether mail that was received at a time came between the
// starting point and the first look. A later time is the work of a wrong clock.
func (p startingPoint) precedesFirstLook(received time.Time) bool {
	return received.Truncate(time.Second).After(p.added) && !received.After(cmp.Or(p.listed, p.now))
}

// setOrigins gives candidates the origin of their batch, but treats mail that only a
// late first look found as the arrival that it is.
func (p startingPoint) setOrigins(b batch, found []*candidate) {
	for _, m := range found {
		m.origin = b.origin
		if b.origin == db.OriginFirstLook && m.dated && p.precedesFirstLook(m.received) {
			m.origin = live
		}
	}
}

// mayCauseEvents reports whether it matters to anyone which message a candidate is.
func (p startingPoint) mayCauseEvents(m *candidate) bool {
	older := m.origin == db.OriginFirstLook || m.origin == db.OriginIncluded
	return !older || p.isRecent(sighting{origin: m.origin, received: m.received})
}

func (c *connection) sighting(b batch, m *candidate) sighting {
	s := sighting{
		origin: m.origin, known: m.known, settled: m.Settled, twin: m.Twin > 0 && !m.idReused, received: m.received,
		survivor: m.known && (c.formerPlacement(b.folder, m.Placements) >= 0 || placedIn(m.Placements, b.folder)),
	}
	s.afterReset = s.origin == db.OriginIncluded &&
		slices.ContainsFunc(c.box.folders, func(f *folder) bool { return !f.current() && f.Name == b.folder.Name })
	// Mail restored from Trash is not new, though the reset of Trash hides its leaving.
	s.settled = s.settled || slices.ContainsFunc(m.Placements, func(p db.Placement) bool {
		f := c.box.byID(p.Folder)
		return f != nil && !f.current() && f.Role == event.Trash
	})
	s.role, s.shown = c.roleOf(b.folder, m)
	if s.origin == live && c.showsOnly(b.folder) {
		s.origin = db.OriginCreated // Flagging shows an old message that no watched folder holds.
	}
	return s
}

// judge decides what is new. Where the evidence is unclear, it announces.
func (p startingPoint) judge(s sighting) (v verdict) {
	if s.survivor {
		return v
	}
	recent, early, announces := p.isRecent(s), p.isEarly(s), s.shown && s.role.Announces()
	switch s.origin {
	case live, db.OriginCreated:
		v.entered = true
	case db.OriginReset:
		v.entered = s.known || recent
	case db.OriginIncluded:
		v.entered = recent && (!s.known || s.afterReset)
	}
	if s.known {
		v.created = announces && !s.settled && (v.entered || recent) && !early
	} else {
		v.created = announces && recent
	}
	v.entered = (v.entered || v.created) && (s.known || !early)
	v.settles = announces || s.role == event.Trash && !recent
	return v
}

// isRecent reports whether a message that is not in the index would be new.
func (p startingPoint) isRecent(s sighting) bool {
	start := p.time()
	switch {
	case p.from.All:
		return true
	case p.isEarly(s), s.origin == db.OriginFirstLook && p.from.Offset >= 0:
		return false
	case p.added.Sub(p.now) > clockSkew && p.now.Sub(s.received).Abs() < wrongClock:
		// The clock has been set back past the starting point, which so proves nothing.
		return true
	case s.origin == live && (s.twin || !p.unindexed && !p.reindexing):
		return true
	case s.origin == live && p.unindexed:
		// It may be older mail that was moved before it was indexed.
		return !s.received.Before(start.Add(-clockSkew))
	case s.origin == live, s.origin == db.OriginCreated, s.origin == db.OriginReset && !p.unindexed:
		return s.received.After(start.Add(-wrongClock))
	}
	return !s.received.Before(start)
}

// isEarly reports whether a message came before a start_from that was put off.
func (p startingPoint) isEarly(s sighting) bool {
	return p.from.Offset > 0 && s.received.Before(p.time())
}

// time is in whole seconds, as received times are.
func (p startingPoint) time() time.Time { return p.added.Add(p.from.Offset).Truncate(time.Second) }
