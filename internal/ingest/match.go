package ingest

import "github.com/imaphook/imaphook/db"

// location is where an indexed message is, seen from the folder that a candidate has
// entered. The higher the value, the likelier it is that they are one message.
type location int

const (
	inThisFolder location = iota
	outOfSight            // It was deleted, or its folder is no longer watched.
	inOtherFolder
	onTheMove  // It has just left its folder, or that folder was renumbered.
	renumbered // It was in this folder under the former UIDs.
)

func (b *Mailbox) locationOf(here *db.Folder, m *db.Outline) location {
	switch {
	case b.formerPlace(here, m.Placements) >= 0:
		return renumbered
	case IsPlacedIn(m.Placements, here):
		return inThisFolder
	case b.inRealFolder(m.Placements):
		return inOtherFolder
	case len(m.Placements) > 0 || !m.Missing.IsZero() && m.Deleted.IsZero():
		return onTheMove
	}
	return outOfSight
}

// match is an indexed message that a candidate may be, and how the two compare.
type match struct {
	indexed  *db.Outline
	relation relation
	location location

	sameSize, sameReceived bool
	// sameBody is set once the bodies have been compared, and are equal.
	sameBody bool
	// hasMessageID is set if a Message-ID is part of what they share.
	hasMessageID bool
	// inView is set if the candidate's folder only shows the mail of others.
	inView bool
	// inRetired is set if the indexed message was in a folder that has been renumbered or deleted.
	inRetired bool
}

// possible reports whether the two can be one message. A different size tells apart two
// messages that both still exist, unless their bodies are equal. Once the indexed one has
// left, a different size does not rule it out, because servers revise sizes.
func (m match) possible() bool {
	if m.relation == changedID && !m.inRetired && (m.location != onTheMove || !m.sameReceived) {
		return false // Only a server that was rebuilt changes an id.
	}
	switch m.location {
	case inThisFolder:
		return m.inView // A view shows a message once for each folder that holds it.
	case outOfSight:
		// A copy keeps its received time. The same bytes delivered again do not.
		return m.sameReceived || m.relation == equalID && m.indexed.Deleted.IsZero()
	case inOtherFolder:
		return m.sameSize || m.inView || m.sameBody
	}
	return m.sameSize || m.sameReceived || m.hasMessageID || m.sameBody
}

// needsEqualBodies reports whether the candidate is another message unless the bodies are
// equal: the indexed one is still in its folder, and has another received time or size.
func (m match) needsEqualBodies() bool {
	return m.location == inOtherFolder && (!m.sameReceived || !m.sameSize) && !m.inView && m.relation != equalID
}

// convincing reports whether only the bodies could still speak against the match.
func (m match) convincing() bool { return m.sameReceived && m.hasMessageID && !m.needsEqualBodies() }

// rank orders possible matches. The likeliest has the highest.
func (m match) rank() int {
	const forReceived, forSize, forID = 8, 16, 32
	rank := int(m.location)
	if m.sameReceived {
		rank += forReceived
	}
	if m.sameSize && m.location > outOfSight {
		rank += forSize
	}
	if m.relation == equalID {
		rank += forID
	}
	return rank
}

// matchesAmong compares a candidate with indexed messages, and leaves out those that are unrelated.
func (b *Mailbox) matchesAmong(here *db.Folder, m *Candidate, indexed []*db.Outline) (matches []match) {
	if len(indexed) == 0 {
		return nil
	}
	observed := evidenceOf(m.id, &m.Message.Message)
	for _, other := range indexed {
		found := match{
			indexed:      other,
			relation:     observed.relationTo(other),
			location:     b.locationOf(here, other),
			sameReceived: other.Received.Equal(m.received),
			hasMessageID: m.EmailMessageID != "",
			inView:       b.isPlainView(here),
			inRetired:    b.anyPlace(other.Placements, (*Folder).retired),
		}
		found.sameSize = found.relation == equalID || max(other.Size-m.Size, m.Size-other.Size) <= m.id.addedBytes
		if found.relation != unrelated && (found.relation != similarHeader || b.mayBeRewritten(found)) {
			matches = append(matches, found)
		}
	}
	return matches
}

// mayBeRewritten reports whether there is a reason to take a similar header for the same
// message. Without one, mail to oneself in Sent and in INBOX is two messages.
func (b *Mailbox) mayBeRewritten(m match) bool {
	return m.location == renumbered || m.sameReceived && (m.inRetired && m.sameSize || m.indexed.Key <= b.LastSized)
}
