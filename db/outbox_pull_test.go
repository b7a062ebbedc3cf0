package db

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

func TestAQueueEndsNoLeaseThatIsRunning(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, q := t.Context(), PullQueue{Store: o.Store, Webhook: o.hook.Number}
		leased, free := o.add(o.desk, event.Event{}), o.add(o.desk, event.Event{})
		lease, err := q.Lease(ctx, []int64{leased}, time.Hour)
		succeed(t, err)

		// The queue's clock is behind the database's, and its request was in flight when the webhook was given pull.
		now := time.Now().Add(-time.Minute)
		failure := Outcome{Deliveries: []int64{leased, free}, State: Waiting, Lane: LaneRetried, Due: now, Attempt: Attempt{Status: 500}}
		succeed(t, o.Record(ctx, o.hook, &Progress{Now: now, Outcomes: []Outcome{failure}, Hastened: failure.Deliveries}))
		succeed(t, o.PrepareQueue(ctx, o.hook, false, now))
		second, err := q.Lease(ctx, []int64{leased, free}, time.Hour)
		succeed(t, err)
		wantSame(t, "the tries of what is leased next", second.Tries, map[int64]int{free: 1})
		d, _, err := o.Delivery(ctx, leased)
		succeed(t, err)
		wantSame(t, "the end of the first lease", d.Due, lease.Ends)
	})
}

// A daemon asks this every second.
func TestEndedLeasesAreFoundWithoutReadingTheBacklog(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) {
		var plan, step string
		succeed(t, openStore(t, freshSQLite(t)).read(t.Context()).Query(`EXPLAIN QUERY PLAN `+overdueWebhooks).Each(func() error {
			plan += step + "\n"
			return nil
		}, new(int), new(int), new(int), &step))
		if !strings.Contains(plan, "leased_deliveries") {
			t.Errorf("the plan is %s", plan)
		}
	})
	t.Run("postgres", func(t *testing.T) {
		ctx, s := t.Context(), openStore(t, freshPostgres(t))
		hook, err := s.RegisterWebhook(ctx, "hook")
		succeed(t, err)
		newIndexer(t, s, "busy").commit(&Change{Entries: slices.Repeat([]Entry{{Routes: []Route{{Webhook: hook.Number}}}}, 5000)})
		for _, statistics := range []string{`SELECT 1`, `ANALYZE deliveries`} {
			succeed(t, s.read(ctx).Exec(statistics))
			succeed(t, s.write(ctx, func(tx sqldb.Runner) error {
				start := rowsRead(t, tx)
				_, err := tx.Query(overdueWebhooks).Numbers()
				if n := rowsRead(t, tx) - start; n > 100 {
					t.Errorf("after %s, %d rows and index entries were read", statistics, n)
				}
				return err
			}))
		}
	})
}
