package ingest

import (
	"context"
	"slices"

	"github.com/imaphook/imaphook/db"
)

// Matches holds the indexed messages that each of a batch's candidates may be. Its methods
// narrow them down, and are called in this order:
//
//  1. FoldersToCheck. If it names any, sync their departures and call FindMatches again.
//  2. PlanComparisons, IndexedToHash and WeighBodies. Hash what the first two return.
//  3. Choose and Assign.
type Matches struct {
	box  *Mailbox
	here *db.Folder
	// of has an entry for each candidate that is not postponed.
	of []candidateMatches
	// requested are the indexed messages whose bodies IndexedToHash has asked for.
	requested []*db.Outline
}

type candidateMatches struct {
	candidate *Candidate
	matches   []match
	// doubtful are those of the matches whose bodies are to be compared.
	doubtful []match
	chosen   *db.Outline
}

// FindMatches looks up candidates from the folder here in the index. It also sets the Twin
// that each gets if it turns out to be none of the indexed messages.
func FindMatches(ctx context.Context, store *db.Store, box *Mailbox, here *db.Folder, candidates []*Candidate) (*Matches, error) {
	found := &Matches{box: box, here: here, of: make([]candidateMatches, 0, len(candidates))}
	for _, m := range candidates {
		if !m.Postponed() {
			found.of = append(found.of, candidateMatches{candidate: m})
		}
	}
	if len(found.of) == 0 {
		return found, nil
	}
	indexed, err := found.addByFingerprint(ctx, store)
	if err != nil {
		return nil, err
	}
	return found, found.addByReference(ctx, store, indexed)
}

// addByFingerprint adds the messages that are indexed under one of a candidate's
// fingerprints. It returns all that it has read.
func (ms *Matches) addByFingerprint(ctx context.Context, store *db.Store) ([]*db.Outline, error) {
	var fingerprints, retired []int64
	for _, c := range ms.of {
		for _, fingerprint := range c.candidate.id.fingerprints() {
			if fingerprint != 0 {
				fingerprints = append(fingerprints, fingerprint)
			}
		}
	}
	for _, f := range ms.box.Folders {
		if f.retired() {
			retired = append(retired, f.Row.ID)
		}
	}
	indexed, err := store.Twins(ctx, fingerprints, ms.here.ID, retired)
	if err != nil {
		return nil, err
	}
	byFingerprint := map[int64][]*db.Outline{}
	nextTwin := map[int64]int{}
	for _, m := range indexed {
		byFingerprint[m.Fingerprint] = append(byFingerprint[m.Fingerprint], m)
		if m.Alias != 0 && m.Alias != m.Fingerprint {
			byFingerprint[m.Alias] = append(byFingerprint[m.Alias], m)
		}
		nextTwin[m.Fingerprint] = max(nextTwin[m.Fingerprint], m.Twin+1)
	}
	for i := range ms.of {
		c := &ms.of[i]
		m := c.candidate
		m.Twin = nextTwin[m.id.fingerprint()]
		for _, fingerprint := range m.id.fingerprints() {
			c.matches = append(c.matches, ms.box.matchesAmong(ms.here, m, byFingerprint[fingerprint])...)
		}
		m.idReused = m.HasServerID() && m.Twin > 0 && len(c.matches) == 0
	}
	return indexed, nil
}

// addByReference adds the messages whose fingerprint may have changed. It finds them by
// their Message-ID or, if they have none, by their header.
func (ms *Matches) addByReference(ctx context.Context, store *db.Store, alreadyRead []*db.Outline) error {
	var (
		wanting    []*candidateMatches
		references []int64
	)
	anyRetired := ms.box.anyFolder((*Folder).retired)
	for i := range ms.of {
		c := &ms.of[i]
		if !ms.fingerprintMayHaveChanged(c, anyRetired) {
			continue
		}
		reference := c.candidate.id.header
		if id := c.candidate.EmailMessageID; id != "" {
			reference = ms.box.Account.Reference(id)
		}
		wanting = append(wanting, c)
		references = append(references, reference)
	}
	if len(references) == 0 {
		return nil
	}
	related, err := store.MessagesSharing(ctx, references)
	if err != nil {
		return err
	}
	byKey := map[int64]*db.Outline{}
	for _, m := range alreadyRead {
		byKey[m.Key] = m
	}
	byReference := map[int64][]*db.Outline{}
	for _, m := range related {
		if byKey[m.Key] != nil {
			m = byKey[m.Key] // Choose compares outlines by pointer, so a message must have only one.
		}
		byReference[m.Reference] = append(byReference[m.Reference], m)
	}
	for i, c := range wanting {
		id := c.candidate.id
		for _, other := range ms.box.matchesAmong(ms.here, c.candidate, byReference[references[i]]) {
			lostItsID := id.serverID == 0 && id.header == other.indexed.HeaderHash
			if other.relation == changedID || other.relation == similarHeader || lostItsID {
				c.matches = append(c.matches, other)
			}
		}
	}
	return nil
}

// fingerprintMayHaveChanged reports whether a candidate may be indexed under another
// fingerprint. A mail store may rewrite headers or ids when it renumbers a folder, and a
// fingerprint of format 5 changes with the size.
func (ms *Matches) fingerprintMayHaveChanged(c *candidateMatches, anyRetired bool) bool {
	m := c.candidate
	switch {
	case !m.id.hasFields:
		return false
	case !m.HasServerID():
		return len(c.matches) == 0 && (anyRetired || ms.box.LastSized != 0)
	case slices.ContainsFunc(c.matches, func(other match) bool { return other.sameReceived }):
		return false
	}
	// Gmail's ids never change. Another server's may have changed without any sign so far.
	return anyRetired || !ms.box.Labels && m.origin != db.OriginFirstLook
}
