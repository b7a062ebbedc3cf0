// Package background has what the loops that run beside requests are made of.
// Each of its waits ends when its context does.
package background

import (
	"context"
	"time"
)

const (
	// StoreTimeout bounds a round of background work on the store.
	StoreTimeout = 30 * time.Second
	// StoreRetry is the wait before a round that failed is tried again.
	StoreRetry = time.Second
)

// Task is a goroutine that can be told to end, and waited for.
type Task struct {
	// Cancel ends the goroutine's context, and does not wait.
	Cancel context.CancelFunc
	done   chan struct{}
}

// Start calls run in a new goroutine.
func Start(ctx context.Context, run func(context.Context)) *Task {
	ctx, cancel := context.WithCancel(ctx)
	t := &Task{cancel, make(chan struct{})}
	go func() {
		defer close(t.done)
		run(ctx)
	}()
	return t
}

// Stop cancels the goroutine and waits for it to return.
func (t *Task) Stop() {
	t.Cancel()
	<-t.done
}

// Bind returns a context that also ends when the goroutine has returned.
func (t *Task) Bind(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		select {
		case <-t.done:
			cancel()
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}

// Trigger asks a loop to run soon. Requests that pile up count as one.
type Trigger chan struct{}

// NewTrigger returns a Trigger that has not fired.
func NewTrigger() Trigger { return make(Trigger, 1) }

// Fire never blocks.
func (t Trigger) Fire() {
	select {
	case t <- struct{}{}:
	default:
	}
}

// Sleep waits for a time, or until early fires, and reports whether ctx lasts.
func Sleep(ctx context.Context, wait time.Duration, early Trigger) bool {
	select {
	case <-ctx.Done():
	case <-early:
	case <-time.After(wait):
	}
	return ctx.Err() == nil
}

// Every calls work once a period until ctx ends.
func Every(ctx context.Context, period time.Duration, work func()) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			work()
		}
	}
}

// Repeat does a job once a period until ctx ends. Of failures in a row, it reports only the first.
func Repeat(ctx context.Context, period time.Duration, job func(context.Context) error, report func(error)) {
	failing := false
	Every(ctx, period, func() {
		err := job(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			report(err)
		}
		failing = err != nil
	})
}
