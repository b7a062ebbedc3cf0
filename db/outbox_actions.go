package db

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Action is what is done to a message in its mailbox. The zero value does nothing.
type Action struct {
	AddFlags, RemoveFlags []string
	// MoveTo is a folder's name or role.
	MoveTo string
}

// IsZero reports whether it does nothing.
func (a Action) IsZero() bool { return len(a.AddFlags)+len(a.RemoveFlags) == 0 && a.MoveTo == "" }

// Actions are what follows a webhook's deliveries of new mail.
type Actions struct {
	AfterDelivery, AfterFailure Action
	// Owed, if set, is told the Number of each account that may have come to owe one.
	Owed func(account int64)
}

// numberActions returns rising numbers for n actions. As with events, PostgreSQL draws them
// from a sequence, so that nodes do not wait for each other.
func numberActions(tx sqldb.Runner, n int) (sqldb.List, error) {
	if tx.OnPostgres() {
		return tx.Query(`SELECT nextval('action_numbers') FROM generate_series(1, ?::bigint)`, n).Numbers()
	}
	return reserveList(tx, "actions", n)
}

// insertActions stores actions that are new, and gives them their Number and ID.
func insertActions(tx sqldb.Runner, actions []*OwedAction) error {
	if len(actions) == 0 {
		return nil
	}
	numbers, err := numberActions(tx, len(actions))
	if err != nil {
		return err
	}
	var values []any
	since := micros(time.Now())
	for i, a := range actions {
		a.Number, a.ID = numbers[i], timedID(since, numbers[i])
		add, remove := strings.Join(a.AddFlags, " "), strings.Join(a.RemoveFlags, " ")
		values = append(values, a.Number, a.Message, a.Message>>messageBits, a.Webhook, a.Event, a.succeeded, since, micros(a.Due),
			add, remove, a.MoveTo, add, remove, a.MoveTo)
	}
	return tx.Insert("actions (id, message, account, webhook, event, succeeded, since, due, "+
		"asked_add, asked_remove, asked_move, add_flags, remove_flags, move_to)", values)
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
	var owed []*OwedAction
	row := OwedAction{Action: action, succeeded: state == Delivered}
	err := tx.Query(`
		SELECT e.message, d.webhook, max(e.id) FROM deliveries d JOIN events e ON e.id = d.id / 1000000
		WHERE d.id IN (?...) AND d.`+unindexedState+` = ? AND (e.type = 'message.created' OR d.as_new AND e.type = 'message.folder_added')
			AND NOT EXISTS (SELECT 1 FROM actions o
				WHERE o.message = e.message AND o.webhook + 0 = d.webhook AND o.event >= e.id AND (o.succeeded OR d.state = 'dead'))
		GROUP BY e.message, d.webhook ORDER BY e.message`, deliveries, string(state),
	).Each(func() error {
		owed = append(owed, new(row))
		*accounts = append(*accounts, row.Message>>messageBits)
		return nil
	}, &row.Message, &row.Webhook, &row.Event)
	if err != nil {
		return err
	}
	return insertActions(tx, owed)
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

// ActionBacklog sums up the actions that an account owes.
type ActionBacklog struct {
	Owed   int64
	Oldest time.Time
	// Cause is why the latest try at one of them failed, if any has.
	Cause string
	// Failed counts the actions that ended in the last hour with a part given up, unless they
	// have only Lapsed. Failure is the reason for one of them.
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
	return found, s.read(ctx).Query(`SELECT account, count(*), max(failure) FROM actions WHERE failure <> '' AND NOT lapsed AND done > ? GROUP BY account`,
		micros(time.Now().Add(-time.Hour)),
	).Each(func() error {
		owed := found[account]
		owed.Failed, owed.Failure = b.Failed, b.Failure
		found[account] = owed
		return nil
	}, &account, &b.Failed, &b.Failure)
}

// pruneActions forgets the actions that ended before some time. One that followed a delivery
// stays as long as its event, so that a replay does not repeat it.
func (s *Store) pruneActions(ctx context.Context, before int64) error {
	const spent = `done > 0 AND done < ? AND NOT EXISTS (SELECT 1 FROM events e WHERE e.id = actions.event)`
	_, err := s.inChunks(ctx, func(tx sqldb.Runner, ids sqldb.List) (int64, error) {
		return tx.Affect(`DELETE FROM actions WHERE id IN (?...)`, ids)
	}, `SELECT id FROM actions WHERE `+spent, before)
	return err
}
