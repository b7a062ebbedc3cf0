package db

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

var markSeen = Action{AddFlags: []string{`\Seen`}}

// newMail stores a message of desk with a delivery to hook, and returns its Key and that delivery.
func (o *outbox) newMail() (message, delivery int64) {
	delivery = o.add(o.desk, event.Event{Type: event.MessageCreated, Time: time.Now()})
	succeed(o.t, o.read(o.t.Context()).Query(`SELECT message FROM events WHERE id = ?`, delivery/perEvent).One(&message))
	return message, delivery
}

func (o *outbox) request(message int64, action Action) LoggedAction {
	o.t.Helper()
	stored, err := o.ActionLog().Request(o.t.Context(), message, action, 1000)
	succeed(o.t, err)
	return stored
}

// endWithActions ends a delivery to hook, whose actions move mail to Done and to Failed.
func (o *outbox) endWithActions(state DeliveryState, delivery int64) {
	succeed(o.t, o.Record(o.t.Context(), o.hook, &Progress{
		Now: time.Now(), Outcomes: []Outcome{{Deliveries: []int64{delivery}, State: state}},
		Actions: Actions{AfterDelivery: Action{MoveTo: "Done"}, AfterFailure: Action{MoveTo: "Failed"}},
	}))
}

// wantOwed checks the targets of the actions that desk's watcher is given, and returns those actions.
func (o *outbox) wantOwed(what, targets string) []*OwedAction {
	o.t.Helper()
	owed, err := o.OwedActions(o.t.Context(), o.desk, 100)
	succeed(o.t, err)
	var got []string
	for _, a := range owed {
		got = append(got, a.MoveTo)
	}
	wantSame(o.t, what, fmt.Sprintf("%q", got), targets)
	return owed
}

func (o *outbox) finish(a *OwedAction) error {
	a.Done = true
	return o.Commit(o.t.Context(), o.desk, &Change{Actions: []*OwedAction{a}, Entries: []Entry{a.Report(nil)}})
}

func TestActionsOnOneMessageComeInOrder(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		one, delivery := o.newMail()
		two, other := o.newMail()
		first := o.request(one, Action{MoveTo: "A"})
		wantSame(t, "what the second waits for", o.request(one, Action{MoveTo: "B"}).Behind, first.ID)
		o.endWithActions(Delivered, delivery)
		o.endWithActions(Delivered, other)
		o.request(two, Action{MoveTo: "C"})

		owed := o.wantOwed("at first", `["Done" "A"]`)
		succeed(t, errors.Join(o.finish(owed[0]), o.finish(owed[1])))
		owed = o.wantOwed("next", `["B" "C"]`)
		succeed(t, errors.Join(o.finish(owed[0]), o.finish(owed[1])))
		o.wantOwed("after requests that have moved nothing", `["Done"]`)
	})
}

func TestAReplayThatSucceedsReplacesAWaitingAfterFailure(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		_, delivery := o.newMail()
		for _, state := range []DeliveryState{Dead, Dead, Delivered, Dead, Delivered} {
			succeed(t, o.write(t.Context(), func(tx sqldb.Runner) error { return tx.Exec(`UPDATE deliveries SET state = 'waiting'`) }))
			o.endWithActions(state, delivery)
		}
		wantSame(t, "actions", o.rows("actions"), []int{2})
		replaced := o.wantOwed("at first", `[""]`)[0]
		wantSame(t, "its event", replaced.Report(nil).Type, event.JobFailed)
		succeed(t, o.finish(replaced))
		o.wantOwed("next", `["Done"]`)
	})
}

func TestAnActionEndsOnce(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		message, _ := o.newMail()
		o.request(message, markSeen)
		var nodes sync.WaitGroup
		watchers := o.wantOwed("owed", `[""]`)[0]
		for range 4 {
			a := *watchers
			a.Done = true
			nodes.Go(func() {
				if _, err := o.ActionLog().End(t.Context(), o.desk, &a, []Entry{a.Report(nil)}); err != nil {
					t.Error(err)
				}
			})
		}
		nodes.Wait()
		wantSame(t, "the watcher is refused", errors.Is(o.finish(watchers), errActionEnded), true)
		events, err := o.Events(t.Context(), EventQuery{Type: event.JobSuccessful, Limit: 10})
		succeed(t, err)
		wantSame(t, "events", len(events), 1)
	})
}

func TestRequestsAreBoundedUnderConcurrency(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		message, delivery := o.newMail()
		var clients sync.WaitGroup
		for range 12 {
			clients.Go(func() {
				if _, err := o.ActionLog().Request(t.Context(), message, markSeen, 5); err != nil && !errors.Is(err, ErrTooManyActions) {
					t.Error(err)
				}
			})
		}
		clients.Wait()
		o.endWithActions(Delivered, delivery)
		wantSame(t, "five requests and the webhook's action", o.rows("actions"), []int{6})
	})
}

func TestRetentionKeepsAWaitingRequestAndGivesNoIDAgain(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		message, delivery := o.newMail()
		o.end(Delivered, time.Time{}, delivery)
		first := o.request(message, markSeen)
		succeed(t, o.Prune(t.Context(), time.Now().Add(time.Hour)))
		wantSame(t, "while it waits", o.rows("actions", "messages"), []int{1, 1})
		succeed(t, o.finish(o.wantOwed("owed", `[""]`)[0]))
		succeed(t, o.Prune(t.Context(), time.Now().Add(time.Hour)))
		wantSame(t, "after its end", o.rows("actions", "messages"), []int{0, 0})

		message, _ = o.newMail()
		wantSame(t, "the next number", o.request(message, markSeen).Number, first.Number+1)
		_, err := o.ActionLog().Get(t.Context(), first.ID)
		wantSame(t, "the old id is unknown", errors.Is(err, ErrNotFound), true)
	})
}

func TestAnErasedAccountHasNoActions(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		message, _ := o.newMail()
		id := o.request(message, markSeen).ID
		o.beginErasure(o.desk)
		_, readErr := o.ActionLog().Get(t.Context(), id)
		_, requestErr := o.ActionLog().Request(t.Context(), message, markSeen, 1000)
		wantSame(t, "not found", []bool{errors.Is(readErr, ErrNotFound), errors.Is(requestErr, ErrNotFound)}, []bool{true, true})
		succeed(t, o.PurgeAccount(t.Context(), o.desk))
		wantSame(t, "rows", o.rows("actions"), []int{0})
	})
}

func TestTheActionsOfAnOlderStoreAreStillOwed(t *testing.T) {
	eachLocation(t, func(t *testing.T, opts Options) {
		const key = int64(1<<messageBits + 1)
		writeOlderStore(t, opts, 12, func(tx sqldb.Runner) error {
			return errors.Join(
				tx.Exec(`INSERT INTO messages (id, fingerprint, twin, reference, thread, settled, missing, deleted, summary)
					VALUES (?, 0, 0, 0, 0, TRUE, 0, 0, ?)`, key, summarise(new(Message)).summary),
				tx.Exec(`INSERT INTO actions (message, webhook, account, event, succeeded, add_flags, move_to, since, source, validity, next_uid)
					VALUES (?, 2, 1, 1, TRUE, 'Handled', 'Done', 5, 3, 7, 9), (?, 1, 1, 1, TRUE, '', 'Too late', 6, 0, 0, 0)`, key, key))
		})
		o := newOutbox(t, openStore(t, opts))
		begun := o.wantOwed("owed", `["Done" ""]`)[0]
		wantSame(t, "the move that has begun", fmt.Sprint(begun.AddFlags, begun.Begun), "[Handled] {3 7 9}")
		wantSame(t, "the next number", o.request(key, markSeen).Number, 3)
	})
}

func TestMoveCarriesActionsAndTheirNumbers(t *testing.T) {
	from, to := freshSQLite(t), freshPostgres(t)
	from.EncryptionKey = to.EncryptionKey
	o := newOutbox(t, openStore(t, from))
	message, _ := o.newMail()
	first := o.request(message, markSeen)
	_, err := Move(t.Context(), from, to.Location, quietly)
	succeed(t, err)
	second := newOutbox(t, openStore(t, to)).request(message, markSeen)
	wantSame(t, "the next action", fmt.Sprint(second.Number, " ", second.Behind), "2 "+first.ID)
}
