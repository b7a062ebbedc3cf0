package imapwatch

import (
	"slices"

	"github.com/imaphook/imaphook/db"
)

// lookUp returns, for each candidate, the indexed messages that it may be. It also sets
// the Twin that the candidate gets if it is none of them.
func (c *connection) lookUp(f *folder, found []*candidate) ([][]comparison, error) {
	if len(found) == 0 {
		return nil, nil
	}
	var fingerprints, retired []int64
	for _, m := range found {
		for _, fingerprint := range m.fingerprints() {
			if fingerprint != 0 {
				fingerprints = append(fingerprints, fingerprint)
			}
		}
	}
	for _, former := range c.box.folders {
		if !former.current() {
			retired = append(retired, former.ID)
		}
	}
	indexed, err := c.opts.Store.Twins(c.ctx, fingerprints, f.ID, retired)
	if err != nil {
		return nil, err
	}
	byFingerprint, nextTwin := map[int64][]*db.Outline{}, map[int64]int{}
	for _, m := range indexed {
		byFingerprint[m.Fingerprint] = append(byFingerprint[m.Fingerprint], m)
		if m.Alias != 0 && m.Alias != m.Fingerprint {
			byFingerprint[m.Alias] = append(byFingerprint[m.Alias], m)
		}
		nextTwin[m.Fingerprint] = max(nextTwin[m.Fingerprint], m.Twin+1)
	}
	alike := make([][]comparison, len(found))
	for i, m := range found {
		m.Twin = nextTwin[m.fingerprint()]
		for _, fingerprint := range m.fingerprints() {
			alike[i] = append(alike[i], c.compareAll(f, m, byFingerprint[fingerprint])...)
		}
		m.idReused = m.serverID != 0 && m.Twin > 0 && len(alike[i]) == 0
	}
	return alike, c.lookUpChanged(f, found, alike, indexed, len(retired) > 0)
}

// lookUpChanged adds to alike the messages whose fingerprint may have changed, which it
// finds by their Message-ID or header. A store may rewrite a header or an id when it
// renumbers a folder, and a fingerprint of format 5 changes with the size.
func (c *connection) lookUpChanged(f *folder, found []*candidate, alike [][]comparison, seen []*db.Outline, renumbered bool) error {
	// Gmail's ids never change. Another server's may have, with nothing to show for it yet.
	mayBeRebuilt := !c.conn.Can().Labels
	var references []int64
	askers := map[int]int64{}
	for i, m := range found {
		wanted := len(alike[i]) == 0 && (renumbered || c.box.lastSized != 0)
		if m.serverID != 0 {
			certain := slices.ContainsFunc(alike[i], func(other comparison) bool { return other.sameReceived })
			wanted = !certain && (renumbered || mayBeRebuilt && m.origin != db.OriginFirstLook)
		}
		if !wanted || !m.hasFields {
			continue
		}
		askers[i] = m.header
		if m.EmailMessageID != "" {
			askers[i] = c.opts.Row.Reference(m.EmailMessageID)
		}
		references = append(references, askers[i])
	}
	if len(references) == 0 {
		return nil
	}
	related, err := c.opts.Store.MessagesSharing(c.ctx, references)
	byKey, byReference := map[int64]*db.Outline{}, map[int64][]*db.Outline{}
	for _, m := range seen {
		byKey[m.Key] = m
	}
	for _, m := range related {
		if byKey[m.Key] != nil {
			m = byKey[m.Key] // choose tells messages apart by their address.
		}
		byReference[m.Reference] = append(byReference[m.Reference], m)
	}
	for i, reference := range askers {
		for _, other := range c.compareAll(f, found[i], byReference[reference]) {
			if other.relation == changedID || other.relation == similarHeader || found[i].header == other.indexed.HeaderHash && found[i].serverID == 0 {
				alike[i] = append(alike[i], other)
			}
		}
	}
	return err
}

// compareAll compares a candidate with indexed messages, and leaves out those that it cannot be.
func (c *connection) compareAll(f *folder, m *candidate, indexed []*db.Outline) (alike []comparison) {
	if len(indexed) == 0 {
		return nil
	}
	observed := observe(m.identity, &m.Message.Message)
	for _, other := range indexed {
		compared := comparison{
			indexed:      other,
			relation:     observed.relationTo(other),
			whereabouts:  c.whereaboutsOf(f, other),
			sameReceived: other.Received.Equal(m.received),
			unique:       m.EmailMessageID != "",
			inView:       c.showsOnly(f),
			inRetired: slices.ContainsFunc(other.Placements, func(p db.Placement) bool {
				former := c.box.byID(p.Folder)
				return former != nil && !former.current()
			}),
		}
		compared.sameSize = compared.relation == equalID || max(other.Size-m.Size, m.Size-other.Size) <= m.addedBytes
		if compared.relation != unrelated && (compared.relation != similarHeader || c.mayBeRewritten(compared)) {
			alike = append(alike, compared)
		}
	}
	return alike
}

// mayBeRewritten reports whether there is cause to take a similar header for the same
// message. Mail to oneself has one in Sent and in INBOX, and is two messages.
func (c *connection) mayBeRewritten(compared comparison) bool {
	return compared.whereabouts == renumbered || compared.sameReceived &&
		(compared.inRetired && compared.sameSize || compared.indexed.Key <= c.box.lastSized)
}
