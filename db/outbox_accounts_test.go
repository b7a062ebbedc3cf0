package db

import (
	"slices"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

func TestEachAccountsDueDeliveriesAreFoundApart(t *testing.T) {
	eachOutbox(t, func(t *testing.T, o *outbox) {
		ctx, now := t.Context(), fromMicros(micros(time.Now()))
		a, b, c := o.add(o.desk, event.Event{}), o.add(o.sales, event.Event{}), o.add(o.desk, event.Event{})
		d, later := o.add(o.desk, event.Event{}), o.add(o.sales, event.Event{})
		o.add(o.sales, event.Event{History: true})
		o.end(Waiting, now.Add(time.Hour), later)
		desk, sales := o.desk.Number, o.sales.Number

		heads, err := o.Lazy().LaneHeads(ctx, o.hook.Number, []Lane{LaneUntried, LaneRetried}, []int64{a, b})
		succeed(t, err)
		wantSame(t, "heads", heads, []Head{{desk, "desk", LaneUntried, time.Time{}}, {sales, "sales", LaneRetried, now.Add(time.Hour)}})

		// The ids are followed by the accounts that have more.
		due := func(q DueQuery, wantNext time.Time, accounts ...int64) []int64 {
			q.Webhook, q.Now, q.Limit = o.hook.Number, now, 2
			page, err := o.Lazy().DueOf(ctx, accounts, q)
			wantSame(t, "next", page.Next, wantNext)
			return append(o.ids(page.Deliveries, err), page.More...)
		}
		wantSame(t, "of both", due(DueQuery{}, time.Time{}, desk, sales), []int64{a, c, b, desk})
		wantSame(t, "but for some", due(DueQuery{Except: []int64{a, b}}, time.Time{}, desk, sales), []int64{c, d})
		wantSame(t, "from the end", due(DueQuery{Backwards: true}, time.Time{}, desk), []int64{d, c, desk})
		wantSame(t, "retries", len(due(DueQuery{Lane: LaneRetried}, now.Add(time.Hour), desk, sales)), 0)

		succeed(t, o.PrepareQueue(ctx, o.hook, true, time.Now()))
		o.end(Delivered, time.Time{}, b)
		heads, err = o.Lazy().OrderedHeads(ctx, o.hook.Number, []int64{a})
		succeed(t, err)
		wantSame(t, "ordered heads", heads, []Head{{desk, "desk", LaneUntried, time.Time{}}, {sales, "sales", LaneRetried, now.Add(time.Hour)}})
		page, err := o.Lazy().OrderedOf(ctx, []int64{desk, sales}, DueQuery{Webhook: o.hook.Number, Except: []int64{a}, Limit: 1})
		wantSame(t, "in order", append(o.ids(page.Deliveries, err), page.More...), []int64{c, later, desk, sales})
	})
}

func TestPostgresFindsAnAccountWithoutReadingAnothersBacklog(t *testing.T) {
	ctx, s := t.Context(), openStore(t, freshPostgres(t))
	hook, err := s.RegisterWebhook(ctx, "hook")
	succeed(t, err)
	busy, quiet := newIndexer(t, s, "busy"), newIndexer(t, s, "quiet")
	enqueue := func(x *indexer, n int) {
		x.commit(&Change{Entries: slices.Repeat([]Entry{{Routes: []Route{{Webhook: hook.Number}}}}, n)})
	}
	for _, statistics := range []string{"missing", "of one account's backlog", "of no backlog"} {
		if statistics == "of no backlog" {
			succeed(t, s.read(ctx).Exec(`UPDATE deliveries SET state = 'delivered'`))
		}
		if statistics != "missing" {
			succeed(t, s.read(ctx).Exec(`VACUUM FULL ANALYZE deliveries`))
		}
		enqueue(busy, 5000)
		enqueue(quiet, 1)
		succeed(t, s.write(ctx, func(tx sqldb.Runner) error {
			start := rowsRead(t, tx)
			for range 8 { // PostgreSQL may change to a generic plan after five runs.
				heads, err := readLaneHeads(tx, hook.Number, []Lane{LaneUntried, LaneHistory}, nil)
				succeed(t, err)
				for _, accounts := range [][]int64{{heads[0].Account, heads[1].Account}, {heads[0].Account}, {heads[1].Account}} {
					_, err = readDueOf(tx, accounts, DueQuery{Webhook: hook.Number, Now: time.Now(), Limit: 10})
					succeed(t, err)
				}
			}
			if n := rowsRead(t, tx) - start; n > 1000 {
				t.Errorf("with statistics %s, %d rows and index entries were read", statistics, n)
			}
			return nil
		}))
	}
}

// rowsRead counts what the transaction has read of the deliveries and their indexes.
func rowsRead(t *testing.T, tx sqldb.Runner) (n int64) {
	succeed(t, tx.Query(`SELECT sum(pg_stat_get_xact_tuples_returned(oid))::bigint FROM pg_class WHERE relname LIKE '%deliveries%'`).One(&n))
	return n
}
