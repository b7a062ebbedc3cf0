// Package routing decides which webhooks an event goes to, and says why it does
// not go to the others. The pipeline acts on its answers, and `match`, previews
// and explanations show them, so that the two cannot disagree.
//
// It writes nothing. If the store fails while a filter is being tried, the whole
// answer is an error, and never a guess.
package routing

import (
	"context"
	"iter"
	"slices"
	"sync"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/filters"
	"github.com/imaphook/imaphook/internal/catalog"
)

// Table finds the webhooks of an account without looking at any others. It is
// safe for concurrent use, and its zero value is empty.
type Table struct {
	mu sync.RWMutex
	// byAccount has the webhooks on every account under "".
	byAccount map[string]group
	interests Interests
}

// group is some webhooks. It never changes, and its zero value is empty.
type group struct {
	webhooks []*catalog.Webhook
	// filters is made when mail first needs it, since webhooks are added one by one.
	filters func() *filters.Set
}

func newGroup(webhooks []*catalog.Webhook) group {
	return group{webhooks, sync.OnceValue(func() *filters.Set {
		each := make([]*filters.Filter, len(webhooks))
		for i, w := range webhooks {
			each[i] = w.Def.Filter
		}
		return filters.NewSet(each)
	})}
}

// groups is all the webhooks that hear one account.
type groups [2]group

// candidates yields, in order, those whose filters an event could pass.
func (all groups) candidates(e *event.Event, unread event.Parts) iter.Seq[*catalog.Webhook] {
	return func(yield func(*catalog.Webhook) bool) {
		for _, g := range all {
			if len(g.webhooks) == 0 {
				continue
			}
			for _, i := range g.filters().Candidates(e, unread) {
				if !yield(g.webhooks[i]) {
					return
				}
			}
		}
	}
}

func (all groups) noteText(m *event.Message) {
	for _, g := range all {
		if len(g.webhooks) > 0 {
			g.filters().NoteText(m)
		}
	}
}

func (t *Table) groupsOf(accountID string) groups {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return groups{t.byAccount[accountID], t.byAccount[""]}
}

// Of returns the defined webhooks that name an account, and those that are on
// every account. Do not change the slices.
func (t *Table) Of(accountID string) (own, shared []*catalog.Webhook) {
	all := t.groupsOf(accountID)
	return all[0].webhooks, all[1].webhooks
}

// Replace swaps two versions of a webhook in one step, so that no event falls
// between them. Either may be nil or undefined.
func (t *Table) Replace(old, next *catalog.Webhook) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byAccount == nil {
		t.byAccount = map[string]group{}
	}
	if old.Defined() {
		id := old.Def.Account
		rest := slices.DeleteFunc(slices.Clone(t.byAccount[id].webhooks), func(w *catalog.Webhook) bool { return w == old })
		t.byAccount[id] = newGroup(rest)
		if len(rest) == 0 {
			delete(t.byAccount, id)
		}
	}
	if next.Defined() {
		t.byAccount[next.Def.Account] = newGroup(append(t.byAccount[next.Def.Account].webhooks, next))
	}
}

// Route fills in the Routes of a change's entries. It adds a failure notification
// for each webhook whose filters could not be tried on a message.
func (t *Table) Route(ctx context.Context, store *db.Store, account db.Account, change *db.Change) error {
	if len(change.Entries) == 0 {
		return nil
	}
	webhooks := t.groupsOf(account.ID)
	index := &Index{ctx: ctx, store: store, account: account, unstored: change.Messages}
	routes := make([]db.Route, 0, len(change.Entries))
	var untried untried
	for i := range change.Entries {
		e, first := &change.Entries[i], len(routes)
		// A message's events follow one another, and its text is tried once for all of them.
		if e.Of != nil && e.Message != nil && e.Message.Content != nil && (i == 0 || change.Entries[i-1].Message != e.Message) {
			webhooks.noteText(e.Message)
			e.Of.TextMatches = e.Message.TextMatches
		}
		for w := range webhooks.candidates(&e.Event, e.Unread) {
			route, subscribed := w.Subscription.Route(&e.Event)
			if subscribed && w.Def.Filter.Match(&e.Event, index) {
				routes = append(routes, route)
			}
			if subscribed && w.Def.FailureURL != "" {
				untried.check(w, e, index)
			}
		}
		e.Routes = routes[first:len(routes):len(routes)]
	}
	change.Entries = append(change.Entries, untried.notices...)
	return index.err
}
