package imapwatch

import (
	"cmp"
	"errors"
	"slices"

	"github.com/imaphook/imaphook/db"
)

// identityDoubt is why it cannot be told yet which message a candidate is. The message
// itself may be whole.
type identityDoubt string

func (d identityDoubt) Error() string { return string(d) }

func isIdentityDoubt(err error) bool { return errors.As(err, new(identityDoubt)) }

var (
	errSourceUnreadable error = identityDoubt("it may have been moved here from a folder that cannot be read")
	errSourceUnindexed  error = identityDoubt("it may have been moved here from a folder that is being indexed anew")
)

// whereabouts are where an indexed message is, seen from the folder that a
// candidate has entered. The later ones make it likelier to be that candidate.
type whereabouts int

const (
	inThisFolder whereabouts = iota
	outOfSight               // It was deleted, or its folder is no longer watched.
	inOtherFolder
	onTheMove  // It has just left its folder, or that was renumbered.
	renumbered // It was in this folder under its former UIDs.
)

// comparison is how an indexed message that a candidate may be compares with it.
type comparison struct {
	indexed *db.Outline
	relation
	whereabouts
	sameSize, sameReceived bool
	// sameBody is set once the bodies have been compared, and are equal.
	sameBody bool
	// unique is set if a Message-ID is part of what they share.
	unique bool
	// inView is set if the candidate's folder only shows the mail of others.
	inView bool
	// inRetired is set if the indexed message was in a folder that has been renumbered or deleted.
	inRetired bool
}

// possible reports whether the two can be one message, as far as their descriptions tell.
// A size tells apart two messages that are both there, unless their bodies are equal.
// Servers revise it, so it proves nothing once the indexed one has left.
func (c comparison) possible() bool {
	if c.relation == changedID && !c.inRetired && (c.whereabouts != onTheMove || !c.sameReceived) {
		return false // Only a server that was rebuilt changes an id.
	}
	switch c.whereabouts {
	case inThisFolder:
		return c.inView // which shows a message once for each of its folders
	case outOfSight:
		// A copy keeps its received time. The same bytes delivered again do not.
		return c.sameReceived || c.relation == equalID && c.indexed.Deleted.IsZero()
	case inOtherFolder:
		return c.sameSize || c.inView || c.sameBody
	}
	return c.sameSize || c.sameReceived || c.unique || c.sameBody
}

// rank orders the possible matches, the likeliest highest.
func (c comparison) rank() int {
	const forReceived, forSize, forID = 8, 16, 32
	rank := int(c.whereabouts)
	if c.sameReceived {
		rank += forReceived
	}
	if c.sameSize && c.whereabouts > outOfSight {
		rank += forSize
	}
	if c.relation == equalID {
		rank += forID
	}
	return rank
}

// recognise replaces each candidate that is already in the index, from this
// folder's past or another folder, with the indexed message. The others are
// told apart from any identical ones.
func (c *connection) recognise(b batch, found []*candidate) error {
	c.startingPoint().setOrigins(b, found)
	found = slices.DeleteFunc(slices.Clone(found), (*candidate).waits)
	alike, err := c.lookUp(b.folder, found)
	if err != nil {
		return err
	}
	if b.assumed && slices.ContainsFunc(alike, mayHaveReturned) {
		b.folder.lastSeen = 0 // The next look lists the UIDs.
		b.folder.pending |= stale
		return errInterrupted
	}
	if sources := c.possibleSources(b, found, alike); len(sources) > 0 {
		// Whether it is a copy, a move or another message, only they can tell.
		for _, source := range sources {
			if err := c.visitForDepartures(source); err != nil {
				return err
			}
		}
		if err := c.reopen(b.folder); err != nil {
			return err
		}
		if alike, err = c.lookUp(b.folder, found); err != nil {
			return err
		}
	}
	if err := c.ruleOutByBodies(b, found, alike); err != nil {
		return err
	}
	return c.assign(b, found, alike)
}

// mayHaveReturned reports whether a candidate would be one of these indexed messages, if
// that turned out to have left the candidate's folder.
func mayHaveReturned(alike []comparison) bool {
	return slices.ContainsFunc(alike, func(other comparison) bool {
		return other.whereabouts == inThisFolder && !other.inView && other.sameReceived
	})
}

func (c *connection) whereaboutsOf(f *folder, m *db.Outline) whereabouts {
	switch {
	case c.formerPlacement(f, m.Placements) >= 0:
		return renumbered
	case placedIn(m.Placements, f):
		return inThisFolder
	case c.box.holdsItself(m.Placements):
		return inOtherFolder
	case len(m.Placements) > 0 || !m.Missing.IsZero() && m.Deleted.IsZero():
		return onTheMove
	}
	return outOfSight
}

// formerPlacement returns the index of a message's place in f before f was renumbered,
// or -1.
func (c *connection) formerPlacement(f *folder, places []db.Placement) int {
	return slices.IndexFunc(places, func(p db.Placement) bool {
		former := c.box.byID(p.Folder)
		return former != nil && !former.current() && former.Name == f.Name
	})
}

// possibleSources returns the folders that candidates may have just left, though
// the index still has them there.
func (c *connection) possibleSources(b batch, found []*candidate, alike [][]comparison) (sources []*folder) {
	if c.conn.Can().Labels || c.showsOnly(b.folder) || c.troubles.of(b.folder).unstable() || c.conn.Err() != nil {
		return nil
	}
	start := c.startingPoint()
	for i, m := range found {
		if slices.ContainsFunc(alike[i], func(other comparison) bool {
			return other.whereabouts >= onTheMove && other.sameSize && other.sameReceived && other.possible()
		}) {
			continue
		}
		for _, other := range alike[i] {
			// A new id will rest on its still being there, which numbers alone do not show.
			mayGetNewID := !other.possible() || !other.sameReceived && other.relation != equalID && start.mayCauseEvents(m)
			if other.whereabouts != inOtherFolder || !mayGetNewID && m.origin != live {
				continue
			}
			for _, p := range other.indexed.Placements {
				f := c.box.byID(p.Folder)
				if f == nil || !f.watched() || f.isView() || c.troubles.of(f).paused() {
					continue
				}
				if mayGetNewID {
					f.doubt(p.UID)
				}
				if !slices.Contains(sources, f) {
					sources = append(sources, f)
				}
			}
		}
	}
	return sources
}

// assign makes each candidate the best of its indexed messages that no other has a
// better claim to, or else gives it the next number among its twins.
func (c *connection) assign(b batch, found []*candidate, alike [][]comparison) error {
	for i, m := range found {
		if slices.ContainsFunc(alike[i], c.mayHaveSurvived) {
			m.fault = cmp.Or(m.fault, errSourceUnindexed)
		}
		if m.waits() {
			alike[i] = nil
		}
	}
	chosen := choose(alike)
	var known []*db.Outline
	for i, m := range found {
		if chosen[i] != nil {
			known = append(known, chosen[i])
			c.reading.add(storedGrowth * chosen[i].Stored)
		} else if slices.ContainsFunc(alike[i], func(other comparison) bool { return c.inDoubt(b.folder, other.indexed) }) {
			m.fault = cmp.Or(m.fault, errSourceUnreadable)
		}
	}
	if !c.reading.fits() {
		return errTooHeavy
	}
	messages, err := c.wholeMessages(known)
	if err != nil {
		return err
	}
	nextTwin := map[int64]int{}
	shown := map[int64][]*candidate{} // in a view, by fingerprint
	for i, m := range found {
		fingerprint := m.fingerprint()
		again := slices.IndexFunc(shown[fingerprint], func(other *candidate) bool { return compareHashes(m.bodyHash, other.bodyHash) != different })
		switch {
		case m.waits():
			continue
		case chosen[i] != nil && messages[chosen[i].Key] != nil:
			m.become(messages[chosen[i].Key], chosen[i])
		case again >= 0:
			m.Message, m.known = shown[fingerprint][again].Message, true
		default:
			m.Twin = max(m.Twin, nextTwin[fingerprint])
			nextTwin[fingerprint] = m.Twin + 1
		}
		if c.showsOnly(b.folder) {
			shown[fingerprint] = append(shown[fingerprint], m)
		}
	}
	return nil
}

// become makes a candidate an indexed message. If the server has changed that one's id or
// header, the index learns the new one. Otherwise the next connection would take the
// folder for reset again, and the next move would make the message new.
func (m *candidate) become(known *db.Message, indexed *db.Outline) {
	if !m.hasIDOf(indexed) && !m.hasHeaderOf(indexed) {
		known.Alias, known.HeaderHash = m.fingerprint(), 0
		known.GmailMessageID, known.GmailThreadID = m.GmailMessageID, m.GmailThreadID
	}
	if m.serverID == cmp.Or(known.Alias, known.Fingerprint) {
		known.HeaderHash = cmp.Or(m.headerHash(), known.HeaderHash)
	}
	m.Message, m.known = known, true
}

// choose returns for each candidate its best match, or nil. No two get the same, and
// the likeliest pairs are made first.
func choose(alike [][]comparison) []*db.Outline {
	type pair struct {
		candidate, rank int
		indexed         *db.Outline
	}
	var pairs []pair
	for i, others := range alike {
		for _, other := range others {
			if other.possible() {
				pairs = append(pairs, pair{i, other.rank(), other.indexed})
			}
		}
	}
	slices.SortStableFunc(pairs, func(a, b pair) int { return cmp.Compare(b.rank, a.rank) })
	chosen, taken := make([]*db.Outline, len(alike)), map[*db.Outline]bool{}
	for _, p := range pairs {
		if chosen[p.candidate] == nil && !taken[p.indexed] {
			chosen[p.candidate], taken[p.indexed] = p.indexed, true
		}
	}
	return chosen
}

// inDoubt reports whether m may have left its place without that being known.
func (c *connection) inDoubt(here *folder, m *db.Outline) bool {
	return slices.ContainsFunc(m.Placements, func(p db.Placement) bool {
		f := c.box.byID(p.Folder)
		return f != nil && f.watched() && (f.UnverifiedBelow != 0 || f != here && (f.fault != nil || c.troubles.of(f).paused()))
	})
}

// mayHaveSurvived reports whether a match rests only on the indexed message having left
// another folder, when that has been renumbered and may turn out to hold it still.
func (c *connection) mayHaveSurvived(other comparison) bool {
	if other.whereabouts != onTheMove || !other.possible() || other.sameReceived || other.sameBody || other.inView || other.relation == equalID {
		return false
	}
	return slices.ContainsFunc(other.indexed.Placements, func(p db.Placement) bool {
		former := c.box.byID(p.Folder)
		if former == nil || former.current() {
			return false
		}
		successor := c.box.byName(former.Name)
		return successor != nil && successor.watched() && !successor.indexed() && !successor.isView()
	})
}
