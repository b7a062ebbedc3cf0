package db

import (
	"context"
	"errors"
	"math"
	"strings"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// ErrTooManyActions means that an account has as many requested actions waiting as it may.
var ErrTooManyActions = errors.New("too many actions are waiting")

// clockMargin is how far back a requested action is dated as due, so that it is also due by
// the clock of another node.
const clockMargin = time.Minute

// ActionLog stores the actions that applications request, and reads actions of every origin.
type ActionLog struct{ store *Store }

// ActionLog returns the store's ActionLog.
func (s *Store) ActionLog() ActionLog { return ActionLog{s} }

// ActionState is how far an action has got.
type ActionState string

// The states of an action. One of which any part was given up has failed.
const (
	ActionWaiting ActionState = "waiting"
	ActionDone    ActionState = "done"
	ActionFailed  ActionState = "failed"
)

// LoggedAction is an action as it was asked for, and what has become of it.
type LoggedAction struct {
	Action
	// ID and Number are as in OwedAction.
	ID     string
	Number int64
	// Account and Webhook are Numbers. Webhook is zero if the action was requested.
	Account, Webhook int64
	MessageID        string
	State            ActionState
	// Error is why it has failed, or why its latest try has if it still waits.
	Error string
	// Tries counts the tries that have failed while the server was not away.
	Tries          int
	Created, Ended time.Time
	// Behind is the ID of the earliest action that it waits for, if there is one.
	Behind string
}

// Request stores an action on the message that has this Key, unless mostWaiting requested ones
// of its account wait already. It returns ErrNotFound if the message or its account has gone.
func (l ActionLog) Request(ctx context.Context, message int64, action Action, mostWaiting int) (stored LoggedAction, err error) {
	account := message >> messageBits
	err = l.store.write(ctx, func(tx sqldb.Runner) error {
		if err := lockUnerased(tx, account); err != nil {
			return err
		}
		var waiting int
		err := tx.Query(`SELECT (SELECT count(*) FROM actions WHERE account = ? AND done = 0 AND webhook = 0) FROM messages WHERE id = ?`,
			account, message).One(&waiting)
		if err != nil {
			return err
		}
		if waiting >= mostWaiting {
			return ErrTooManyActions
		}
		// Those that follow deliveries are due at time zero, so they go first.
		owed := &OwedAction{Action: action, Message: message, Due: time.Now().Add(-clockMargin)}
		if err := insertActions(tx, []*OwedAction{owed}); err != nil {
			return err
		}
		stored, err = readAction(tx, owed.ID)
		return err
	})
	return stored, err
}

// lockUnerased keeps others from changing an account's actions until the transaction ends.
// It returns ErrNotFound if the account is being erased, or has been.
func lockUnerased(tx sqldb.Runner, account int64) error {
	return tx.Query(`SELECT 1 FROM accounts WHERE number = ? AND erased = 0 FOR UPDATE`, account).One(new(int))
}

// Get returns the action that has this ID.
func (l ActionLog) Get(ctx context.Context, id string) (LoggedAction, error) {
	return readAction(l.store.read(ctx), id)
}

func readAction(r sqldb.Runner, id string) (LoggedAction, error) {
	found, err := readLogged(r, `a.id = ?`, numberIn(id))
	if err != nil {
		return LoggedAction{}, err
	}
	if len(found) == 0 || found[0].ID != id {
		return LoggedAction{}, ErrNotFound
	}
	return found[0], nil
}

// ActionQuery picks a page of actions. A zero field, other than Limit, does not narrow it.
type ActionQuery struct {
	// Account is an account's Number, and Message a message's Key.
	Account, Message int64
	State            ActionState
	// Before bounds Number, exclusively.
	Before int64
	Limit  int
}

// List returns a page of actions, latest first.
func (l ActionLog) List(ctx context.Context, q ActionQuery) ([]LoggedAction, error) {
	if q.Before == 0 {
		q.Before = math.MaxInt64
	}
	condition, args, order := `a.id < ?`, []any{q.Before}, `a.id DESC`
	switch {
	case q.Message != 0 && q.Account != 0 && q.Message>>messageBits != q.Account:
		return nil, nil
	case q.Message != 0:
		condition, args = condition+` AND a.message = ?`, append(args, q.Message)
	case q.Account != 0:
		// Given "=", PostgreSQL would read all actions to find those of a quiet account.
		condition, args, order = condition+` AND a.account IN (?...)`, append(args, sqldb.List{q.Account}), `a.account DESC, a.id DESC`
	}
	switch q.State {
	case ActionWaiting:
		condition += ` AND a.done = 0`
	case ActionDone:
		condition += ` AND a.done > 0 AND a.failure = ''`
	case ActionFailed:
		condition += ` AND a.done > 0 AND a.failure <> ''`
	}
	return readLogged(l.store.read(ctx), condition+` ORDER BY `+order+` LIMIT ? /* replan */`, append(args, q.Limit)...)
}

// readLogged returns the actions that a condition picks, but for those of erased accounts.
func readLogged(r sqldb.Runner, condition string, args ...any) (found []LoggedAction, err error) {
	var (
		row                              LoggedAction
		m                                Message
		add, remove, cause               string
		since, done, behind, behindSince int64
	)
	err = r.Query(`
		SELECT a.id, a.since, a.done, a.account, a.webhook, a.asked_add, a.asked_remove, a.asked_move, a.refusals, a.cause, a.failure,
			m.fingerprint, m.twin, coalesce(b.id, 0), coalesce(b.since, 0)
		FROM actions a JOIN messages m ON m.id = a.message
		LEFT JOIN actions b ON b.id = (SELECT o.id FROM actions o WHERE a.done = 0 AND `+holdsBack+` ORDER BY o.id LIMIT 1)
		WHERE a.`+notErased+` AND `+condition, args...,
	).Each(func() error {
		a := row
		m.Identify()
		a.ID, a.MessageID, a.Created, a.Ended = timedID(since, a.Number), m.ID, fromMicros(since), fromMicros(done)
		a.AddFlags, a.RemoveFlags = strings.Fields(add), strings.Fields(remove)
		switch {
		case done == 0:
			a.State, a.Error = ActionWaiting, cause
		case a.Error == "":
			a.State = ActionDone
		default:
			a.State = ActionFailed
		}
		if behind != 0 {
			a.Behind = timedID(behindSince, behind)
		}
		found = append(found, a)
		return nil
	}, &row.Number, &since, &done, &row.Account, &row.Webhook, &add, &remove, &row.MoveTo, &row.Tries, &cause, &row.Error,
		&m.Fingerprint, &m.Twin, &behind, &behindSince)
	return found, err
}

// LastLanding returns where the latest move of the message with this Key has put it. It is zero if no action has moved it.
func (l ActionLog) LastLanding(ctx context.Context, message int64) (Landing, error) {
	var (
		landing  Landing
		validity int64
	)
	err := l.store.read(ctx).Query(`
		SELECT target, target_validity, first_uid, last_uid FROM actions
		WHERE message = ? AND target > 0 AND removed ORDER BY id DESC LIMIT 1`, message,
	).One(&landing.Folder, &validity, &landing.FirstUID, &landing.LastUID)
	if errors.Is(err, ErrNotFound) {
		return Landing{}, nil
	}
	landing.UIDValidity = uint64(validity)
	return landing, err
}

// WasMoved reports whether an action has moved the message with this Key, or has begun to. The
// message may then be in a folder that is not watched, although the index has it as deleted.
func (l ActionLog) WasMoved(ctx context.Context, message int64) (moved bool, err error) {
	err = l.store.read(ctx).Query(`SELECT EXISTS (SELECT 1 FROM actions WHERE message = ? AND target > 0 AND (removed OR source > 0))`,
		message).One(&moved)
	return moved, err
}

// LatestRequests returns the Number of each account's latest waiting request, by the account's Number.
func (l ActionLog) LatestRequests(ctx context.Context) (map[int64]int64, error) {
	var account, number int64
	latest := map[int64]int64{}
	return latest, l.store.read(ctx).Query(`SELECT account, max(id) FROM actions WHERE done = 0 AND webhook = 0 GROUP BY account`).Each(func() error {
		latest[account] = number
		return nil
	}, &account, &number)
}

// Requests returns the first of an account's waiting requests, in order.
func (l ActionLog) Requests(ctx context.Context, account Account, limit int) ([]*OwedAction, error) {
	return readOwed(l.store.read(ctx), `account = ? AND done = 0 AND webhook = 0 ORDER BY id LIMIT ?`, account.Number, limit)
}

// End stores an action that is Done together with the entries that report it, for an account
// that no watcher changes. It needs no lease. It reports false, and stores nothing, if the action
// has ended already.
func (l ActionLog) End(ctx context.Context, account Account, a *OwedAction, entries []Entry) (bool, error) {
	err := l.store.write(ctx, func(tx sqldb.Runner) error {
		if err := lockUnerased(tx, account.Number); err != nil {
			return err
		}
		if err := saveActions(tx, []*OwedAction{a}); err != nil {
			return err
		}
		return logEvents(tx, account, entries)
	})
	if errors.Is(err, errActionEnded) || errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// Owing returns the Numbers of the accounts that have an action waiting.
func (l ActionLog) Owing(ctx context.Context) ([]int64, error) {
	return l.store.read(ctx).Query(`SELECT DISTINCT account FROM actions WHERE done = 0`).Numbers()
}
