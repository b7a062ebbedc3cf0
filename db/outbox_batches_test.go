package db

import "testing"

func TestAReplayClearsOnlyAReplyThatAccountsShare(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx, work, home := t.Context(), newIndexer(t, s, "work"), newIndexer(t, s, "home")
		hook, err := s.RegisterWebhook(ctx, "hook")
		succeed(t, err)
		deliver := func(x *indexer, name string) int64 {
			change := x.arrival(x.mail(name, name))
			change.Entries[0].Routes = []Route{{Webhook: hook.Number}}
			x.commit(change)
			return change.Entries[0].Sequence * perEvent
		}
		for batch, other := range map[int64]*indexer{1: work, 2: home} {
			members := []int64{deliver(work, "first for "+other.account.ID), deliver(other, "second")}
			succeed(t, s.SealBatch(ctx, hook, batch, members))
			succeed(t, s.Record(ctx, hook, &Progress{Outcomes: []Outcome{{Deliveries: members, State: Dead, Attempt: Attempt{Reply: "no"}}}}))
			d, _, err := s.Delivery(ctx, members[0])
			succeed(t, err)
			shared, err := s.Lazy().SharesBatch(ctx, &d)
			succeed(t, err)
			wantSame(t, "shared", shared, other == home)

			succeed(t, s.Replay(ctx, members[1]))
			for _, id := range members {
				_, attempts, err := s.Delivery(ctx, id)
				succeed(t, err)
				wantSame(t, "the reply is cleared", attempts[0].Reply == "", shared)
			}
		}
	})
}
