package memory

import (
	"context"
	"time"
)

// Slots limits how many watchers hold a batch that is larger than SmallBatch.
type Slots chan struct{}

// TryAcquire takes a slot if one is free.
func (s Slots) TryAcquire() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

// Acquire waits for a slot. It gives up after the timeout, on an interrupt, or when ctx ends.
func (s Slots) Acquire(ctx context.Context, timeout time.Duration, interrupt <-chan struct{}) bool {
	if s.TryAcquire() {
		return true
	}
	select {
	case s <- struct{}{}:
		return true
	case <-interrupt:
	case <-time.After(timeout):
	case <-ctx.Done():
	}
	return false
}

// Release gives a slot back.
func (s Slots) Release() { <-s }
