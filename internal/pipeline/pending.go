package pipeline

import (
	"maps"
	"slices"
	"sync"

	"github.com/imaphook/imaphook/internal/background"
)

// pendingReviews is the set of watches that need a review, because their status or their
// webhooks have changed or a timer has run out. It is safe for concurrent use.
type pendingReviews struct {
	// added fires whenever watches are added.
	added background.Trigger

	mu      sync.Mutex
	watches map[*watch]struct{}
}

func newPendingReviews() *pendingReviews { return &pendingReviews{added: background.NewTrigger()} }

func (p *pendingReviews) add(watches ...*watch) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.watches == nil {
		p.watches = map[*watch]struct{}{}
	}
	for _, w := range watches {
		p.watches[w] = struct{}{}
	}
	p.added.Fire()
}

// take empties the set, and returns what it held.
func (p *pendingReviews) take() []*watch {
	p.mu.Lock()
	defer p.mu.Unlock()
	watches := slices.Collect(maps.Keys(p.watches))
	p.watches = nil
	return watches
}
