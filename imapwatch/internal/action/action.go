package action

import (
	"slices"
	"strings"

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
	// lastMovedTo is the ID of the folder to which an action last moved the message. Only the finder sets it.
	lastMovedTo int64
	// labels are those that the server has just shown for the message.
	labels []string
}

// destination returns where the message is still to be moved to, or "".
func (a *action) destination() string { return a.Left().MoveTo }

func (a *action) isComplete() bool { return a.Left().IsZero() }

// dropFlag takes a flag off the lists of those that are still to be set or removed.
func (a *action) dropFlag(flag string) {
	isIt := func(other string) bool { return other == flag }
	a.AddFlags = slices.DeleteFunc(a.AddFlags, isIt)
	a.RemoveFlags = slices.DeleteFunc(a.RemoveFlags, isIt)
}

// noteRemoved records that the action's move, or its \Deleted, is done. After \Deleted, the
// remaining flags are given up, so that the copies which the owner keeps elsewhere are not changed.
func (a *action) noteRemoved() {
	a.Removed = true
	a.Begun = db.BegunMove{}
	if a.MoveTo != "" {
		return
	}
	a.dropFlag(deletedFlag)
	if left := slices.Concat(a.AddFlags, a.RemoveFlags); len(left) > 0 {
		a.NoteFailure("the message was marked as deleted before the server had changed the flags "+strings.Join(left, ", "), false)
		a.Action = db.Action{}
	}
}

// noteLanded records the UID that the message has in the target.
func (a *action) noteLanded(plan movePlan, uid uint32) {
	a.Landing = db.Landing{Folder: plan.target.ID, UIDValidity: plan.end.UIDValidity, FirstUID: uid, LastUID: uid}
}

func (a *action) giveUpMove(cause error) {
	a.MoveTo = ""
	a.Begun = db.BegunMove{}
	a.NoteFailure(cause.Error(), false)
}

// lapse ends an action that can no longer be done, through no fault of the server's.
func (a *action) lapse(reason error) {
	a.NoteFailure(reason.Error(), true)
	a.Done = true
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
	// requested is set if an application has asked for the actions.
	requested bool
	// movedTo is set once a move has been sent.
	movedTo *mailbox.Folder
}

// changesFlags reports whether there is more to do than to move.
func (g *group) changesFlags() bool { return len(g.todo.AddFlags)+len(g.todo.RemoveFlags) > 0 }

// noteReflagged has the next sync read the flags of the group's messages, if their folder is synced at all.
func (g *group) noteReflagged() {
	if g.folder.Watched() {
		g.folder.NoteReflagged(uidsOf(g.actions))
	}
}

// outOfPatience reports whether one of the actions has failed patientTries times.
func (g *group) outOfPatience() bool {
	return slices.ContainsFunc(g.actions, func(a *action) bool { return a.Tries >= patientTries })
}
