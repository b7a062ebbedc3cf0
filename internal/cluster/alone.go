package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
)

// ErrNotAlone means that other nodes are at work on the store.
var ErrNotAlone = errors.New("another imaphook is running on the database")

// Of nodes that join at the same moment, the first waits this long for the others to give way.
const (
	giveWayTimeout = 2 * time.Second
	giveWayPoll    = 50 * time.Millisecond
)

// CheckAlone returns ErrNotAlone, with their names, if the store has other live nodes.
func (n *Node) CheckAlone(ctx context.Context) error {
	self := n.member.Load()
	for began := time.Now(); ; background.Sleep(ctx, giveWayPoll, nil) {
		others, err := n.store.Members(ctx)
		others = slices.DeleteFunc(others, func(m db.Member) bool { return self != nil && m.Number == self.Number })
		if err != nil || len(others) == 0 {
			return err
		}
		if isFirst := self != nil && self.Number < others[0].Number; isFirst && time.Since(began) < giveWayTimeout {
			continue
		}
		var names []string
		for _, m := range others {
			names = append(names, m.Name)
		}
		return fmt.Errorf("%w (%s)", ErrNotAlone, strings.Join(names, ", "))
	}
}

// JoinAlone is Join for a node that will not stay, and does not call Run. It takes all that is vacant,
// and keeps it until Leave. Of nodes that join at the same time, all but one get ErrNotAlone.
func (n *Node) JoinAlone(ctx context.Context, worker Worker) error {
	if err := n.becomeMember(ctx, worker); err != nil {
		return err
	}
	if err := n.CheckAlone(ctx); err != nil {
		return err
	}
	n.evict(ctx)
	for _, kind := range [...]db.Kind{db.WebhookKind, db.AccountKind} {
		s := &n.shares[kind]
		if err := n.adjust(ctx, n.member.Load(), s, len(s.runnable), false); err != nil {
			return err
		}
	}
	return nil
}
