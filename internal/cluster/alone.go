package cluster

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/imaphook/imaphook/db"
)

// ErrNotAlone means that other nodes are at work on the store.
var ErrNotAlone = errors.New("another imaphook is running on the database")

// CheckAlone returns ErrNotAlone, with their names, if live nodes have joined before this one.
func (n *Node) CheckAlone(ctx context.Context) error {
	members, err := n.store.Members(ctx)
	if err != nil {
		return err
	}
	var earlier []string
	for _, m := range members {
		if self := n.member.Load(); self == nil || m.Number < self.Number {
			earlier = append(earlier, m.Name)
		}
	}
	if len(earlier) > 0 {
		return fmt.Errorf("%w (%s)", ErrNotAlone, strings.Join(earlier, ", "))
	}
	return nil
}

// JoinAlone is Join for a node that will not stay, and does not call Run. It takes all that is vacant,
// and keeps it until Leave. Of nodes that join at the same time, all but the first get ErrNotAlone.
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
