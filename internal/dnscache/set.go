package dnscache

import (
	"sync"
	"time"
)

const (
	// patience is how long after its start a look-up is waited for. A working resolver has nearly
	// always answered by then.
	patience = 400 * time.Millisecond
	// maxSet bounds the names of one message, over all the times that it is read.
	maxSet = 10
)

// Set is the look-ups that one message needs. It is safe for concurrent use.
type Set struct {
	client *Client

	mu sync.Mutex
	// lookups has nil for a name that the client has had no room to start.
	lookups map[string]*lookup
	missed  bool
}

// Start begins to look up some names, and returns at once.
func (c *Client) Start(names []string) *Set {
	s := &Set{client: c, lookups: make(map[string]*lookup, len(names))}
	for _, name := range names {
		s.add(canonical(name))
	}
	return s
}

// add returns the look-up of a name, which is nil if it cannot be started yet. It reports false if the set is full.
func (s *Set) add(name string) (*lookup, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l, known := s.lookups[name]
	if !known && len(s.lookups) >= maxSet {
		return nil, false
	}
	if l == nil {
		l = s.client.start(name)
		s.lookups[name] = l
	}
	return l, true
}

// outstanding returns the look-ups that have no answer yet. It starts those that can be started now.
func (s *Set) outstanding() (found []*lookup) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, l := range s.lookups {
		if l == nil {
			l = s.client.start(name)
			s.lookups[name] = l
		}
		if l == nil || !l.isDone() {
			found = append(found, l)
		}
	}
	return found
}

// Ready reports whether every look-up has ended, with an answer or without. It does not wait.
func (s *Set) Ready() bool { return len(s.outstanding()) == 0 }

// Await is Ready, after a brief wait. Sets that were started together wait for no longer than one does.
func (s *Set) Await() bool {
	for _, l := range s.outstanding() {
		if !awaitBriefly(l) {
			return false
		}
	}
	return true
}

func awaitBriefly(l *lookup) (done bool) {
	if l == nil {
		return false
	}
	timer := time.NewTimer(time.Until(l.began.Add(patience)))
	defer timer.Stop()
	select {
	case <-l.done:
	case <-timer.C:
	}
	return l.isDone()
}

// LookupTXT returns the answer for a name, which need not be among those that were started. If that
// is still out after a brief wait, it gives a temporary error, and TakeMissed says so. The caller must
// not change the records.
func (s *Set) LookupTXT(name string) ([]string, error) {
	l, added := s.add(canonical(name))
	if !added {
		return nil, temporary(name, "the message names too many keys")
	}
	if awaitBriefly(l) {
		return l.records, l.err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.missed = true
	return nil, temporary(name, "no answer yet")
}

// TakeMissed reports whether LookupTXT has given up on an answer since the last call.
func (s *Set) TakeMissed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	missed := s.missed
	s.missed = false
	return missed
}
