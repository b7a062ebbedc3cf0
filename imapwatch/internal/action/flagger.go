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

func flagStays(flag string) error {
	return fmt.Errorf("the server does not remove the flag %s; take it out of remove_flags", flag)
}

// flagChange is one flag that is to be set or removed.
type flagChange struct {
	flag   string
	remove bool
}

func changesOf(todo db.Action) (changes []flagChange) {
	for _, flag := range todo.RemoveFlags {
		changes = append(changes, flagChange{flag: flag, remove: true})
	}
	for _, flag := range todo.AddFlags {
		changes = append(changes, flagChange{flag: flag})
	}
	return changes
}

// ignored returns the error for a server that does not make the change.
func (c flagChange) ignored() error {
	if c.remove {
		return flagStays(c.flag)
	}
	return flagNotKept(c.flag)
}

func (c flagChange) send(conn *client.Conn, uids []uint32) error {
	verb, command := "set", conn.AddFlags
	if c.remove {
		verb, command = "remove", conn.RemoveFlags
	}
	if err := command(uids, []string{c.flag}); err != nil {
		return fmt.Errorf("%s the flag %s: %w", verb, c.flag, err)
	}
	return nil
}

// flagger sets and removes flags on messages of the selected folder.
type flagger struct {
	session  *session.Session
	progress *progress
}

// changeFlags makes each of a group's changes except that it sets no \Deleted, and takes it off
// the actions' lists once the server shows it. It returns why any flag is left. Each flag has
// its own command, so that one which the server refuses does not block the others.
func (fl *flagger) changeFlags(g *group) error {
	conn := fl.session.Conn()
	uids := uidsOf(g.actions)
	var (
		toCheck []flagChange
		failure error
	)
	for _, change := range changesOf(g.todo) {
		switch kept := conn.KeepsFlag(change.flag); {
		case !kept && change.remove:
			toCheck = append(toCheck, change) // The messages are unlikely to have it, and then nothing is left to do.
			continue
		case !kept:
			fl.progress.giveUpFlag(g.actions, change.flag, change.ignored())
			continue
		case change == flagChange{flag: deletedFlag}:
			continue
		}
		err := change.send(conn, uids)
		refusal, _ := errors.AsType[*client.Refusal](err)
		badKeyword := refusal != nil && refusal.Bad && !strings.HasPrefix(change.flag, `\`)
		switch {
		case err == nil, badKeyword && change.remove:
			toCheck = append(toCheck, change)
		case badKeyword && g.outOfPatience():
			fl.progress.giveUpFlag(g.actions, change.flag, fmt.Errorf("%w: %w", change.ignored(), refusal))
		default:
			failure = err
		}
	}
	if len(toCheck) == 0 {
		return failure
	}
	g.noteReflagged()
	return cmp.Or(fl.readBack(g, toCheck), failure)
}

// readBack checks changes that the server has accepted, since it may not keep them.
func (fl *flagger) readBack(g *group, changes []flagChange) (failure error) {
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
	for _, change := range changes {
		var unchanged []*action
		for _, a := range g.actions {
			if ingest.HasFlag(shown[a.place.UID], change.flag) != change.remove {
				a.dropFlag(change.flag)
			} else {
				unchanged = append(unchanged, a)
			}
		}
		if len(unchanged) > 0 && g.outOfPatience() {
			fl.progress.giveUpFlag(unchanged, change.flag, change.ignored())
		} else if len(unchanged) > 0 {
			failure = change.ignored()
		}
	}
	return failure
}

// markDeleted sets \Deleted. Gmail then takes the message out of the folder at once. So this
// is stored as begun first, like a move, and on Gmail the flag is not read back.
func (fl *flagger) markDeleted(g *group) error {
	conn := fl.session.Conn()
	if !conn.KeepsFlag(deletedFlag) {
		return nil // changeFlags has given it up.
	}
	if err := fl.progress.begin(g.actions, db.BegunMove{Source: g.folder.ID}); err != nil {
		return err
	}
	g.noteReflagged()
	err := conn.AddFlags(uidsOf(g.actions), []string{deletedFlag})
	if err != nil || conn.Can().Labels {
		noteOutcome(g.actions, err)
		return err
	}
	err = fl.readBack(g, []flagChange{{flag: deletedFlag}})
	for _, a := range g.actions {
		if !slices.Contains(a.AddFlags, deletedFlag) {
			a.noteRemoved()
		}
	}
	return err
}
