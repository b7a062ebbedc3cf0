package delivery

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
)

// pullTurns chooses the deliveries of a page. Accounts take turns, within a page and from one page to
// the next. Within an account, new mail comes first, then retries, and then history and replays.
type pullTurns struct {
	outbox  db.LazyOutbox
	webhook int64
	ordered bool
	// last is the Number of the account whose turn came last, or zero before the first page.
	last int64
}

// pullTurn is one account's part of a page.
type pullTurn struct {
	account int64
	// lanes are those in which it may have more that is due, in order.
	lanes  []db.Lane
	chosen []db.Delivery
}

// choose returns due deliveries in the order of their turns, and when the next of the others will be due.
func (t *pullTurns) choose(ctx context.Context, limits PullLimits, unready unready, now time.Time) (due []db.Delivery, next time.Time, err error) {
	line, next, err := t.line(ctx, limits.Account, unready, now)
	if err != nil {
		return nil, next, err
	}
	q := db.DueQuery{Webhook: t.webhook, Now: now}
	if !t.ordered {
		q.Except = unready.deliveries
	}
	// What one round's accounts leave of the page goes to the next round.
	for open, room := slices.Clone(line), limits.Max; len(open) > 0 && room > 0; {
		round := open[:min(len(open), room)]
		q.Limit = room / len(round)
		ids, err := t.readRound(ctx, round, q)
		if err != nil {
			return nil, next, err
		}
		if !t.ordered {
			q.Except = append(q.Except, ids...)
		}
		room -= len(ids)
		// Those who have had their turn go to the back.
		served := slices.DeleteFunc(slices.Clone(round), func(turn *pullTurn) bool { return len(turn.lanes) == 0 })
		open = append(open[len(round):], served...)
	}
	return interleave(line), next, nil
}

// line returns the accounts that have something due, beginning with the one whose turn is next.
func (t *pullTurns) line(ctx context.Context, only int64, unready unready, now time.Time) (line []*pullTurn, next time.Time, err error) {
	var heads []db.Head
	if t.ordered {
		heads, err = t.outbox.OrderedHeads(ctx, t.webhook, nil)
	} else {
		heads, err = t.outbox.LaneHeads(ctx, t.webhook, []db.Lane{db.LaneUntried, db.LaneRetried, db.LaneHistory}, unready.deliveries)
	}
	slices.SortFunc(heads, func(a, b db.Head) int { return cmp.Or(cmp.Compare(a.Account, b.Account), cmp.Compare(a.Lane, b.Lane)) })
	for _, head := range heads {
		switch {
		case only != 0 && head.Account != only, unready.blocks(head, t.ordered):
		case head.Due.After(now):
			next = earliest(next, head.Due)
		case len(line) > 0 && line[len(line)-1].account == head.Account:
			turn := line[len(line)-1]
			turn.lanes = append(turn.lanes, head.Lane)
		default:
			line = append(line, &pullTurn{account: head.Account, lanes: []db.Lane{head.Lane}})
		}
	}
	if err != nil || len(line) == 0 {
		return nil, next, err
	}
	first := max(slices.IndexFunc(line, func(turn *pullTurn) bool { return turn.account > t.last }), 0)
	if t.last == 0 { // Otherwise processes that each pull once would always serve the same account.
		first = rand.N(len(line))
	}
	return slices.Concat(line[first:], line[:first]), next, nil
}

// readRound reads up to q.Limit deliveries for each account, from the first of its lanes, and returns their IDs.
func (t *pullTurns) readRound(ctx context.Context, round []*pullTurn, q db.DueQuery) (ids []int64, err error) {
	turns, byLane := map[int64]*pullTurn{}, map[db.Lane][]int64{}
	for _, turn := range round {
		turns[turn.account] = turn
		byLane[turn.lanes[0]] = append(byLane[turn.lanes[0]], turn.account)
	}
	readOf := t.outbox.DueOf
	if t.ordered { // An account's next delivery waits for the outcome of its first.
		readOf = t.outbox.OrderedOf
		q.Limit = 1
	}
	for lane, accounts := range byLane {
		q.Lane = lane
		page, err := readOf(ctx, accounts, q)
		if err != nil {
			return nil, err
		}
		gave := map[int64]bool{}
		for _, d := range page.Deliveries {
			if !d.Due.After(q.Now) {
				turns[d.Account].chosen = append(turns[d.Account].chosen, d)
				gave[d.Account] = true
				ids = append(ids, d.ID)
			}
		}
		for _, account := range accounts {
			// An account that is being erased gives none, however many it has.
			if _, more := slices.BinarySearch(page.More, account); t.ordered || !more || !gave[account] {
				turns[account].lanes = turns[account].lanes[1:]
			}
		}
	}
	return ids, nil
}

// interleave takes one delivery from each account in turn, so that a page is fair wherever it is cut.
func interleave(line []*pullTurn) (all []db.Delivery) {
	for rank := 0; len(line) > 0; rank++ {
		line = slices.DeleteFunc(line, func(turn *pullTurn) bool { return len(turn.chosen) <= rank })
		for _, turn := range line {
			all = append(all, turn.chosen[rank])
		}
	}
	return all
}
