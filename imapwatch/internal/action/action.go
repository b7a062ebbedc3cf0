package action

import (
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

const deletedFlag = `\Deleted`

// action is one that is due, with its message and the place where that is to be changed.
type action struct {
	*db.OwedAction
	message *db.Outline
	place   db.Placement
	// arrivedIn is the name of the folder in which the message came, if that had to be looked up.
	arrivedIn string
	// labels are those that the server has just shown for the message.
	labels []string
}

// destination returns where the message is still to be moved to, or "".
func (a *action) destination() string {
	if a.Removed {
		return ""
	}
	return a.MoveTo
}

func (a *action) isComplete() bool { return len(a.AddFlags) == 0 && a.destination() == "" }

// dropFlag takes a flag off the list of those that are still to be set.
func (a *action) dropFlag(flag string) {
	a.AddFlags = slices.DeleteFunc(a.AddFlags, func(other string) bool { return other == flag })
}

// noteRemoved records that the action's move, or its \Deleted, is done. After \Deleted, the
// remaining flags are dropped, so that the copies which the owner keeps elsewhere are not changed.
func (a *action) noteRemoved() {
	a.Removed = true
	a.Begun = db.BegunMove{}
	if a.MoveTo == "" {
		a.AddFlags = nil
	}
}

// noteOutcome takes the server's word on whether it has removed messages from their folder.
// If its answer was lost, the actions stay marked as begun.
func noteOutcome(actions []*action, err error) {
	for _, a := range actions {
		if err == nil {
			a.noteRemoved()
		} else if client.IsRefusal(err) {
			a.Begun = db.BegunMove{}
		}
	}
}

// uidsOf returns the UIDs of some actions' messages, ascending.
func uidsOf(actions []*action) []uint32 {
	uids := make([]uint32, len(actions))
	for i, a := range actions {
		uids[i] = a.place.UID
	}
	slices.Sort(uids)
	return slices.Compact(uids)
}

// group is actions that do the same in the same folder, so that one command serves them all.
type group struct {
	folder  *mailbox.Folder
	todo    db.Action
	actions []*action
	// movedTo is set once a move has been sent.
	movedTo *mailbox.Folder
}

// outOfPatience reports whether one of the actions has failed patientTries times.
func (g *group) outOfPatience() bool {
	return slices.ContainsFunc(g.actions, func(a *action) bool { return a.Tries >= patientTries })
}
