package pipeline

import "sync"

// inFlight tracks the events that have been routed but not yet stored. Its zero value is ready to use.
type inFlight struct {
	mu      sync.Mutex
	current *sync.WaitGroup
}

// begin comes before events are routed, and end after they are stored or lost.
func (f *inFlight) begin() (end func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current == nil {
		f.current = new(sync.WaitGroup)
	}
	f.current.Add(1)
	return f.current.Done
}

// drain waits for all that has begun, and holds up nothing that begins later. Calls must not overlap.
func (f *inFlight) drain() {
	f.mu.Lock()
	begun := f.current
	f.current = nil
	f.mu.Unlock()
	if begun != nil {
		begun.Wait()
	}
}
