package action

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/ingest"
)

func flagNotKept(flag string) error {
	return fmt.Errorf("the server does not keep the flag %s; choose another in add_flags", flag)
}

// flagger sets flags on messages of the selected folder.
type flagger struct {
	session  *session.Session
	progress *progress
}

// addFlags sets each of a group's flags except \Deleted, and takes it off the actions' lists
// once the server shows it. It returns why any flag is left. Each flag has its own command,
// so that one which the server refuses does not block the others.
func (fl *flagger) addFlags(g *group) error {
	conn := fl.session.Conn()
	uids := uidsOf(g.actions)
	var (
		accepted []string
		failure  error
	)
	for _, flag := range g.todo.AddFlags {
		if !conn.KeepsFlag(flag) {
			fl.progress.giveUpFlag(g.actions, flag, flagNotKept(flag))
			continue
		}
		if flag == deletedFlag {
			continue
		}
		err := conn.AddFlags(uids, []string{flag})
		refusal, _ := errors.AsType[*client.Refusal](err)
		isKeyword := !strings.HasPrefix(flag, `\`)
		switch {
		case err == nil:
			accepted = append(accepted, flag)
		case refusal != nil && refusal.Bad && isKeyword && g.outOfPatience():
			fl.progress.giveUpFlag(g.actions, flag, fmt.Errorf("%w: %w", flagNotKept(flag), err))
		default:
			failure = fmt.Errorf("set the flag %s: %w", flag, err)
		}
	}
	if len(accepted) == 0 {
		return failure
	}
	g.folder.NoteReflagged(uids)
	return cmp.Or(fl.readBack(g, accepted), failure)
}

// readBack checks flags that the server has accepted, since it may not keep them.
func (fl *flagger) readBack(g *group, accepted []string) (failure error) {
	shown := map[uint32]string{}
	err := fl.session.Conn().Fetch(uidsOf(g.actions), client.Items{}, func(m *client.Message) { shown[m.UID] = ingest.JoinFlags(m.Flags) })
	if err != nil {
		return err
	}
	g.actions = slices.DeleteFunc(g.actions, func(a *action) bool {
		_, answered := shown[a.place.UID]
		if !answered {
			fl.progress.postpone(errNotLocated, a)
		}
		return !answered
	})
	for _, flag := range accepted {
		var lacking []*action
		for _, a := range g.actions {
			if ingest.HasFlag(shown[a.place.UID], flag) {
				a.dropFlag(flag)
			} else {
				lacking = append(lacking, a)
			}
		}
		if len(lacking) > 0 && g.outOfPatience() {
			fl.progress.giveUpFlag(lacking, flag, flagNotKept(flag))
		} else if len(lacking) > 0 {
			failure = flagNotKept(flag)
		}
	}
	return failure
}

// markDeleted sets \Deleted. Gmail then takes the message out of the folder at once. So this
// is stored as begun first, like a move, and on Gmail the flag is not read back.
func (fl *flagger) markDeleted(g *group) error {
	conn := fl.session.Conn()
	if !conn.KeepsFlag(deletedFlag) {
		return nil // addFlags has given it up.
	}
	if err := fl.progress.begin(g.actions, db.BegunMove{Source: g.folder.ID}); err != nil {
		return err
	}
	uids := uidsOf(g.actions)
	g.folder.NoteReflagged(uids)
	err := conn.AddFlags(uids, []string{deletedFlag})
	if err != nil || conn.Can().Labels {
		noteOutcome(g.actions, err)
		return err
	}
	err = fl.readBack(g, []string{deletedFlag})
	for _, a := range g.actions {
		if !slices.Contains(a.AddFlags, deletedFlag) {
			a.noteRemoved()
		}
	}
	return err
}
