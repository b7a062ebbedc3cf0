package imapwatch

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

const deletedFlag = `\Deleted`

func flagNotKept(flag string) error {
	return fmt.Errorf("the server does not keep the flag %s; choose another in add_flags", flag)
}

// addFlags sets each of a group's flags but \Deleted, and takes it off the actions' lists
// once the server shows it. It returns why any is left.
func (c *connection) addFlags(g *actionGroup) error {
	uids := uidsOf(g.actions)
	var (
		accepted []string
		failure  error
	)
	for _, flag := range g.todo.AddFlags {
		if !c.conn.KeepsFlag(flag) {
			c.giveUpFlag(g.actions, flag, flagNotKept(flag))
			continue
		} else if flag == deletedFlag {
			continue
		}
		err := c.conn.AddFlags(uids, []string{flag})
		refusal, _ := errors.AsType[*client.Refusal](err)
		switch {
		case err == nil:
			accepted = append(accepted, flag)
		case refusal != nil && refusal.Bad && !strings.HasPrefix(flag, `\`) && g.outOfPatience():
			c.giveUpFlag(g.actions, flag, fmt.Errorf("%w: %w", flagNotKept(flag), err))
		default:
			failure = fmt.Errorf("set the flag %s: %w", flag, err)
		}
	}
	if len(accepted) == 0 {
		return failure
	}
	g.folder.reflagged = append(g.folder.reflagged, uids...)
	return cmp.Or(c.readBack(g, accepted), failure)
}

// readBack checks flags that the server has accepted, since it may not keep them.
func (c *connection) readBack(g *actionGroup, accepted []string) (failure error) {
	shown := map[uint32]string{}
	err := c.conn.Fetch(uidsOf(g.actions), client.Items{}, func(m *client.Message) { shown[m.UID] = joinFlags(m.Flags) })
	if err != nil {
		return err
	}
	g.actions = slices.DeleteFunc(g.actions, func(a *action) bool {
		_, answered := shown[a.place.UID]
		if !answered {
			c.postpone(errNotLocated, a)
		}
		return !answered
	})
	for _, flag := range accepted {
		var dropped []*action
		for _, a := range g.actions {
			if hasFlag(shown[a.place.UID], flag) {
				a.dropFlag(flag)
			} else {
				dropped = append(dropped, a)
			}
		}
		if len(dropped) > 0 && g.outOfPatience() {
			c.giveUpFlag(dropped, flag, flagNotKept(flag))
		} else if len(dropped) > 0 {
			failure = flagNotKept(flag)
		}
	}
	return failure
}

// dropFlag takes a flag off those that are still to be set.
func (a *action) dropFlag(flag string) {
	a.AddFlags = slices.DeleteFunc(a.AddFlags, func(other string) bool { return other == flag })
}

func (c *connection) giveUpFlag(actions []*action, flag string, cause error) {
	c.log(slog.LevelWarn, "cannot set a flag on delivered mail; going on without it", "messages", len(actions), "error", cause)
	for _, a := range actions {
		a.dropFlag(flag)
		a.Failure = cause.Error()
	}
}

// markDeleted sets \Deleted. Gmail then takes the message out of the folder at once, so
// the folder is stored first, as for a move, and there the flag is not read back.
func (c *connection) markDeleted(g *actionGroup) error {
	if !c.conn.KeepsFlag(deletedFlag) {
		return nil // addFlags has given it up.
	}
	if err := c.begin(g.actions, db.BegunMove{Source: g.folder.ID}); err != nil {
		return err
	}
	uids := uidsOf(g.actions)
	g.folder.reflagged = append(g.folder.reflagged, uids...)
	err := c.conn.AddFlags(uids, []string{deletedFlag})
	if err != nil || c.conn.Can().Labels {
		noteOutcome(g.actions, err)
		return err
	}
	err = c.readBack(g, []string{deletedFlag})
	for _, a := range g.actions {
		if !slices.Contains(a.AddFlags, deletedFlag) {
			a.noteRemoved()
		}
	}
	return err
}
