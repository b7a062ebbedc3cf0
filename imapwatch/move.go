package imapwatch

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// A move can be cut off between its copy and its expunge, with or without MOVE (RFC
// 6851, section 3.3). So where the target ended is stored first, and a later try
// looks there for the copy before it makes one.

var errCannotMove = errors.New("the server has neither MOVE nor UIDPLUS, so a move could expunge other mail; use add_flags in place of move_to")

// move is where a group's messages are to go, and which of them are there already.
type move struct {
	// target is nil if there is nowhere to take them.
	target *folder
	end    db.BegunMove
	copies map[*action]targetCopy
}

// targetCopy is a message in the target that has the header of an action's message.
type targetCopy struct {
	uid uint32
	// certain is set if the index or the server's id says that it is that message.
	// Otherwise bodyHash must, before the original is expunged.
	certain  bool
	bodyHash int64
}

// archivesByLabel reports whether a move to a name means taking the label of INBOX off.
// Gmail has no folder for archived mail, and a label called Archive is only a label.
func (c *connection) archivesByLabel(name string) bool {
	role, _ := event.ParseRole(name)
	return role == event.Archive && c.conn.Can().Labels
}

// moveTarget returns the folder that a move_to stands for, or nil.
func (c *connection) moveTarget(name string) *folder {
	if c.archivesByLabel(name) {
		name = string(event.All)
	}
	return c.box.named(name)
}

func (c *connection) missingRole(role string) error {
	if c.archivesByLabel(role) {
		return errors.New(`mail cannot be archived while All Mail is hidden; turn on "Show in IMAP" for it in Gmail's settings, or change move_to`)
	}
	return fmt.Errorf("the server has no folder with the role %s; make one, or give a folder's name in move_to", role)
}

// prepareMove makes the target if it is missing, and finds what earlier tries have left in it.
func (c *connection) prepareMove(g *actionGroup) (m move, err error) {
	name := g.todo.MoveTo
	if name == "" || c.moveTarget(name) == g.folder || c.archivesByLabel(name) && g.folder.Role != event.Inbox {
		return m, nil
	}
	if !c.conn.Can().CanMove() {
		return m, errCannotMove
	}
	if m.target, err = c.ensureFolder(name); err != nil || c.conn.Can().Labels { // A label is never there twice.
		return m, err
	}
	if m.end, err = c.openTarget(m.target); err != nil {
		return m, err
	}
	if !c.conn.Can().UIDPlus && !g.folder.isView() {
		return m, nil // Only MOVE can take the original out, even if that makes a second copy.
	}
	if m.copies, err = c.findCopies(m, g.actions); err != nil {
		return m, err
	}
	var uncertain []uint32
	for _, found := range m.copies {
		if !found.certain {
			uncertain = append(uncertain, found.uid)
		}
	}
	hashes, err := c.hashAt(uncertain, anyMessage)
	for a, found := range m.copies {
		found.bodyHash = hashes[found.uid]
		m.copies[a] = found
	}
	return m, err
}

// openTarget returns where a folder ends.
func (c *connection) openTarget(f *folder) (end db.BegunMove, err error) {
	status, err := c.examine(f)
	c.open, f.pending = nil, f.pending|stale
	if err != nil {
		c.surveySoon() // It may have been deleted.
		return end, fmt.Errorf("open the folder %q: %w", f.Name, err)
	}
	end = db.BegunMove{UIDValidity: status.UIDValidity, NextUID: 1}
	newest, err := c.conn.UIDsBelow(math.MaxUint32, status.Messages, 1)
	if len(newest.UIDs) > 0 {
		end.NextUID = newest.UIDs[0] + 1
	}
	return end, err
}

func (c *connection) ensureFolder(name string) (*folder, error) {
	if f := c.moveTarget(name); f != nil && f.wire != "" {
		return f, nil
	}
	_, isRole := event.ParseRole(name)
	refusal := errors.New("the server does not list it")
	if !isRole {
		refusal = cmp.Or(c.conn.Create(name), refusal)
	}
	if err := cmp.Or(c.conn.Err(), c.listFolders(stale)); err != nil {
		return nil, err
	}
	switch f := c.moveTarget(name); {
	case f != nil && f.wire != "":
		return f, nil
	case isRole:
		return nil, c.missingRole(name)
	}
	return nil, fmt.Errorf("there is no folder %q, and it cannot be made: %w; make it, or change move_to", name, refusal)
}

// findCopies searches the open target for some actions' messages: where the index has
// them, and past where it ended when their moves began.
func (c *connection) findCopies(m move, actions []*action) (map[*action]targetCopy, error) {
	var (
		indexed = map[*action]uint32{}
		from    = map[*action]uint32{}
		lowest  = m.end.NextUID
	)
	for _, a := range actions {
		if i := slices.IndexFunc(a.message.Placements, func(p db.Placement) bool { return p.Folder == m.target.ID }); i >= 0 {
			indexed[a] = a.message.Placements[i].UID
		}
		if a.Begun.Source == 0 {
			continue
		}
		from[a] = a.Begun.NextUID
		if a.Begun.UIDValidity != m.end.UIDValidity {
			from[a] = 1
		}
		lowest = min(lowest, from[a])
	}
	copies := map[*action]targetCopy{}
	note := func(fetched *client.Message) {
		if hasFlag(joinFlags(fetched.Flags), deletedFlag) {
			return
		}
		var owner *action
		for _, a := range actions {
			_, taken := copies[a]
			if taken || indexed[a] != fetched.UID && (from[a] == 0 || fetched.UID < from[a]) {
				continue
			}
			found := compareMessage(c.opts.Row, a.message, fetched)
			if (found == same || found == bodyDecides) && (owner == nil || a.message.Received.Equal(fetched.Received)) {
				owner = a
			}
		}
		if owner != nil {
			certain := indexed[owner] == fetched.UID && m.target.verified || identify(c.opts.Row, m.target, fetched).hasIDOf(owner.message)
			copies[owner] = targetCopy{uid: fetched.UID, certain: certain}
		}
	}
	earlier := slices.DeleteFunc(slices.Sorted(maps.Values(indexed)), func(uid uint32) bool { return uid >= lowest })
	if err := c.conn.Fetch(earlier, identifyingItems, note); err != nil {
		return nil, err
	}
	return copies, c.conn.FetchRange(lowest, m.end.NextUID-1, identifyingItems, note)
}

// move takes a group's messages from the selected folder to the target. A view
// cannot lose them, and on a server with labels a copy adds a label.
func (c *connection) move(g *actionGroup, m move) error {
	if m.target == nil {
		return c.stay(g)
	}
	copied, fresh, err := c.splitCopied(g, m)
	if err != nil {
		return err
	}
	if len(copied) > 0 && !g.folder.isView() {
		if err := c.conn.Expunge(uidsOf(copied)); err != nil {
			return err
		}
	}
	noteOutcome(copied, nil)
	if len(fresh) == 0 {
		return nil
	}
	if err := c.begin(fresh, db.BegunMove{Source: g.folder.ID, UIDValidity: m.end.UIDValidity, NextUID: m.end.NextUID}); err != nil {
		return err
	}
	transfer := c.conn.Move
	if g.folder.isView() {
		transfer = c.conn.Copy
	}
	g.movedTo = m.target
	m.target.pending |= stale
	if err = transfer(uidsOf(fresh), m.target.wire); isRefusal(err) {
		c.surveySoon() // The target may have been deleted.
	}
	if c.conn.Can().Labels {
		noteOutcome(fresh, err)
		return err
	}
	return cmp.Or(err, c.checkArrival(m, fresh, err == nil))
}

// stay ends the move of messages that are in the right folder already. To archive one that
// is in another label of Gmail's, it is enough to take INBOX off.
func (c *connection) stay(g *actionGroup) error {
	inInbox := slices.DeleteFunc(slices.Clone(g.actions), func(a *action) bool { return !slices.ContainsFunc(a.labels, inbox.Is) })
	if c.archivesByLabel(g.todo.MoveTo) && len(inInbox) > 0 {
		if err := c.conn.RemoveInboxLabel(uidsOf(inInbox)); err != nil {
			return err
		}
		c.surveySoon()
	}
	noteOutcome(g.actions, nil)
	return nil
}

var errCopyUnclear = errors.New("a move was cut off, and the server does not give the bodies that would show how far it got")

// splitCopied returns the actions whose message is in the target already, and those whose
// message is not. Any for which that cannot be told is postponed, and leaves the group.
func (c *connection) splitCopied(g *actionGroup, m move) (copied, fresh []*action, err error) {
	unhashed := slices.DeleteFunc(slices.Clone(g.actions), func(a *action) bool { return m.copies[a].bodyHash == 0 })
	hashes, err := c.hashAt(uidsOf(unhashed), anyMessage)
	for _, a := range g.actions {
		found, hasCopy := m.copies[a]
		switch bodies := compareHashes(found.bodyHash, hashes[a.place.UID]); {
		case found.certain, bodies == same:
			copied = append(copied, a)
		case !hasCopy, bodies == different:
			fresh = append(fresh, a)
		default:
			c.postpone(errCopyUnclear, a)
		}
	}
	g.actions = slices.Concat(copied, fresh)
	return copied, fresh, err
}

// begin stores that the server is about to be asked to take messages out of their folder.
func (c *connection) begin(actions []*action, begun db.BegunMove) error {
	var change db.Change
	for _, a := range actions {
		a.Begun = begun
		change.Actions = append(change.Actions, a.OwedAction)
	}
	return c.commit(&change)
}

// noteOutcome takes the server's word on whether it has removed messages from their folder.
// If its answer was lost, the actions stay begun.
func noteOutcome(actions []*action, err error) {
	for _, a := range actions {
		if err == nil {
			a.noteRemoved()
		} else if isRefusal(err) {
			a.Begun = db.BegunMove{}
		}
	}
}

// checkArrival finds which messages have reached the target. A server passes over a UID
// that has just gone and says nothing, and may refuse a move after it has made the copy.
func (c *connection) checkArrival(m move, moved []*action, accepted bool) (err error) {
	if m.end, err = c.openTarget(m.target); err != nil {
		return err
	}
	arrived, err := c.findCopies(m, moved)
	if err != nil {
		return err
	}
	for _, a := range moved {
		_, found := arrived[a]
		switch {
		case accepted && (found || isBlank(a.message)):
			a.noteRemoved()
		case !found && !accepted:
			a.Begun = db.BegunMove{}
		}
	}
	return nil
}

// followMoves indexes moved mail in its new place at once. While it was in no folder, the
// next message with its header could be taken for it.
func (c *connection) followMoves(groups []*actionGroup) error {
	for _, g := range groups {
		if g.movedTo == nil || c.conn.Can().Labels || !c.due(g.folder) || !c.due(g.movedTo) {
			continue
		}
		if err := c.visitForDepartures(g.folder); err != nil {
			return err
		}
		if err := c.visit(g.movedTo); err != nil {
			return err
		}
	}
	return nil
}
