package ingest

import (
	"slices"

	"github.com/imaphook/imaphook/db"
)

// The index can be behind the server: it may still have a message in the folder that the
// message has just left. Only that folder can tell a move from a copy or from a second
// message with the same header.

// Source is a folder that a candidate may just have left.
type Source struct {
	FolderID int64
	// SuspectUID, unless zero, must be checked itself. The folder's counts are not enough,
	// because a candidate gets a new id if the message is still there.
	SuspectUID uint32
}

// FoldersToCheck returns the folders whose departures must be synced before the candidates
// can be identified.
func (ms *Matches) FoldersToCheck() (sources []Source) {
	if ms.box.Labels || ms.box.isPlainView(ms.here) || ms.hereIsUnstable() {
		return nil
	}
	for _, c := range ms.of {
		if slices.ContainsFunc(c.matches, isPlainMove) {
			continue
		}
		for _, other := range c.matches {
			mayGetNewID := !other.possible() || !other.sameReceived && other.relation != equalID && ms.box.Start.mayCauseEvents(c.candidate)
			if other.location != inOtherFolder || !mayGetNewID && c.candidate.origin != Live {
				continue
			}
			for _, p := range other.indexed.Placements {
				if f := ms.box.byID(p.Folder); f.watched() && !IsView(f.Row.Role) && !f.Paused {
					sources = addSource(sources, p, mayGetNewID)
				}
			}
		}
	}
	return sources
}

// isPlainMove reports whether the indexed message is known to have left its folder, and
// agrees with the candidate in everything.
func isPlainMove(m match) bool {
	return m.location >= onTheMove && m.sameSize && m.sameReceived && m.possible()
}

func addSource(sources []Source, place db.Placement, suspect bool) []Source {
	i := slices.IndexFunc(sources, func(s Source) bool { return s.FolderID == place.Folder })
	if i < 0 {
		i = len(sources)
		sources = append(sources, Source{FolderID: place.Folder})
	}
	if suspect {
		sources[i].SuspectUID = place.UID
	}
	return sources
}

// MayHaveReturned reports whether a candidate could be a message that left this folder and
// came back. The folder's own departures must then be known for certain.
func (ms *Matches) MayHaveReturned() bool {
	for _, c := range ms.of {
		for _, other := range c.matches {
			if other.location == inThisFolder && !other.inView && other.sameReceived {
				return true
			}
		}
	}
	return false
}

func (ms *Matches) hereIsUnstable() bool {
	here := ms.box.byID(ms.here.ID)
	return here != nil && here.Unstable
}

// mayHaveLeftUnseen reports whether an indexed message is in a folder whose departures
// cannot be synced at the moment.
func (ms *Matches) mayHaveLeftUnseen(other match) bool {
	return ms.box.anyPlace(other.indexed.Placements, func(f *Folder) bool {
		return f.watched() && (f.unverified() || f.Row != ms.here && (f.Failing || f.Paused))
	})
}

// mayHaveSurvived reports whether a match rests only on the indexed message having left a
// folder that was renumbered. That folder is still being indexed, and may turn out to hold it.
func (ms *Matches) mayHaveSurvived(other match) bool {
	if other.location != onTheMove || !other.possible() || other.sameReceived || other.sameBody || other.inView || other.relation == equalID {
		return false
	}
	return ms.box.anyPlace(other.indexed.Placements, func(former *Folder) bool {
		return former.retired() && ms.box.anyFolder(func(f *Folder) bool {
			return f.Row.Name == former.Row.Name && f.watched() && f.indexing() && !IsView(f.Row.Role)
		})
	})
}
