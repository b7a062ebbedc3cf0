package db

import (
	"testing"
	"time"
)

func TestOnlyTheLatestDeathCountsAsARefusal(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, x := t.Context(), newIndexer(t, s, "work")
		hook, err := s.RegisterWebhook(ctx, "hook")
		succeed(t, err)
		change := x.arrival(x.mail("one", "one"))
		change.Entries[0].Routes = []Route{{Webhook: hook.Number}}
		x.commit(change)
		found, err := s.Deliveries(ctx, DeliveryQuery{})
		succeed(t, err)
		want := func(when string, dead, refused int64) {
			t.Helper()
			backlogs, err := s.Backlogs(ctx)
			succeed(t, err)
			wantSame(t, when, []int64{backlogs[hook.Number].Dead, backlogs[hook.Number].Refused}, []int64{dead, refused})
		}

		now := fromMicros(micros(time.Now()))
		health := Health{Condition: Active, Refusals: 1, RefusalTold: now, LastRequest: now.Add(time.Second)}
		refusal := Outcome{Deliveries: []int64{found[0].ID}, State: Dead, Lane: LaneRetried, Refused: true}
		succeed(t, s.Record(ctx, hook, &Progress{Outcomes: []Outcome{refusal}, Health: &health}))
		want("refused", 1, 1)
		state, err := s.WebhookState(ctx, hook.Number)
		succeed(t, err)
		wantSame(t, "the health", state.Health, health)

		succeed(t, s.Replay(ctx, found[0].ID))
		want("replayed", 0, 0)
		_, err = s.Expire(ctx, hook, Expiry{Before: now.Add(time.Hour)})
		succeed(t, err)
		want("expired", 1, 0)
	})
}
