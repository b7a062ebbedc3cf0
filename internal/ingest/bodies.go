package ingest

import (
	"cmp"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
)

// An equal header does not prove that two messages are one. Where a mistake would hide new
// mail, their bodies are compared: by the hash in the index, or else by reading the indexed
// message where it still is.

const (
	// mostCompared is how many indexed messages are read for one candidate.
	mostCompared = 8
	// longestBodyWait is how long a candidate waits for bodies that the server does not give.
	// After that, a match that needs equal bodies is dropped, and the candidate is another message.
	longestBodyWait = 3 * time.Second
	// freshMail is the age up to which a copy is compared although nothing speaks against it.
	// Two messages with one header can be received in the same second.
	freshMail = 24 * time.Hour
)

// PlanComparisons decides which matches need their bodies compared, and drops those that a
// certain match makes needless. It returns the candidates whose FetchedHash the caller must try to set.
func (ms *Matches) PlanComparisons() (toHash []*Candidate) {
	timesShown := map[int64]int{}
	if ms.box.isPlainView(ms.here) {
		for _, c := range ms.of {
			timesShown[c.candidate.id.fingerprint()]++
		}
	}
	for i := range ms.of {
		c := &ms.of[i]
		m := c.candidate
		shownTwice := timesShown[m.id.fingerprint()] > 1
		if len(c.matches) == 0 && !shownTwice || !m.Described || !ms.box.Start.mayCauseEvents(m) {
			continue
		}
		needsNoBody := func(other match) bool { return !ms.worthComparing(m, other) }
		isCertain := func(other match) bool { return other.possible() && other.convincing() && needsNoBody(other) }
		if slices.ContainsFunc(c.matches, isCertain) {
			c.matches = slices.DeleteFunc(c.matches, match.needsEqualBodies)
		} else {
			c.doubtful = slices.DeleteFunc(slices.Clone(c.matches), needsNoBody)
		}
		if len(c.doubtful) > 0 || shownTwice {
			toHash = append(toHash, m)
		}
	}
	return toHash
}

// worthComparing reports whether the bodies should and can be compared.
func (ms *Matches) worthComparing(m *Candidate, other match) bool {
	other.sameBody = true
	switch {
	case !other.possible():
		return false
	case other.relation == equalID:
		return !other.convincing() && other.indexed.BodyHash != 0
	case other.convincing():
		return other.location == inOtherFolder && !other.inView && !m.Attempt.Retry && time.Since(other.indexed.Received) < freshMail
	}
	_, readable := ms.box.readablePlace(other.indexed)
	return other.indexed.BodyHash != 0 || readable || other.needsEqualBodies()
}

// readablePlace returns a place from which an indexed message can be read. It prefers a
// real folder to a view.
func (b *Mailbox) readablePlace(m *db.Outline) (place db.Placement, found bool) {
	for _, p := range m.Placements {
		f := b.byID(p.Folder)
		usable := f.watched() && !f.Failing && !f.Paused && !f.Unstable
		if usable && (!found || !IsView(f.Row.Role)) {
			place, found = p, true
		}
	}
	return place, found
}

// ByUID holds indexed messages by their UIDs in one folder.
type ByUID map[uint32]*db.Outline

// IndexedToHash returns the indexed messages whose BodyHash the caller must try to set, by
// the id of the folder to read them in.
func (ms *Matches) IndexedToHash() map[int64]ByUID {
	for _, c := range ms.of {
		ms.requested = append(ms.requested, c.unhashed()...)
	}
	byFolder := map[int64]ByUID{}
	for _, m := range ms.requested {
		place, readable := ms.box.readablePlace(m)
		if !readable {
			continue
		}
		if byFolder[place.Folder] == nil {
			byFolder[place.Folder] = ByUID{}
		}
		byFolder[place.Folder][place.UID] = m
	}
	return byFolder
}

// unhashed returns the indexed messages that must be read to be compared with the
// candidate. If there are many, it takes those that were received nearest to it.
func (c candidateMatches) unhashed() (messages []*db.Outline) {
	for _, other := range c.doubtful {
		if other.indexed.BodyHash == 0 && c.candidate.FetchedHash != 0 {
			messages = append(messages, other.indexed)
		}
	}
	distance := func(m *db.Outline) time.Duration { return m.Received.Sub(c.candidate.received).Abs() }
	slices.SortStableFunc(messages, func(a, b *db.Outline) int { return cmp.Compare(distance(a), distance(b)) })
	return messages[:min(len(messages), mostCompared)]
}

// WeighBodies drops the matches whose body is not the candidate's. A candidate gets a Fault
// if a hash that it needs is missing.
func (ms *Matches) WeighBodies() {
	for i := range ms.of {
		if len(ms.of[i].doubtful) > 0 {
			ms.weighBodiesOf(&ms.of[i])
		}
	}
}

func (ms *Matches) weighBodiesOf(c *candidateMatches) {
	m := c.candidate
	hasSameBody := func(other match) bool { return CompareBodies(m.FetchedHash, other.indexed.BodyHash) == Same }
	foundEqual := slices.ContainsFunc(c.doubtful, hasSameBody)
	ruledOut := map[*db.Outline]bool{}
	for i, other := range c.matches {
		c.matches[i].sameBody = hasSameBody(other)
		ruledOut[other.indexed] = foundEqual && !hasSameBody(other) && !other.convincing()
	}
	for _, other := range c.doubtful {
		switch bodies := CompareBodies(m.FetchedHash, other.indexed.BodyHash); {
		case bodies == Same, bodies == Unclear && other.convincing():
			// The match stands.
		case bodies == Different, foundEqual, m.FetchedHash != 0 && !slices.Contains(ms.requested, other.indexed):
			ruledOut[other.indexed] = true
		case other.needsEqualBodies() && ms.mayHaveLeftUnseen(other):
			m.Fault = cmp.Or(m.Fault, ErrSourceUnreadable)
			ruledOut[other.indexed] = true
		case other.needsEqualBodies() && m.Attempt.Waited >= longestBodyWait:
			ruledOut[other.indexed] = true
		default:
			m.Fault = cmp.Or(m.Fault, errBodiesUnreadable)
			ruledOut[other.indexed] = other.needsEqualBodies()
		}
	}
	c.matches = slices.DeleteFunc(c.matches, func(other match) bool { return ruledOut[other.indexed] })
}
