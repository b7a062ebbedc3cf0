package routing

import (
	"slices"

	"github.com/imaphook/imaphook/db"
)

// Interests has what the readers of the event log ask of watchers, by the id of the account, and
// under "" for every account.
type Interests map[string][]db.Interest

// SetInterests replaces the interests, which Needs adds to those of the webhooks. Do not change the map afterwards.
func (t *Table) SetInterests(interests Interests) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.interests = interests
}

func (t *Table) interestsIn(accountID string) []db.Interest {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.Concat(t.interests[accountID], t.interests[""])
}

// heeding returns the needs with some interests added, leaving n as it is.
func (n needs) heeding(interests []db.Interest) needs {
	for _, interest := range interests {
		switch interest.Need {
		case db.NeedFlags:
			n.Flags = true
		case db.NeedMeetings:
			n.Meetings = true
		case db.NeedContacts:
			n.Contacts = true
		case db.NeedSenders:
			n.Authentication = true
		case db.NeedPush:
			n.Period = 0
		}
		if interest.Folder != "" {
			n.Folders = union(n.Folders, []string{interest.Folder})
		}
	}
	return n
}
