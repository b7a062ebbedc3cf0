package db

import (
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
)

func TestMissedMailIsSentOnceEvenAfterRetention(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, change, now := t.Context(), &Change{}, time.Now()
		var missed []Entry
		// The first three have a delivery, and the fourth one of a mere move.
		for i, kind := range []event.Type{event.MessageCreated, event.MessageCreated, event.MessageCreated, event.FolderAdded, ""} {
			m := &Message{Fingerprint: int64(i + 1), Message: event.Message{Received: now.Add(time.Duration(i-9) * time.Hour)}}
			e := Entry{Event: event.Event{Type: event.MessageCreated, Message: &m.Message}, Of: m, Routes: []Route{{Webhook: o.hook.Number, Content: true}}}
			change.Messages, missed = append(change.Messages, m), append(missed, e)
			e.Type = kind
			if kind != "" {
				change.Entries = append(change.Entries, e)
			}
		}
		succeed(t, o.Commit(ctx, o.desk, change))
		id := func(i int) int64 { return change.Entries[i].Sequence * perEvent }
		o.end(Delivered, now, id(0), id(3))
		o.end(Dead, now, id(1))
		messages, count, err := o.ReceivedSince(ctx, 0, now.Add(-8*time.Hour))
		if found, _ := collect(messages); err != nil || count != 4 || len(found) != 4 || found[0].Fingerprint != 2 {
			t.Errorf("since the second there are %d, and %v, %v", count, found, err)
		}

		missed[4].Message.Authentication = &event.Authentication{Authenticated: true}
		var (
			runs  sync.WaitGroup
			times [5]atomic.Int64
		)
		for range 4 {
			runs.Go(func() {
				sent, err := o.SendMissed(ctx, o.hook.Number, missed)
				for i := range sent {
					if err == nil && sent[i] {
						times[i].Add(1)
					}
				}
			})
		}
		runs.Wait()
		history, _, err := o.Due(ctx, DueQuery{Webhook: o.hook.Number, Lane: LaneHistory, Now: now, Limit: 9})
		ids := o.ids(history, err)
		if got := fmt.Sprint(times[0].Load(), times[1].Load(), times[2].Load(), times[3].Load(), times[4].Load()); got != "0 1 0 1 1" || len(ids) != 3 || ids[0] != id(1) {
			t.Fatalf("they were sent %s times, as %v", got, ids)
		}
		if last := history[2]; last.Size.Content != 0 || !last.Event.History || last.Event.Message.Authentication == nil {
			t.Errorf("the last is %+v, of %+v", last, last.Event)
		}
		if log, err := o.Events(ctx, EventQuery{Limit: 9}); len(log) != 4 {
			t.Errorf("the log shows %d events, %v", len(log), err)
		}

		o.end(Delivered, now, ids[0], ids[1], id(2))
		o.end(Dead, now, ids[2])
		succeed(t, o.Prune(ctx, now.Add(time.Hour)))
		if left := o.rows("deliveries", "events"); !slices.Equal(left, []int{0, 0}) {
			t.Fatalf("retention left %v", left)
		}
		if sent, err := o.SendMissed(ctx, o.hook.Number, missed); !slices.Equal(sent, []bool{false, false, false, false, true}) {
			t.Errorf("after retention: %v, %v", sent, err)
		}
		succeed(t, o.PurgeWebhook(ctx, o.hook))
		if o.rows("delivered_messages")[0] != 0 {
			t.Error("a purged webhook is remembered")
		}
	})
}
