package delivery

import "sync/atomic"

// wakeups carries Wake and Refresh from any goroutine to the dispatcher. Calls that
// come before the dispatcher has looked are merged into one.
type wakeups struct {
	newDeliveries, stateChanged atomic.Bool
	// signal has a value if a flag may have been raised.
	signal chan struct{}
}

func newWakeups() *wakeups { return &wakeups{signal: make(chan struct{}, 1)} }

// raise sets one of the flags. It never blocks.
func (w *wakeups) raise(flag *atomic.Bool) {
	flag.Store(true)
	select {
	case w.signal <- struct{}{}:
	default:
	}
}

// take returns the flags and clears them. It reads them in this order so that a Wake which
// followed a Refresh is never seen without that Refresh.
func (w *wakeups) take() (newDeliveries, stateChanged bool) {
	newDeliveries = w.newDeliveries.Swap(false)
	stateChanged = w.stateChanged.Swap(false)
	return newDeliveries, stateChanged
}
