package db

import (
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
)

func TestResumeSaysWhenEventsMayBeSkipped(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, feed := t.Context(), NewFeed(o.Store)
		empty, err := feed.Head(ctx, 0)
		succeed(t, err)
		wantSame(t, "the head of an empty log", empty.Sequence, 0)

		now := time.Now()
		ago := func(hours int) time.Time { return now.Add(-time.Duration(hours) * time.Hour) }
		for _, hours := range []int{30, 20, 10} {
			o.add(o.desk, event.Event{Type: event.MessageCreated, Time: ago(hours)})
		}
		head, err := feed.Head(ctx, 0)
		succeed(t, err)
		type outcome struct {
			sequence int64
			gap      bool
		}
		expect := func(what string, from LogPosition, retained, wanted time.Time, want outcome) {
			t.Helper()
			next, gap, err := feed.Resume(ctx, from, head, retained, wanted)
			succeed(t, err)
			wantSame(t, what, outcome{next.Sequence, gap}, want)
			_, gap, err = feed.Resume(ctx, next, head, retained, wanted)
			succeed(t, err)
			wantSame(t, what+", a second gap", gap, false)
		}
		var never time.Time
		expect("within retention", LogPosition{0, ago(31)}, ago(40), never, outcome{0, false})
		expect("past retention", LogPosition{0, ago(31)}, ago(25), never, outcome{1, true})
		expect("past retention, with no event left", LogPosition{3, ago(9)}, ago(1), never, outcome{3, true})
		expect("an age that skips events", LogPosition{0, ago(31)}, ago(40), ago(15), outcome{2, true})
		expect("an age that skips none", LogPosition{2, ago(19)}, ago(40), ago(15), outcome{2, false})
		expect("a restored store that is behind", LogPosition{9, ago(15)}, ago(40), never, outcome{2, true})
		expect("a restored store that has caught up", LogPosition{3, ago(25)}, ago(40), never, outcome{1, true})
		succeed(t, o.Prune(ctx, ago(25)))
		expect("retention that was shorter once", LogPosition{0, ago(31)}, ago(40), never, outcome{1, true})
	})
}

func TestLoggedEventsAreQueuedOnceAndHoldBackTheCursor(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, feed := t.Context(), NewFeed(o.Store)
		first := o.add(o.desk, event.Event{Type: event.MessageCreated}, Route{Webhook: o.other.Number})
		second := o.add(o.sales, event.Event{Type: event.MessageCreated})
		for range 2 {
			succeed(t, feed.Enqueue(ctx, o.hook.Number, []int64{1, 2, 99}))
		}
		wantSame(t, "the deliveries", o.rows("deliveries"), []int{3})
		acknowledged := func(sending int64) int64 {
			position, err := feed.Acknowledged(ctx, o.hook.Number, 0, sending)
			succeed(t, err)
			return position.Sequence
		}
		wantSame(t, "while the later one is sent", acknowledged(second), 0)
		wantSame(t, "while the earlier one is sent", acknowledged(first+1), 1)
		o.end(Dead, time.Time{}, first+1)
		o.end(Delivered, time.Time{}, second)
		wantSame(t, "when nothing is owed", acknowledged(0), 2)
	})
}

func TestInterestsEndWithTheirTimeOrTheirAccount(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, interests, now := t.Context(), NewInterests(o.Store), time.Now()
		ofAll, ofDesk := Interest{Need: NeedFlags}, Interest{o.desk.Number, NeedPush, "Work"}
		succeed(t, interests.Extend(ctx, map[Interest]time.Time{ofAll: now.Add(time.Hour), ofDesk: now.Add(3 * time.Hour)}, true))
		succeed(t, interests.Extend(ctx, map[Interest]time.Time{ofDesk: now}, false))
		inForce := func(after time.Duration) []Interest {
			found, err := interests.InForce(ctx, now.Add(after))
			succeed(t, err)
			return found
		}
		wantSame(t, "at first", inForce(0), []Interest{ofAll, ofDesk})
		wantSame(t, "later", inForce(2*time.Hour), []Interest{ofDesk})
		succeed(t, o.PurgeAccount(ctx, o.desk))
		wantSame(t, "without the account", inForce(0), []Interest{ofAll})
		succeed(t, o.Prune(ctx, now.Add(2*time.Hour)))
		wantSame(t, "the rows after retention", o.rows("interests"), []int{0})
	})
}
