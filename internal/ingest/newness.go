package ingest

import (
	"cmp"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Live is the origin of mail that arrives while its folder is watched.
const Live db.FolderOrigin = ""

const (
	// clockSkew is how far a server's clock may be behind ours, while older mail is being
	// indexed, without new mail being taken for old.
	clockSkew = 2 * time.Minute
	// wrongClock is the same allowance for a folder that was created or renumbered later,
	// where unknown mail is seldom old.
	wrongClock = 24 * time.Hour
)

// StartingPoint divides an account's older mail from its new mail.
type StartingPoint struct {
	// Added is when the account was added. Listed is when its folders were first listed,
	// or zero if they have not been.
	Added, Listed, Now time.Time
	// All and Offset are the account's start_from.
	All    bool
	Offset time.Duration
	// Indexing is set while older mail is being indexed for the first time, and Reindexing
	// while that of a renumbered folder is.
	Indexing, Reindexing bool
}

// Decision is what a candidate's appearance in a folder means.
type Decision struct {
	// Entered is set if its arrival in the folder is an event. That is so for all new mail,
	// and for other mail that was moved or copied there.
	Entered bool
	// Created is set if it is new mail.
	Created bool
	// settles is set if it can never be new mail after this.
	settles bool
}

// appearance is all that a Decision rests on.
type appearance struct {
	origin   db.FolderOrigin
	received time.Time
	// role is that of the folder that really holds the message. eligible is false if that
	// folder is excluded, or announces the message itself.
	role     event.Role
	eligible bool
	// known is set if the message is in the index, and settled if it can no longer be new.
	known, settled bool
	// survivor is set if it was in this folder before the folder was renumbered.
	survivor bool
	// twin is set if another message with the same fingerprint is indexed.
	twin bool
	// afterReset is set while the folder is indexed again because it was renumbered.
	afterReset bool
}

// ArrivedBeforeFirstLogin reports whether mail that was received at that time came after the
// account was added, but before its folders were first listed. A later time than that is
// the work of a wrong clock.
func (p StartingPoint) ArrivedBeforeFirstLogin(received time.Time) bool {
	return received.Truncate(time.Second).After(p.Added) && !received.After(cmp.Or(p.Listed, p.Now))
}

// SetOrigin tells candidates how they came into sight, before FindMatches. Mail that came
// before a late first login counts as Live, although it is found among the older mail.
func (p StartingPoint) SetOrigin(candidates []*Candidate, origin db.FolderOrigin) {
	for _, m := range candidates {
		m.origin = origin
		if origin == db.OriginFirstLook && m.dated && p.ArrivedBeforeFirstLogin(m.received) {
			m.origin = Live
		}
	}
}

// mayCauseEvents reports whether any event can depend on which message a candidate is.
func (p StartingPoint) mayCauseEvents(m *Candidate) bool {
	older := m.origin == db.OriginFirstLook || m.origin == db.OriginIncluded
	return !older || p.isRecent(appearance{origin: m.origin, received: m.received})
}

// Decide sets the Decision of candidates from the folder here, once they are identified.
func (b *Mailbox) Decide(here *db.Folder, candidates []*Candidate) {
	for _, m := range candidates {
		m.Decision = b.Start.decide(b.appearanceOf(here, m))
	}
}

func (b *Mailbox) appearanceOf(here *db.Folder, m *Candidate) appearance {
	a := appearance{
		origin:   m.origin,
		received: m.received,
		known:    m.Known,
		survivor: m.Known && (b.formerPlace(here, m.Placements) >= 0 || IsPlacedIn(m.Placements, here)),
		twin:     m.Twin > 0 && !m.idReused,
	}
	a.afterReset = a.origin == db.OriginIncluded && b.anyFolder(func(f *Folder) bool { return f.retired() && f.Row.Name == here.Name })
	// Mail that is restored from Trash is not new, even if a reset of Trash hid its departure.
	a.settled = m.Settled || b.anyPlace(m.Placements, func(f *Folder) bool { return f.retired() && f.Row.Role == event.Trash })
	a.role, a.eligible = b.roleOf(here, m)
	if a.origin == Live && b.isPlainView(here) {
		// Flagging an old message in a folder that is not watched makes it appear in a view.
		a.origin = db.OriginCreated
	}
	return a
}

// decide finds what is new. Where the evidence is unclear, it announces.
func (p StartingPoint) decide(a appearance) (d Decision) {
	if a.survivor {
		return d
	}
	recent := p.isRecent(a)
	early := p.isEarly(a)
	announces := a.eligible && a.role.Announces()
	switch a.origin {
	case Live, db.OriginCreated:
		d.Entered = true
	case db.OriginReset:
		d.Entered = a.known || recent
	case db.OriginIncluded:
		d.Entered = recent && (!a.known || a.afterReset)
	}
	if a.known {
		d.Created = announces && !a.settled && (d.Entered || recent) && !early
	} else {
		d.Created = announces && recent
	}
	d.Entered = (d.Entered || d.Created) && (a.known || !early)
	d.settles = announces || a.role == event.Trash && !recent
	return d
}

// isRecent reports whether a message would be new mail if it were not in the index.
func (p StartingPoint) isRecent(a appearance) bool {
	start := p.start()
	switch {
	case p.All:
		return true
	case p.isEarly(a), a.origin == db.OriginFirstLook && p.Offset >= 0:
		return false
	case p.Added.Sub(p.Now) > clockSkew && p.Now.Sub(a.received).Abs() < wrongClock:
		// Our clock has been set back to before the starting point, which therefore proves nothing.
		return true
	case a.origin == Live && (a.twin || !p.Indexing && !p.Reindexing):
		return true
	case a.origin == Live && p.Indexing:
		// It may be older mail that was moved here before it was indexed.
		return !a.received.Before(start.Add(-clockSkew))
	case a.origin == Live, a.origin == db.OriginCreated, a.origin == db.OriginReset && !p.Indexing:
		return a.received.After(start.Add(-wrongClock))
	}
	return !a.received.Before(start)
}

// isEarly reports whether a message came before a start_from that lies after Added.
func (p StartingPoint) isEarly(a appearance) bool {
	return p.Offset > 0 && a.received.Before(p.start())
}

// start returns the time from which mail is new, in whole seconds as received times are.
func (p StartingPoint) start() time.Time { return p.Added.Add(p.Offset).Truncate(time.Second) }
