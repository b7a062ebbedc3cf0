package db

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Action is what is done to a message in its mailbox. The zero value does nothing.
type Action struct {
	AddFlags []string
	// MoveTo is a folder's name or role.
	MoveTo string
}

// IsZero reports whether it does nothing.
func (a Action) IsZero() bool { return len(a.AddFlags) == 0 && a.MoveTo == "" }

// Actions are what follows a webhook's deliveries of new mail.
type Actions struct {
	AfterDelivery, AfterFailure Action
	// Owed, if set, is told the Number of each account that may have come to owe one.
	Owed func(account int64)
}

// OwedAction is an Action that a delivery has left to its account's watcher. Its
// AddFlags are those that are still to be set.
type OwedAction struct {
	Action
	// Message is a Key, Webhook a Number and Event a Sequence.
	Message, Webhook, Event int64
	// Tries counts those that have failed, the latest for Cause. The next is Due.
	Tries int
	Cause string
	Due   time.Time
	// Begun is set before the server is asked to move the message or to mark it as
	// deleted, and Removed once it has done so.
	Begun   BegunMove
	Removed bool
	// Failure is why a part of the action was given up, if one was.
	Failure string
	// Done ends it, also if the message has gone.
	Done bool

	succeeded bool
}

// BegunMove is what it takes to find out how far a move has got.
type BegunMove struct {
	// Source is the ID of the folder that the message is to leave, or zero.
	Source int64
	// A copy has a UID from NextUID on, if the target still has this UIDValidity.
	UIDValidity uint64
	NextUID     uint32
}

// owedBy collects the accounts that a transaction leaves with actions.
type owedBy []int64

// add stores the action that follows those of some deliveries which are of new mail and
// have come to that state. A delivery causes one at most once for each way to end.
func (accounts *owedBy) add(tx sqldb.Runner, a Actions, state DeliveryState, deliveries sqldb.List) error {
	action := a.AfterDelivery
	if state == Dead {
		action = a.AfterFailure
	}
	if action.IsZero() || len(deliveries) == 0 {
		return nil
	}
	owing, err := tx.Query(`
		INSERT INTO actions (message, webhook, account, event, succeeded, add_flags, move_to, since)
		SELECT e.message, d.webhook, d.account, max(e.id), CAST(? AS BOOLEAN), CAST(? AS TEXT), CAST(? AS TEXT), CAST(? AS BIGINT)
		FROM deliveries d JOIN events e ON e.id = d.id / 1000000
		WHERE d.id IN (?...) AND d.`+unindexedState+` = ? AND (e.type = 'message.created' OR d.as_new AND e.type = 'message.folder_added')
		GROUP BY e.message, d.webhook, d.account
		ON CONFLICT (message, webhook) DO UPDATE SET event = excluded.event, succeeded = excluded.succeeded,
			add_flags = excluded.add_flags, move_to = excluded.move_to, done = 0, due = 0, tries = 0, cause = '',
			removed = FALSE, failure = ''
		WHERE excluded.event > actions.event OR excluded.succeeded AND NOT actions.succeeded
		RETURNING account`,
		state == Delivered, strings.Join(action.AddFlags, " "), action.MoveTo, micros(time.Now()), deliveries, string(state),
	).Numbers()
	*accounts = append(*accounts, owing...)
	return err
}

// addOutcomes is add for outcomes that have been saved.
func (accounts *owedBy) addOutcomes(tx sqldb.Runner, a Actions, outcomes []Outcome) error {
	if a.AfterDelivery.IsZero() && a.AfterFailure.IsZero() {
		return nil
	}
	ended := map[DeliveryState]sqldb.List{}
	for i := range outcomes {
		ended[outcomes[i].State] = append(ended[outcomes[i].State], outcomes[i].Deliveries...)
	}
	if err := accounts.add(tx, a, Dead, ended[Dead]); err != nil {
		return err
	}
	return accounts.add(tx, a, Delivered, ended[Delivered])
}

func (accounts *owedBy) tell(a Actions) {
	slices.Sort(*accounts)
	if a.Owed != nil {
		for _, account := range slices.Compact(*accounts) {
			a.Owed(account)
		}
	}
}

// OwedActions returns the first of an account's actions, by when they are Due. Of several
// that would move one message, only the one that was stored first has its MoveTo. Nothing is
// left of an action whose message another webhook's action has marked as deleted.
func (s *Store) OwedActions(ctx context.Context, account Account, limit int) (owed []*OwedAction, err error) {
	var (
		a             OwedAction
		flags         string
		due, validity int64
		overtaken     bool
		deleted       bool
	)
	err = s.read(ctx).Query(`
		SELECT message, webhook, event, succeeded, add_flags, move_to, due, tries, cause, source, validity, next_uid, removed, failure,
			source = 0 AND NOT removed AND EXISTS (SELECT 1 FROM actions o WHERE o.message = a.message AND o.webhook <> a.webhook AND o.move_to <> ''
				AND (o.done > 0 OR o.source > 0 OR o.removed OR (o.since, o.webhook) < (a.since, a.webhook))),
			source = 0 AND EXISTS (SELECT 1 FROM actions o WHERE o.message = a.message AND o.webhook <> a.webhook AND o.move_to = ''
				AND (o.source > 0 OR o.removed))
		FROM actions a WHERE account = ? AND done = 0 ORDER BY due, message LIMIT ?`, account.Number, limit,
	).Each(func() error {
		a.AddFlags, a.Due, a.Begun.UIDValidity = strings.Fields(flags), fromMicros(due), uint64(validity)
		if overtaken {
			a.MoveTo = ""
		}
		if deleted {
			a.Action = Action{}
		}
		owed = append(owed, new(a))
		return nil
	}, &a.Message, &a.Webhook, &a.Event, &a.succeeded, &flags, &a.MoveTo, &due, &a.Tries, &a.Cause,
		&a.Begun.Source, &validity, &a.Begun.NextUID, &a.Removed, &a.Failure, &overtaken, &deleted)
	return owed, err
}

// ArrivalFolder returns the name of the folder in which an action's message came, or
// nothing if retention has removed its event. Of several labels, it is INBOX.
func (s *Store) ArrivalFolder(ctx context.Context, a *OwedAction) (string, error) {
	found, err := eventsAt(s.read(ctx), math.MaxInt32, sqldb.List{a.Event})
	switch {
	case err != nil || len(found) == 0:
	case found[0].Folder != nil:
		return found[0].Folder.Name, nil
	case found[0].Message != nil && len(found[0].Message.Folders) > 0:
		folders := found[0].Message.Folders
		inbox := slices.IndexFunc(folders, func(f event.Folder) bool { return f.Role == event.Inbox })
		return folders[max(inbox, 0)].Name, nil
	}
	return "", err
}

// saveActions leaves alone any that a later outcome has replaced. A message that
// imaphook moves can no longer be new, as it would be on leaving Junk.
func saveActions(tx sqldb.Runner, actions []*OwedAction) error {
	var moving sqldb.List
	for _, a := range actions {
		var done time.Time
		begun := a.Begun
		if a.Done {
			done, begun = time.Now(), BegunMove{}
		} else if begun.Source != 0 {
			moving = append(moving, a.Message)
		}
		err := tx.Exec(`
			UPDATE actions SET add_flags = ?, move_to = ?, done = ?, due = ?, tries = ?, cause = ?, removed = ?, failure = ?,
				source = ?, validity = ?, next_uid = ?
			WHERE message = ? AND webhook = ? AND event = ? AND succeeded = ?`,
			strings.Join(a.AddFlags, " "), a.MoveTo, micros(done), micros(a.Due), int64(a.Tries), storableText(a.Cause),
			a.Removed, storableText(a.Failure),
			begun.Source, int64(begun.UIDValidity), int64(begun.NextUID), a.Message, a.Webhook, a.Event, a.succeeded)
		if err != nil {
			return err
		}
	}
	if len(moving) == 0 {
		return nil
	}
	return tx.Exec(`UPDATE messages SET settled = TRUE WHERE id IN (?...)`, moving)
}

// ActionBacklog sums up the actions that an account owes.
type ActionBacklog struct {
	Owed   int64
	Oldest time.Time
	// Cause is why the latest try at one of them failed, if any has.
	Cause string
	// Failed counts the actions that ended in the last hour with a part given up.
	// Failure is the reason for one of them.
	Failed  int64
	Failure string
}

// ActionBacklogs returns those of the accounts that owe any or have Failed ones, by Number.
func (s *Store) ActionBacklogs(ctx context.Context) (map[int64]ActionBacklog, error) {
	var (
		found           = map[int64]ActionBacklog{}
		account, oldest int64
		b               ActionBacklog
	)
	err := s.read(ctx).Query(`SELECT account, count(*), min(since), max(cause) FROM actions WHERE done = 0 GROUP BY account`).Each(func() error {
		b.Oldest = fromMicros(oldest)
		found[account] = b
		return nil
	}, &account, &b.Owed, &oldest, &b.Cause)
	if err != nil {
		return nil, err
	}
	return found, s.read(ctx).Query(`SELECT account, count(*), max(failure) FROM actions WHERE failure <> '' AND done > ? GROUP BY account`,
		micros(time.Now().Add(-time.Hour)),
	).Each(func() error {
		owed := found[account]
		owed.Failed, owed.Failure = b.Failed, b.Failure
		found[account] = owed
		return nil
	}, &account, &b.Failed, &b.Failure)
}

// pruneActions forgets what was done about events that retention has removed.
func (s *Store) pruneActions(ctx context.Context, before int64) error {
	const spent = `done > 0 AND done < ? AND NOT EXISTS (SELECT 1 FROM events e WHERE e.id = actions.event)`
	_, err := s.inChunks(ctx, func(tx sqldb.Runner, messages sqldb.List) (int64, error) {
		return tx.Affect(`DELETE FROM actions WHERE message IN (?...) AND `+spent, messages, before)
	}, `SELECT message FROM actions WHERE `+spent, before)
	return err
}
