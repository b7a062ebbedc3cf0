package imapwatch

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// An action flags or moves a message once a delivery has ended. It finds the message
// by the index, wherever that has followed it to, and changes it only after the
// server has described the same message under that UID. Each of its parts is stored
// as done when it is, and one that fails holds up no other for long.

const (
	actionsAtOnce = 100
	// patientTries is how often a message is sought before that is shown as a cause, how
	// often its owner's mark of deletion is taken for half of a move, and how often a
	// flag is tried before the rest of its action goes on without it.
	patientTries = 3
)

var (
	errNotLocated     = errors.New("the message is not where it was last seen, and is being searched for")
	errOwnerDeleted   = errors.New("the message is marked as deleted")
	errFolderUnusable = errors.New("the folder that holds the message will not open")
)

// Act tells the watcher that its account owes actions. It also looks for them with each poll.
func (w *Watcher) Act() {
	w.wakeup.raise(owed)
	if w.periodic() && w.Status().Err == nil {
		w.Sync()
	}
}

// action is one that is due, with its message and the place where that is to be changed.
type action struct {
	*db.OwedAction
	message *db.Outline
	place   db.Placement
	// arrivedIn is the name of the folder in which the message came, if that was needed.
	arrivedIn string
	// labels are those that the server has just shown the message with.
	labels []string
}

// destination is where the message is still to be moved to, or empty.
func (a *action) destination() string {
	if a.Removed {
		return ""
	}
	return a.MoveTo
}

func (a *action) isComplete() bool { return len(a.AddFlags) == 0 && a.destination() == "" }

// noteRemoved records that the message has left its folder, as the action asked. One that
// was marked as deleted is not followed: where it is still found, it is the owner's.
func (a *action) noteRemoved() {
	a.Removed, a.Begun = true, db.BegunMove{}
	if a.MoveTo == "" {
		a.AddFlags = nil
	}
}

// actionGroup is actions that one command can do.
type actionGroup struct {
	folder  *folder
	todo    db.Action
	actions []*action
	// movedTo is set once a move has been asked for.
	movedTo *folder
}

// outOfPatience reports whether one of the actions has failed patientTries times.
func (g *actionGroup) outOfPatience() bool {
	return slices.ContainsFunc(g.actions, func(a *action) bool { return a.Tries >= patientTries })
}

// act tries the actions that are due, and stores how each went.
func (c *connection) act() error {
	now := time.Now()
	if c.nextActions.IsZero() || c.nextActions.After(now) {
		return nil
	}
	due, err := c.opts.Store.OwedActions(c.ctx, c.opts.Row, actionsAtOnce)
	c.nextActions = (time.Time{})
	if err != nil || len(due) == 0 {
		return err
	}
	// One that is due later than any wait is from before the clock was set back.
	c.nextActions = due[0].Due
	if due = slices.DeleteFunc(due, func(a *db.OwedAction) bool { return a.Due.After(now) && a.Due.Sub(now) <= longestWait }); len(due) == 0 {
		return nil
	}
	c.nextActions = now
	groups, err := c.groupActions(due)
	if err != nil {
		return err
	}
	for _, g := range groups {
		err := c.perform(g)
		if mustReload(err) {
			return err
		}
		for _, a := range g.actions {
			a.Done = a.Done || a.isComplete()
		}
		c.postpone(cmp.Or(err, errNotLocated), g.actions...)
		if c.conn.Err() != nil {
			break
		}
	}
	if err := cmp.Or(c.commit(&db.Change{Actions: due}), c.conn.Err()); err != nil {
		return err
	}
	return c.followMoves(groups)
}

// postpone notes a try that failed, for those of the actions that are not done.
func (c *connection) postpone(cause error, actions ...*action) {
	for _, a := range actions {
		if a.Done || c.ctx.Err() != nil {
			continue
		}
		a.Due = time.Now().Add(min(time.Second/2<<min(a.Tries, 10), longestWait))
		a.Tries++
		switch {
		case errors.Is(cause, errOwnerDeleted) && a.Tries > patientTries:
			a.Done = true
		case (errors.Is(cause, errNotLocated) || errors.Is(cause, errOwnerDeleted)) && a.Tries <= patientTries:
			c.surveySoon()
		case a.Cause != cause.Error():
			a.Cause = cause.Error()
			if a == actions[0] {
				c.log(slog.LevelWarn, "cannot flag or move delivered mail; trying again", "messages", len(actions), "error", cause)
			}
		}
	}
}

// groupActions finds where each action's message is. Those that only flag come first,
// as a move may take the message out of sight.
func (c *connection) groupActions(due []*db.OwedAction) ([]*actionGroup, error) {
	places := make([]db.Placement, len(due))
	for i, a := range due {
		places[i].Message = a.Message
	}
	messages, err := c.outlinesOf(places)
	if err != nil {
		return nil, err
	}
	type key struct {
		folder        int64
		flags, moveTo string
	}
	groups := map[key]*actionGroup{}
	for _, owed := range due {
		a := &action{OwedAction: owed, message: messages[owed.Message]}
		switch err := c.locate(a); {
		case isStoreFault(err):
			return nil, err
		case err != nil:
			c.postpone(err, a)
		case !a.Done:
			k := key{a.place.Folder, strings.Join(a.AddFlags, " "), a.destination()}
			todo := db.Action{AddFlags: slices.Clone(a.AddFlags), MoveTo: k.moveTo}
			groups[k] = cmp.Or(groups[k], &actionGroup{folder: c.box.byID(k.folder), todo: todo})
			groups[k].actions = append(groups[k].actions, a)
		}
	}
	keys := slices.SortedFunc(maps.Keys(groups), func(a, b key) int {
		return cmp.Or(strings.Compare(a.moveTo, b.moveTo), strings.Compare(a.flags, b.flags), cmp.Compare(a.folder, b.folder))
	})
	sorted := make([]*actionGroup, len(keys))
	for i, k := range keys {
		sorted[i] = groups[k]
	}
	return sorted, nil
}

// perform does what it can of a group's actions, and returns why any part is left.
// Those whose message it does not find are postponed, and leave the group.
func (c *connection) perform(g *actionGroup) error {
	m, moveErr := c.prepareMove(g)
	if moveErr != nil && (len(g.todo.AddFlags) == 0 || mustReload(moveErr) || c.conn.Err() != nil) {
		return moveErr
	}
	if err := c.selectFolder(g.folder); err != nil {
		return err
	}
	if err := c.keepConfirmed(g, m); err != nil || len(g.actions) == 0 {
		return err
	}
	flagErr := c.addFlags(g)
	// A flag follows its message, but not out of sight.
	outOfSight := m.target == nil || !m.target.watched()
	if flagErr != nil && (!g.outOfPatience() || client.Passing(flagErr) && outOfSight) || len(g.actions) == 0 {
		return flagErr
	}
	switch {
	case slices.Contains(g.todo.AddFlags, deletedFlag):
		moveErr = c.markDeleted(g)
	case g.todo.MoveTo != "" && moveErr == nil:
		moveErr = c.move(g, m)
	}
	return cmp.Or(moveErr, flagErr)
}

// selectFolder opens a folder to change it, and has it looked at afterwards.
func (c *connection) selectFolder(f *folder) error {
	if !f.watched() || f.wire == "" || f.fault != nil || c.troubles.of(f).paused() {
		return errFolderUnusable
	}
	status, err := c.openWith(c.conn.Select, f)
	f.pending |= stale
	if err == nil && newValidity(f, status) {
		c.open = nil
		return errNotLocated
	}
	return err
}

// keepConfirmed takes out of a group the actions whose UID does not name their message, or
// whose message the owner has dealt with. They are tried again unless nothing is left to do.
func (c *connection) keepConfirmed(g *actionGroup, m move) error {
	findings, markedDeleted := map[*action]finding{}, map[*action]bool{}
	err := c.conn.Fetch(uidsOf(g.actions), identifyingItems, func(fetched *client.Message) {
		for _, a := range g.actions {
			if a.place.UID != fetched.UID {
				continue
			}
			findings[a], markedDeleted[a] = same, hasFlag(joinFlags(fetched.Flags), deletedFlag)
			if !isBlank(a.message) {
				findings[a] = compareMessage(c.opts.Row, a.message, fetched)
			}
			a.labels = slices.Clone(fetched.Labels)
		}
	})
	if err != nil && !isRefusal(err) {
		return err
	}
	g.actions = slices.DeleteFunc(g.actions, func(a *action) bool {
		found, lost := c.consultBody(findings[a], a.place.UID, a.message)
		if found == different {
			g.folder.doubt(a.place.UID)
		}
		_, copied := m.copies[a]
		switch {
		case found != same, c.indexLacksLabel(a):
			c.postpone(cmp.Or(lost, err, errNotLocated), a)
		case markedDeleted[a] && !copied && (a.Begun.Source == 0 || a.MoveTo != ""):
			c.postpone(errOwnerDeleted, a)
		case slices.Contains(a.AddFlags, deletedFlag) && c.ownerTookLabel(a):
			a.dropFlag(deletedFlag) // In All Mail it would delete the message under every label.
		default:
			return false
		}
		return true
	})
	return nil
}

var identifyingItems = client.Items{Describe: true, NoStructure: true}

// uidsOf returns the UIDs of some actions' messages, ascending.
func uidsOf(actions []*action) []uint32 {
	uids := make([]uint32, len(actions))
	for i, a := range actions {
		uids[i] = a.place.UID
	}
	slices.Sort(uids)
	return slices.Compact(uids)
}
