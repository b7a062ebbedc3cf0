package imapwatch

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// An equal header does not prove that two messages are one. Where a mistake would hide
// new mail, their bodies are compared: by the hash in the index, or else by reading the
// indexed message where it still is.

const (
	// mostRead is how many indexed messages are read for one candidate.
	mostRead = 8
	// proofPatience is how long a candidate waits for bodies that the server does not give,
	// if it is then to be announced.
	proofPatience = 3 * time.Second
	// freshMail is the age up to which a copy is compared although nothing speaks against it.
	// Two messages with one header can be received in the same second.
	freshMail = 24 * time.Hour
)

var errBodiesUnreadable error = identityDoubt("it has the header of a known message, and the server does not give their bodies to compare")

// needsProof reports whether the candidate is another message unless the bodies are equal:
// the indexed one is still there, and has another received time or size.
func (c comparison) needsProof() bool {
	return c.whereabouts == inOtherFolder && (!c.sameReceived || !c.sameSize) && !c.inView && c.relation != equalID
}

// convincing reports whether nothing but the bodies could speak against the match.
func (c comparison) convincing() bool { return c.sameReceived && c.unique && !c.needsProof() }

// worthComparing reports whether the bodies should and can be compared.
func (c *connection) worthComparing(b batch, other comparison) bool {
	other.sameBody = true
	switch {
	case !other.possible():
		return false
	case other.relation == equalID:
		return !other.convincing() && other.indexed.BodyHash != 0
	case other.convincing():
		return other.whereabouts == inOtherFolder && !other.inView && b.retried == nil && time.Since(other.indexed.Received) < freshMail
	}
	_, readable := c.readablePlace(other.indexed)
	return other.indexed.BodyHash != 0 || readable || other.needsProof()
}

// ruleOutByBodies takes out of alike the indexed messages whose body is not the
// candidate's. A candidate for which that cannot be found out yet gets a fault.
func (c *connection) ruleOutByBodies(b batch, found []*candidate, alike [][]comparison) error {
	var (
		start    = c.startingPoint()
		doubtful = map[*candidate][]comparison{}
		toHash   []*candidate
		shown    = map[int64]int{}
	)
	if c.showsOnly(b.folder) {
		for _, m := range found {
			shown[m.fingerprint()]++
		}
	}
	for i, m := range found {
		if len(alike[i]) == 0 && shown[m.fingerprint()] < 2 || !m.described || !start.mayCauseEvents(m) {
			continue
		}
		if slices.ContainsFunc(alike[i], func(other comparison) bool {
			return other.possible() && other.convincing() && !c.worthComparing(b, other)
		}) {
			alike[i] = slices.DeleteFunc(alike[i], comparison.needsProof)
		} else {
			doubtful[m] = slices.DeleteFunc(slices.Clone(alike[i]), func(other comparison) bool { return !c.worthComparing(b, other) })
		}
		if len(doubtful[m]) > 0 || shown[m.fingerprint()] > 1 {
			toHash = append(toHash, m)
		}
	}
	if err := c.hashCandidates(b, toHash); err != nil {
		return err
	}
	var unhashed []*db.Outline
	for _, m := range toHash {
		unhashed = append(unhashed, toRead(m, doubtful[m])...)
	}
	if err := c.excuse(b, c.hashIndexed(b.folder, unhashed)); err != nil {
		return err
	}
	for i, m := range found {
		if len(doubtful[m]) > 0 {
			alike[i] = c.weighBodies(b, m, alike[i], doubtful[m], unhashed)
		}
	}
	return nil
}

// toRead returns the indexed messages that must be read to be compared with a candidate.
// Of very many, it takes those that were received nearest to it.
func toRead(m *candidate, doubtful []comparison) (unhashed []*db.Outline) {
	for _, other := range doubtful {
		if other.indexed.BodyHash == 0 && m.bodyHash != 0 {
			unhashed = append(unhashed, other.indexed)
		}
	}
	slices.SortStableFunc(unhashed, func(a, b *db.Outline) int {
		return cmp.Compare(a.Received.Sub(m.received).Abs(), b.Received.Sub(m.received).Abs())
	})
	return unhashed[:min(len(unhashed), mostRead)]
}

// weighBodies returns those of alike that a candidate can still be, once the hashes of the
// doubtful ones are known. asked are the indexed messages that the server was asked for.
func (c *connection) weighBodies(b batch, m *candidate, alike, doubtful []comparison, asked []*db.Outline) []comparison {
	proved := slices.ContainsFunc(doubtful, func(other comparison) bool { return compareHashes(m.bodyHash, other.indexed.BodyHash) == same })
	ruledOut := map[*db.Outline]bool{}
	for i, other := range alike {
		alike[i].sameBody = compareHashes(m.bodyHash, other.indexed.BodyHash) == same
		ruledOut[other.indexed] = proved && !alike[i].sameBody && !other.convincing()
	}
	for _, other := range doubtful {
		switch found := compareHashes(m.bodyHash, other.indexed.BodyHash); {
		case found == same, found == unclear && other.convincing():
		case found == different, proved, m.bodyHash != 0 && !slices.Contains(asked, other.indexed):
			ruledOut[other.indexed] = true
		case other.needsProof() && c.inDoubt(b.folder, other.indexed):
			m.fault = cmp.Or(m.fault, errSourceUnreadable)
			ruledOut[other.indexed] = true
		case other.needsProof() && b.history(m.uid).Waited >= proofPatience:
			ruledOut[other.indexed] = true
		default:
			m.fault = cmp.Or(m.fault, errBodiesUnreadable)
			ruledOut[other.indexed] = other.needsProof()
		}
	}
	return slices.DeleteFunc(alike, func(other comparison) bool { return ruledOut[other.indexed] })
}

// readablePlace returns a place from which an indexed message can be read.
func (c *connection) readablePlace(m *db.Outline) (place db.Placement, found bool) {
	for _, p := range m.Placements {
		f := c.box.byID(p.Folder)
		usable := f != nil && f.watched() && f.fault == nil && !c.troubles.of(f).paused() && !c.troubles.of(f).unstable()
		if usable && (!found || !f.isView()) {
			place, found = p, true
		}
	}
	return place, found
}

// hashIndexed reads indexed messages where they are, and sets their BodyHash. It leaves
// the folder here open, as it found it.
func (c *connection) hashIndexed(here *folder, messages []*db.Outline) error {
	places := map[int64]map[uint32]*db.Outline{}
	for _, m := range messages {
		if p, readable := c.readablePlace(m); readable {
			if places[p.Folder] == nil {
				places[p.Folder] = map[uint32]*db.Outline{}
			}
			places[p.Folder][p.UID] = m
		}
	}
	left := false
	for _, f := range c.box.folders {
		byUID := places[f.ID]
		if byUID == nil || c.troubles.of(here).unstable() && f != here {
			continue
		}
		if c.open != f {
			left = true
			if err := c.openAndCompare(f); err != nil && !isRefusal(err) {
				return err
			}
		}
		if c.open != f {
			continue
		}
		hashes, err := c.hashAt(slices.Collect(maps.Keys(byUID)), func(m *client.Message) bool { return compareMessage(c.opts.Row, byUID[m.UID], m) == same })
		if err != nil {
			return err
		}
		for uid, hash := range hashes {
			byUID[uid].BodyHash = hash
		}
	}
	if !left {
		return nil
	}
	return c.reopen(here)
}
