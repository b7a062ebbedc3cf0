package db

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// outbox is a store with two accounts and two webhooks.
type outbox struct {
	*Store
	t           *testing.T
	desk, sales Account
	hook, other Webhook
	mails       int64
}

func newOutbox(t *testing.T, s *Store) *outbox {
	o, errs := &outbox{Store: s, t: t}, make([]error, 4)
	o.desk, errs[0] = s.RegisterAccount(t.Context(), "desk")
	o.sales, errs[1] = s.RegisterAccount(t.Context(), "sales")
	o.hook, errs[2] = s.RegisterWebhook(t.Context(), "hook")
	o.other, errs[3] = s.RegisterWebhook(t.Context(), "other")
	succeed(t, errors.Join(errs...))
	return o
}

func eachOutbox(t *testing.T, test func(t *testing.T, o *outbox)) {
	eachEngine(t, func(t *testing.T, s *Store) { test(t, newOutbox(t, s)) })
}

// add stores a deleted message's event, by default for hook, and returns the id
// of its first delivery.
func (o *outbox) add(account Account, e event.Event, routes ...Route) int64 {
	if len(routes) == 0 {
		routes = []Route{{Webhook: o.hook.Number, Content: true}}
	}
	o.mails++
	m := &Message{Fingerprint: o.mails, Missing: e.Time, Deleted: e.Time}
	m.Bodies, e.Message = []event.Body{{Content: "text"}}, &m.Message
	c := &Change{Messages: []*Message{m}, Entries: []Entry{{Event: e, Of: m, Routes: routes}}}
	succeed(o.t, o.Commit(o.t.Context(), account, c))
	return c.Entries[0].Sequence * perEvent
}

func (o *outbox) end(state DeliveryState, due time.Time, ids ...int64) {
	succeed(o.t, o.Record(o.t.Context(), o.hook, &Progress{Now: time.Now(), Outcomes: []Outcome{{
		Deliveries: ids, State: state, Lane: LaneRetried, Due: due, Attempt: Attempt{At: time.Now(), Status: 500, Reply: "\x00\xff"},
	}}}))
}

func (o *outbox) ids(found []Delivery, err error) (ids []int64) {
	succeed(o.t, err)
	for _, d := range found {
		ids = append(ids, d.ID)
	}
	return ids
}

func (o *outbox) find(q DeliveryQuery) []int64 { return o.ids(o.Deliveries(o.t.Context(), q)) }

func (o *outbox) rows(tables ...string) []int {
	counts := make([]int, len(tables))
	for i, table := range tables {
		succeed(o.t, o.read(o.t.Context()).Query(`SELECT count(*) FROM `+table).One(&counts[i]))
	}
	return counts
}

func TestDueReadsALaneInOrder(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		a, b, c := o.add(o.desk, event.Event{}), o.add(o.desk, event.Event{}), o.add(o.desk, event.Event{})
		old := o.add(o.desk, event.Event{History: true})
		now := fromMicros(micros(time.Now()))
		due := func(q DueQuery, wantNext time.Time) []int64 {
			q.Webhook, q.Now, q.Limit = o.hook.Number, now, 2
			found, next, err := o.Due(t.Context(), q)
			wantSame(t, "next", next, wantNext)
			return o.ids(found, err)
		}
		wantSame(t, "first page", due(DueQuery{}, time.Time{}), []int64{a, b})
		wantSame(t, "from the end", due(DueQuery{Backwards: true, Except: []int64{b}}, time.Time{}), []int64{c, a})
		wantSame(t, "history", due(DueQuery{Lane: LaneHistory}, time.Time{}), []int64{old})
		o.end(Waiting, now.Add(time.Hour), a)
		o.end(Waiting, now, b)
		wantSame(t, "retries", due(DueQuery{Lane: LaneRetried}, now.Add(time.Hour)), []int64{b})

		_, attempts, err := o.Delivery(t.Context(), a)
		succeed(t, err)
		wantSame(t, "reply", attempts[0].Reply, "\uFFFD\uFFFD")
	})
}

func TestHeadsAreEachAccountsEarliest(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		now := fromMicros(micros(time.Now()))
		a := o.add(o.desk, event.Event{})
		succeed(t, o.PrepareQueue(t.Context(), o.hook, true, now))
		b, c := o.add(o.desk, event.Event{}), o.add(o.sales, event.Event{})
		heads := func(wantNext time.Time, except ...int64) []int64 {
			found, next, err := o.Heads(t.Context(), DueQuery{Webhook: o.hook.Number, Now: now, Except: except, Limit: 9})
			wantSame(t, "next", next, wantNext)
			return o.ids(found, err)
		}
		wantSame(t, "heads", heads(time.Time{}), []int64{a, c})
		wantSame(t, "but for a busy account", heads(time.Time{}, o.sales.Number), []int64{a})
		wantSame(t, "line", o.ids(o.Line(t.Context(), o.hook.Number, o.desk.Number, 9)), []int64{a, b})
		o.end(Waiting, now.Add(time.Hour), a)
		wantSame(t, "behind a retry", heads(now.Add(time.Hour)), []int64{c})
		o.end(Dead, time.Time{}, a)
		wantSame(t, "after a death", heads(time.Time{}), []int64{b, c})
		succeed(t, o.Replay(t.Context(), a))
		wantSame(t, "after a replay", heads(time.Time{}), []int64{c, a})
	})
}

func TestAFailureIsToldOnceAndHolds(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, holding := t.Context(), Route{Webhook: o.hook.Number, HoldIfFailure: true}
		raise := func(want bool) {
			raised, err := o.RaiseFailure(ctx, o.desk, o.hook.Number, "refused", true)
			succeed(t, err)
			wantSame(t, "raised", raised, want)
		}
		raise(true)
		raise(false)
		wantSame(t, "notifications", len(o.find(DeliveryQuery{})), 1)
		held := o.add(o.desk, event.Event{}, holding)
		o.add(o.sales, event.Event{}, holding)
		wantSame(t, "held", o.find(DeliveryQuery{State: Held}), []int64{held})
		failures, err := o.Failures(ctx, 0)
		succeed(t, err)
		wantSame(t, "failure", []string{failures[0].AccountID, failures[0].Reason}, []string{"desk", "refused"})

		for _, want := range []bool{true, false} {
			cleared, err := o.ClearFailure(ctx, o.desk, o.hook.Number)
			succeed(t, err)
			wantSame(t, "cleared", cleared, want)
		}
		wantSame(t, "waiting", len(o.find(DeliveryQuery{State: Waiting})), 3)
		raise(true)
		o.add(o.desk, event.Event{}, holding)
		succeed(t, o.Resume(ctx, o.hook.Number))
		wantSame(t, "waiting and failures", append(o.rows("failures"), len(o.find(DeliveryQuery{State: Waiting}))), []int{0, 5})
	})
}

func TestAResumeOutranksWhatTheQueueSawBeforeIt(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, disabled := t.Context(), &Progress{Health: &Health{Condition: Disabled, Reason: "410"}}
		wantCondition := func(want Condition) {
			t.Helper()
			states, err := o.WebhookStates(ctx)
			succeed(t, err)
			wantSame(t, "conditions", []Condition{states[o.hook.Number].Condition, states[o.other.Number].Condition}, []Condition{want, Active})
		}
		succeed(t, o.Pause(ctx, o.hook.Number))
		wantCondition(Paused)
		succeed(t, o.Record(ctx, o.hook, disabled))
		wantCondition(Disabled)
		skipped := o.add(o.desk, event.Event{})
		wantSame(t, "skipped", o.find(DeliveryQuery{State: Skipped}), []int64{skipped})
		succeed(t, o.Resume(ctx, o.hook.Number))
		succeed(t, o.Record(ctx, o.hook, disabled))
		wantCondition(Active)

		wantSame(t, "no such webhook", errors.Is(o.Pause(ctx, 99), ErrNotFound), true)
		o.hook.lease.epoch++
		wantSame(t, "fenced", errors.Is(o.Record(ctx, o.hook, disabled), ErrFenced), true)
	})
}

func TestAnAllClearFollowsOnlyAnAlarm(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		alarm, allClear := Route{Webhook: o.hook.Number, Alarm: true}, Route{Webhook: o.hook.Number, AllClear: true}
		o.add(o.desk, event.Event{}, allClear)
		raised, cleared := o.add(o.desk, event.Event{}, alarm), o.add(o.desk, event.Event{}, allClear)
		o.add(o.desk, event.Event{}, allClear, Route{Webhook: 99})
		wantSame(t, "deliveries", o.find(DeliveryQuery{}), []int64{cleared, raised})
	})
}

func TestReplayAndTheCounts(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, long := t.Context(), fromMicros(micros(time.Now().Add(-5*time.Hour)))
		old, dead, done := o.add(o.desk, event.Event{Time: long}), o.add(o.desk, event.Event{}), o.add(o.sales, event.Event{})
		o.end(Delivered, time.Time{}, old, done)
		n, err := o.Expire(ctx, o.hook, Expiry{Before: time.Now().Add(time.Minute), Reason: "down"})
		succeed(t, err)
		last, err := o.LastAttempt(ctx, dead)
		succeed(t, err)
		wantSame(t, "expired", []any{n, last.Error}, []any{int64(1), "down"})
		wantBacklog := func(want Backlog) {
			t.Helper()
			backlogs, err := o.Backlogs(ctx)
			succeed(t, err)
			wantSame(t, "backlogs", backlogs, map[int64]Backlog{o.hook.Number: want})
		}
		wantBacklog(Backlog{Dead: 1})
		wantSame(t, "by account", o.find(DeliveryQuery{Account: o.sales.Number}), []int64{done})
		wantSame(t, "by event", o.find(DeliveryQuery{Event: dead / perEvent}), []int64{dead})
		wantSame(t, "by message", o.find(DeliveryQuery{Message: o.desk.Number<<messageBits + 1}), []int64{old})
		wantSame(t, "a page", o.find(DeliveryQuery{Webhook: o.hook.Number, Before: done, Limit: 1}), []int64{dead})
		day, err := o.LastDay(ctx, o.hook.Number)
		succeed(t, err)
		wantSame(t, "delivered lately", day[22].Delivered+day[23].Delivered, 2)

		n, err = o.ReplayDead(ctx, o.hook.Number)
		succeed(t, err)
		wantSame(t, "dead replayed", n, 1)
		n, err = o.ReplaySince(ctx, o.hook.Number, time.Now().Add(-time.Hour))
		succeed(t, err)
		wantSame(t, "recent replayed", n, 1)
		succeed(t, o.Replay(ctx, old))
		wantBacklog(Backlog{Waiting: 3, Oldest: long})
		wantSame(t, "no such delivery", errors.Is(o.Replay(ctx, 1), ErrNotFound), true)
	})
}

func TestRetentionKeepsWhatIsOwed(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ancient := event.Event{Time: time.Now().Add(-1000 * time.Hour)}
		owed, dead, done := o.add(o.desk, ancient), o.add(o.desk, ancient), o.add(o.desk, ancient)
		o.add(o.desk, ancient, Route{Webhook: 99})
		o.end(Waiting, time.Now(), owed)
		o.end(Dead, time.Time{}, dead)
		o.end(Delivered, time.Time{}, done)
		tables := []string{"deliveries", "attempts", "events", "messages", "content_uses"}

		succeed(t, o.Prune(t.Context(), time.Now().Add(-time.Hour)))
		wantSame(t, "counted from a delivery's end", o.rows(tables...), []int{3, 3, 3, 3, 2})
		succeed(t, o.Prune(t.Context(), time.Now().Add(time.Hour)))
		wantSame(t, "what is owed", o.rows(tables...), []int{1, 1, 1, 1, 1})
		wantSame(t, "deliveries", o.find(DeliveryQuery{}), []int64{owed})

		succeed(t, o.PurgeWebhook(t.Context(), o.hook))
		wantSame(t, "after a purge", o.rows(tables...), []int{0, 0, 1, 1, 0})
	})
}

func TestOutcomeDoesNotReadABacklogThatPostgresHasNotCounted(t *testing.T) {
	ctx, s := t.Context(), openStore(t, freshPostgres(t))
	hook, err := s.RegisterWebhook(ctx, "hook")
	succeed(t, err)
	x := newIndexer(t, s, "work")
	enqueue := func() (ids []int64) {
		c := &Change{Entries: slices.Repeat([]Entry{{Routes: []Route{{Webhook: hook.Number}}}}, 2000)}
		x.commit(c)
		for _, e := range c.Entries {
			ids = append(ids, e.Sequence*perEvent)
		}
		return ids
	}
	succeed(t, s.Record(ctx, hook, &Progress{Outcomes: []Outcome{{Deliveries: enqueue(), State: Delivered}}}))
	succeed(t, s.read(ctx).Exec(`VACUUM FULL ANALYZE deliveries`))
	sent := enqueue()[:100]

	var before, after int64
	const entriesRead = `SELECT pg_stat_get_xact_tuples_returned('due_deliveries'::regclass)`
	succeed(t, s.write(ctx, func(tx sqldb.Runner) error {
		succeed(t, tx.Query(entriesRead).One(&before))
		_, err := saveOutcomes(tx, hook.Number, &Progress{Outcomes: []Outcome{{Deliveries: sent, State: Delivered}}})
		return errors.Join(err, tx.Query(entriesRead).One(&after))
	}))
	wantSame(t, "entries of the backlog read", after-before, 0)
}
