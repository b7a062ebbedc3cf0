package action

import (
	"maps"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/internal/ingest"
)

// targetCopy is a message in a move's target that has the header of an action's message.
type targetCopy struct {
	uid uint32
	// certain is set if the index or the server's id says that it is that message. Otherwise
	// bodyHash must prove it before the original is expunged.
	certain  bool
	bodyHash int64
}

// copySearch finds the messages of some actions in the open target.
type copySearch struct {
	account db.Account
	plan    movePlan
	actions []*action
	// indexedAt is where the index has each message in the target, if it has.
	indexedAt map[*action]uint32
	// searchFrom is where the target ended when each move began, if it has begun.
	searchFrom map[*action]uint32
	found      map[*action]targetCopy
}

// findCopies searches the open target for some actions' messages: where the index has them,
// and past where the target ended when their moves began.
func findCopies(conn *client.Conn, account db.Account, plan movePlan, actions []*action) (map[*action]targetCopy, error) {
	s := copySearch{account, plan, actions, map[*action]uint32{}, map[*action]uint32{}, map[*action]targetCopy{}}
	lowest := plan.end.NextUID
	for _, a := range actions {
		if place, ok := placeIn(a.message, plan.target.ID); ok {
			s.indexedAt[a] = place.UID
		}
		if a.Begun.Source == 0 {
			continue
		}
		s.searchFrom[a] = a.Begun.NextUID
		if a.Begun.UIDValidity != plan.end.UIDValidity {
			s.searchFrom[a] = 1 // The target has been renumbered since.
		}
		lowest = min(lowest, s.searchFrom[a])
	}
	below := slices.DeleteFunc(slices.Sorted(maps.Values(s.indexedAt)), func(uid uint32) bool { return uid >= lowest })
	if err := conn.Fetch(below, fetch.Identifying, s.consider); err != nil {
		return nil, err
	}
	return s.found, conn.FetchRange(lowest, plan.end.NextUID-1, fetch.Identifying, s.consider)
}

// consider gives a message of the target to the action whose message it is, if there is one.
// Among several with its header, it prefers one with the same received time.
func (s *copySearch) consider(fetched *client.Message) {
	if isMarkedDeleted(fetched) {
		return
	}
	var owner *action
	seen := fetch.Observe(fetched)
	for _, a := range s.actions {
		_, hasCopy := s.found[a]
		inRange := s.searchFrom[a] != 0 && fetched.UID >= s.searchFrom[a]
		if hasCopy || s.indexedAt[a] != fetched.UID && !inRange {
			continue
		}
		result := ingest.Compare(s.account, a.message, seen)
		if (result == ingest.Same || result == ingest.BodyDecides) && (owner == nil || a.message.Received.Equal(fetched.Received)) {
			owner = a
		}
	}
	if owner != nil {
		byIndex := s.indexedAt[owner] == fetched.UID && s.plan.target.UIDs.Verified()
		s.found[owner] = targetCopy{uid: fetched.UID, certain: byIndex || ingest.HasServerIDOf(s.account, owner.message, seen)}
	}
}

// hashUncertain sets the bodyHash of the copies in the open target that are not certain.
func hashUncertain(conn *client.Conn, copies map[*action]targetCopy) error {
	var uids []uint32
	for _, found := range copies {
		if !found.certain {
			uids = append(uids, found.uid)
		}
	}
	hashes, err := fetch.HashAt(conn, uids, nil)
	for a, found := range copies {
		found.bodyHash = hashes[found.uid]
		copies[a] = found
	}
	return err
}
