package ingest

import (
	"cmp"
	"slices"

	"github.com/imaphook/imaphook/db"
)

// Choose picks for each candidate its likeliest match, and returns the indexed messages
// that it has picked. No two candidates get the same one.
func (ms *Matches) Choose() (chosen []*db.Outline) {
	for i := range ms.of {
		c := &ms.of[i]
		if slices.ContainsFunc(c.matches, ms.mayHaveSurvived) {
			c.candidate.Fault = cmp.Or(c.candidate.Fault, errSourceUnindexed)
		}
		if c.candidate.Postponed() {
			c.matches = nil
		}
	}
	ms.pairLikeliestFirst()
	for _, c := range ms.of {
		if c.chosen != nil {
			chosen = append(chosen, c.chosen)
		} else if slices.ContainsFunc(c.matches, ms.mayHaveLeftUnseen) {
			c.candidate.Fault = cmp.Or(c.candidate.Fault, ErrSourceUnreadable)
		}
	}
	return chosen
}

func (ms *Matches) pairLikeliestFirst() {
	type pair struct {
		of      *candidateMatches
		indexed *db.Outline
		rank    int
	}
	var pairs []pair
	for i := range ms.of {
		for _, other := range ms.of[i].matches {
			if other.possible() {
				pairs = append(pairs, pair{&ms.of[i], other.indexed, other.rank()})
			}
		}
	}
	slices.SortStableFunc(pairs, func(a, b pair) int { return cmp.Compare(b.rank, a.rank) })
	taken := map[*db.Outline]bool{}
	for _, p := range pairs {
		if p.of.chosen == nil && !taken[p.indexed] {
			p.of.chosen = p.indexed
			taken[p.indexed] = true
		}
	}
}

// Assign replaces each candidate's Message with the one that was chosen for it. messages has
// those, by key. A message that a view shows twice in the batch becomes one. Any other
// candidate gets the next free Twin number for its fingerprint.
func (ms *Matches) Assign(messages map[int64]*db.Message) {
	nextTwin := map[int64]int{}
	// A view shows a message once for each folder that holds it.
	shownInView := map[int64][]*Candidate{}
	for _, c := range ms.of {
		m := c.candidate
		if m.Postponed() {
			continue
		}
		fingerprint := m.id.fingerprint()
		shown := shownInView[fingerprint]
		again := slices.IndexFunc(shown, func(other *Candidate) bool { return CompareBodies(m.FetchedHash, other.FetchedHash) != Different })
		switch {
		case c.chosen != nil && messages[c.chosen.Key] != nil:
			m.become(messages[c.chosen.Key], c.chosen)
		case again >= 0:
			m.Message = shown[again].Message
			m.Known = true
		default:
			m.Twin = max(m.Twin, nextTwin[fingerprint])
			nextTwin[fingerprint] = m.Twin + 1
		}
		if ms.box.isPlainView(ms.here) {
			shownInView[fingerprint] = append(shown, m)
		}
	}
}

// become makes a candidate an indexed message. If the server has changed that message's id
// or header, the index learns the new one. Otherwise the next connection would take the
// folder for reset again, and the next move would make the message new.
func (m *Candidate) become(known *db.Message, indexed *db.Outline) {
	if !m.id.hasIDOf(indexed) && !m.id.hasHeaderOf(indexed) {
		known.Alias = m.id.fingerprint()
		known.HeaderHash = 0
		known.GmailMessageID = m.GmailMessageID
		known.GmailThreadID = m.GmailThreadID
	}
	if m.id.serverID == cmp.Or(known.Alias, known.Fingerprint) {
		known.HeaderHash = cmp.Or(m.id.headerHash(), known.HeaderHash)
	}
	m.Message = known
	m.Known = true
}
