package db

import (
	"context"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Head describes the first of an account's waiting deliveries in a lane.
type Head struct {
	// Account is the Number of the account that has AccountID.
	Account   int64
	AccountID string
	Lane      Lane
	// Due is zero for at once.
	Due time.Time
}

// LaneHeads returns a Head for each account and each of these lanes in which a webhook has a
// waiting delivery, apart from those with the IDs in except. Its cost grows with the number of
// such accounts, and not with their backlogs.
func (o LazyOutbox) LaneHeads(ctx context.Context, webhook int64, lanes []Lane, except []int64) ([]Head, error) {
	return readLaneHeads(o.store.read(ctx), webhook, lanes, except)
}

func readLaneHeads(r sqldb.Runner, webhook int64, lanes []Lane, except []int64) ([]Head, error) {
	const inLane = `FROM deliveries d WHERE d.webhook = ? AND d.state = 'waiting' AND d.lane = found.lane`
	listed := make(sqldb.List, len(lanes))
	for i, lane := range lanes {
		listed[i] = int64(lane)
	}
	return readHeads(r, `
		WITH RECURSIVE found (lane, account) AS (
			SELECT value, CAST(-1 AS BIGINT) FROM EACH(?...)
			UNION ALL
			SELECT lane, (SELECT d.account `+inLane+` AND d.account > found.account ORDER BY d.account LIMIT 1)
			FROM found WHERE account IS NOT NULL
		)
		SELECT account, `+idOfFoundAccount+`, lane,
			coalesce((SELECT d.due `+inLane+` AND d.account = found.account AND d.id NOT IN (?...) ORDER BY d.due LIMIT 1), -1)
		FROM found WHERE account >= 0`, listed, webhook, webhook, sqldb.List(except))
}

// OrderedHeads is LaneHeads for an ordered webhook. It describes each account's earliest waiting
// delivery, in any lane but the notices.
func (o LazyOutbox) OrderedHeads(ctx context.Context, webhook int64, except []int64) ([]Head, error) {
	return readHeads(o.store.read(ctx), orderedHeads+`
		SELECT account, `+idOfFoundAccount+`, lane, due FROM heads JOIN deliveries found ON found.id = heads.id`,
		webhook, sqldb.List(except), sqldb.List(except))
}

const idOfFoundAccount = `coalesce((SELECT a.id FROM accounts a WHERE a.number = found.account), '')`

// readHeads leaves out the rows whose due time is negative.
func readHeads(r sqldb.Runner, query string, args ...any) ([]Head, error) {
	var (
		heads     []Head
		h         Head
		lane, due int64
	)
	err := r.Query(query, args...).Each(func() error {
		if due >= 0 {
			h.Lane = Lane(lane)
			h.Due = fromMicros(due)
			heads = append(heads, h)
		}
		return nil
	}, &h.Account, &h.AccountID, &lane, &due)
	return heads, err
}

// DuePage holds the first waiting deliveries of each of some accounts.
type DuePage struct {
	// Deliveries are grouped by account, in the order of their Numbers. Those of an account that is being erased are left out.
	Deliveries []Delivery
	// More holds the Numbers of the accounts that have more than the limit, in order.
	More []int64
	// Next is when the first of the accounts' deliveries that are not yet due will be, or zero.
	Next time.Time
}

// DueOf is Due for some accounts, given by Number. The limit is for each of them.
func (o LazyOutbox) DueOf(ctx context.Context, accounts []int64, q DueQuery) (DuePage, error) {
	return readDueOf(o.store.read(ctx), accounts, q)
}

func readDueOf(r sqldb.Runner, accounts []int64, q DueQuery) (DuePage, error) {
	const inLane = `webhook = ? AND state = 'waiting' AND lane = ?`
	order := `due, id`
	if q.Backwards {
		order = `due DESC, id DESC`
	}
	page, err := readOfEach(r, accounts, q.Limit, order, inLane+` AND due <= ? AND id NOT IN (?...)`,
		q.Webhook, int64(q.Lane), micros(q.Now), sqldb.List(q.Except))
	if err != nil || q.Lane == LaneUntried || q.Lane == LaneHistory {
		return page, err
	}
	var at int64
	err = r.Query(`SELECT coalesce(min((SELECT due FROM deliveries WHERE account = value AND `+inLane+` AND due > ? ORDER BY due LIMIT 1)), 0)
		FROM EACH(?...)`, q.Webhook, int64(q.Lane), micros(q.Now), sqldb.List(accounts)).One(&at)
	page.Next = fromMicros(at)
	return page, err
}

// OrderedOf is DueOf for an ordered webhook. It returns each account's earliest waiting deliveries,
// in any lane but the notices, whether or not they are due.
func (o LazyOutbox) OrderedOf(ctx context.Context, accounts []int64, q DueQuery) (DuePage, error) {
	return readOfEach(o.store.read(ctx), accounts, q.Limit, `id`, `webhook = ? AND `+inOrder+` AND id NOT IN (?...)`, q.Webhook, sqldb.List(q.Except))
}

// readOfEach reads, of each account, the first deliveries that meet a condition.
func readOfEach(r sqldb.Runner, accounts sqldb.List, limit int, order, condition string, args ...any) (page DuePage, err error) {
	query, ofAccounts := queryOfEach(r, accounts, condition+` ORDER BY `+order+` LIMIT ?`, order)
	found, err := readWithoutEvents(r, query, slices.Concat([]any{ofAccounts}, args, []any{limit + 1})...)
	if err != nil || len(found) == 0 {
		return page, err
	}
	kept, account, count := found[:0], int64(-1), 0
	for _, d := range found {
		if d.Account != account {
			account = d.Account
			count = 0
		}
		count++
		if count > limit {
			page.More = append(page.More, account)
		} else {
			kept = append(kept, d)
		}
	}
	page.Deliveries, err = withEvents(r, kept, maxInline)
	return page, err
}

// queryOfEach returns a query that applies a clause to each account's deliveries, and its first argument.
func queryOfEach(r sqldb.Runner, accounts sqldb.List, clause, order string) (query string, ofAccounts any) {
	if len(accounts) == 1 {
		return selectDeliveries + `WHERE account = ? AND ` + clause, accounts[0]
	}
	ofEach := `(SELECT id FROM deliveries WHERE account = value AND ` + clause + `)`
	picked := `id IN (SELECT d.id FROM EACH(?...) CROSS JOIN deliveries d WHERE d.id IN ` + ofEach + `)`
	if r.OnPostgres() { // Only SQLite can look rows up by a correlated IN, and only PostgreSQL has LATERAL.
		picked = `id = ANY (ARRAY (SELECT d.id FROM EACH(?...), LATERAL ` + ofEach + ` d))`
	}
	return selectDeliveries + `WHERE ` + picked + ` ORDER BY account, ` + order, accounts
}

// HasSeveralAccounts reports whether more than one account is in use, so that they share a webhook for all accounts.
func (o LazyOutbox) HasSeveralAccounts(ctx context.Context) (bool, error) {
	found, err := o.store.read(ctx).Query(`SELECT number FROM accounts WHERE dormant = 0 AND deleted = 0 LIMIT 2`).Numbers()
	return len(found) > 1, err
}
