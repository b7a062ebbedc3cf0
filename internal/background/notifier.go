package background

import "sync"

// Anything is the number under which a subscriber hears of every change.
const Anything int64 = 0

// Notifier wakes those who wait for a numbered thing, such as an account, to change. It is safe
// for concurrent use and never blocks. Its zero value is ready to use.
type Notifier struct {
	mu          sync.Mutex
	subscribers map[int64]map[Trigger]struct{}
}

// Subscribe returns a trigger that fires after each change of a number, until cancel is called.
func (n *Notifier) Subscribe(number int64) (changed Trigger, cancel func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.subscribers == nil {
		n.subscribers = map[int64]map[Trigger]struct{}{}
	}
	if n.subscribers[number] == nil {
		n.subscribers[number] = map[Trigger]struct{}{}
	}
	changed = NewTrigger()
	n.subscribers[number][changed] = struct{}{}
	return changed, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.subscribers[number], changed)
		if len(n.subscribers[number]) == 0 {
			delete(n.subscribers, number)
		}
	}
}

// Notify wakes the subscribers of a number, and those of Anything.
func (n *Notifier) Notify(number int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	fireAll(n.subscribers[number])
	fireAll(n.subscribers[Anything])
}

// NotifyAll wakes every subscriber. It is for when changes may have been missed.
func (n *Notifier) NotifyAll() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, triggers := range n.subscribers {
		fireAll(triggers)
	}
}

// HasSubscribers reports whether anybody waits.
func (n *Notifier) HasSubscribers() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.subscribers) > 0
}

func fireAll(triggers map[Trigger]struct{}) {
	for trigger := range triggers {
		trigger.Fire()
	}
}
