package db

import (
	"context"
	"database/sql"
	"slices"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

const (
	// A change of up to smallChange rows may share its statements with those of other
	// accounts. Statements, and not rows, are most of what such a change costs.
	smallChange  = 64
	largestGroup = 64
	groupsAtOnce = 2
	// A group that takes longer than this stops counting, so that a connection
	// that has gone silent holds up no others.
	longestGroupTurn = 250 * time.Millisecond
)

// commitGroups stores as one the small changes that queue up while others are being
// stored. Whoever gets a turn takes along those that wait.
type commitGroups struct {
	engine  sqldb.Engine
	turns   chan struct{}
	waiting chan *member
}

func newCommitGroups(e sqldb.Engine) commitGroups {
	return commitGroups{e, make(chan struct{}, groupsAtOnce), make(chan *member)}
}

// member is a change in a group. Its result may be read once done is closed.
type member struct {
	*accountChange
	ctx  context.Context
	done chan struct{}
	// leftOut means that nothing of it was stored, and that it has to be tried alone.
	leftOut bool
	err     error
}

// commit stores a change, in a group if it can.
func (g commitGroups) commit(ctx context.Context, c *accountChange) error {
	if c.rows() <= smallChange && ctx.Err() == nil {
		m := &member{accountChange: c, ctx: ctx, done: make(chan struct{})}
		select {
		case g.waiting <- m:
		case g.turns <- struct{}{}:
			overdue := time.AfterFunc(longestGroupTurn, func() { <-g.turns })
			g.store(g.gather(m))
			if overdue.Stop() {
				<-g.turns
			}
		case <-ctx.Done():
			return ctx.Err()
		}
		<-m.done
		if !m.leftOut {
			return m.err
		}
	}
	return g.engine.Write(ctx, func(tx sqldb.Runner) error {
		if err := c.account.fence(tx); err != nil {
			return err
		}
		return storeChanges(tx, []*accountChange{c})
	})
}

func (g commitGroups) gather(first *member) []*member {
	group := []*member{first}
	for len(group) < largestGroup {
		select {
		case m := <-g.waiting:
			group = append(group, m)
		default:
			return group
		}
	}
	return group
}

// store answers every member. If the transaction fails short of its commit, all are
// left out, so that each meets no error but its own.
func (g commitGroups) store(group []*member) {
	ctx, release := untilAllEnd(group)
	defer release()
	var committing bool
	err := g.engine.Write(ctx, func(tx sqldb.Runner) error {
		committing = false
		changes, err := fenceGroup(tx, group)
		if err == nil {
			err = storeChanges(tx, changes)
		}
		if err == nil && len(changes) > 1 {
			err = tx.Flush()
		}
		committing = err == nil
		return err
	})
	for _, m := range group {
		m.leftOut, m.err = m.leftOut || !committing && len(group) > 1, err
		close(m.done)
	}
}

// untilAllEnd returns a context that ends when those of all members have.
func untilAllEnd(group []*member) (ctx context.Context, release func()) {
	if len(group) == 1 {
		return group[0].ctx, func() {}
	}
	ctx, cancel := context.WithCancel(context.Background())
	var ended atomic.Int64
	stops := make([]func() bool, len(group))
	for i, m := range group {
		stops[i] = context.AfterFunc(m.ctx, func() {
			if ended.Add(1) == int64(len(group)) {
				cancel()
			}
		})
	}
	return ctx, func() {
		for _, stop := range stops {
			stop()
		}
		cancel()
	}
}

// fenceGroup returns the changes that pass their account's fence at once, one for each
// account, and leaves the others out. So a group never waits for a member's lock.
func fenceGroup(tx sqldb.Runner, group []*member) (passed []*accountChange, err error) {
	accounts := make(sqldb.List, len(group))
	for i, m := range group {
		accounts[i], m.leftOut = m.account.Number, true
	}
	var (
		number, epoch int64
		live          sql.NullBool
	)
	err = tx.Query(`SELECT number, epoch, `+holderIsLive+` FROM accounts WHERE number IN (?...) FOR UPDATE SKIP LOCKED`, accounts).Each(func() error {
		m := group[slices.Index(accounts, number)]
		if lease := m.account.lease; lease.epoch == epoch && (lease.node == nil || live.Bool && !lease.node.failedOver()) {
			passed, m.leftOut = append(passed, m.accountChange), false
		}
		return nil
	}, &number, &epoch, &live)
	return passed, err
}
