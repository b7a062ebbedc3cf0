package db

import (
	"context"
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
func (o LazyOutbox) OrderedHeads(ctx context.Context, webhook int64) ([]Head, error) {
	return readHeads(o.store.read(ctx), orderedHeads+`
		SELECT account, `+idOfFoundAccount+`, lane, due FROM heads JOIN deliveries found ON found.id = heads.id`, webhook)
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

// DueOf is Due for some accounts, given by Number. The limit is for each of them, and the result is
// grouped by account. next is when the first of their deliveries that is not yet due will be, or zero.
// The deliveries of an account that is being erased count towards its limit, but are left out.
func (o LazyOutbox) DueOf(ctx context.Context, accounts []int64, q DueQuery) (due []Delivery, next time.Time, err error) {
	return readDueOf(o.store.read(ctx), accounts, q)
}

func readDueOf(r sqldb.Runner, accounts []int64, q DueQuery) (due []Delivery, next time.Time, err error) {
	const inLane = `webhook = ? AND state = 'waiting' AND lane = ?`
	order := `due, id`
	if q.Backwards {
		order = `due DESC, id DESC`
	}
	due, err = readOfEach(r, accounts, inLane+` AND due <= ? AND id NOT IN (?...)`, order,
		q.Webhook, int64(q.Lane), micros(q.Now), sqldb.List(q.Except), q.Limit)
	if err != nil || q.Lane == LaneUntried || q.Lane == LaneHistory {
		return due, time.Time{}, err
	}
	var at int64
	err = r.Query(`SELECT coalesce(min((SELECT due FROM deliveries WHERE account = value AND `+inLane+` AND due > ? ORDER BY due LIMIT 1)), 0)
		FROM EACH(?...)`, q.Webhook, int64(q.Lane), micros(q.Now), sqldb.List(accounts)).One(&at)
	return due, fromMicros(at), err
}

// OrderedOf is DueOf for an ordered webhook. It returns each account's earliest waiting deliveries,
// in any lane but the notices, whether or not they are due.
func (o LazyOutbox) OrderedOf(ctx context.Context, accounts []int64, q DueQuery) ([]Delivery, error) {
	return readOfEach(o.store.read(ctx), accounts, `webhook = ? AND `+inOrder+` AND id NOT IN (?...)`, `id`,
		q.Webhook, sqldb.List(q.Except), q.Limit)
}

// readOfEach reads, of each account, the first deliveries that meet a condition. args are those of
// the condition, and then the limit.
func readOfEach(r sqldb.Runner, accounts sqldb.List, condition, order string, args ...any) ([]Delivery, error) {
	first := condition + ` ORDER BY ` + order + ` LIMIT ?`
	if len(accounts) == 1 {
		return readDeliveries(r, selectDeliveries+`WHERE account = ? AND `+first, append([]any{accounts[0]}, args...)...)
	}
	ofEach := `(SELECT id FROM deliveries WHERE account = value AND ` + first + `)`
	picked := `id IN (SELECT d.id FROM EACH(?...) CROSS JOIN deliveries d WHERE d.id IN ` + ofEach + `)`
	if r.OnPostgres() { // Only SQLite can look rows up by a correlated IN, and only PostgreSQL has LATERAL.
		picked = `id = ANY (ARRAY (SELECT d.id FROM EACH(?...), LATERAL ` + ofEach + ` d))`
	}
	return readDeliveries(r, selectDeliveries+`WHERE `+picked+` ORDER BY account, `+order, append([]any{accounts}, args...)...)
}

// HasSeveralAccounts reports whether more than one account is in use, so that they share a webhook for all accounts.
func (o LazyOutbox) HasSeveralAccounts(ctx context.Context) (bool, error) {
	found, err := o.store.read(ctx).Query(`SELECT number FROM accounts WHERE dormant = 0 AND deleted = 0 LIMIT 2`).Numbers()
	return len(found) > 1, err
}
