package delivery

import "time"

// clock tells the time, and collects the earliest time that anything is waiting for.
type clock struct {
	started time.Time
	// wakeAt is when the dispatcher must next run if nothing wakes it sooner, or zero for never.
	wakeAt time.Time
}

// now is the wall clock as it was at the start, plus the time that has passed since.
// Setting the system's clock therefore makes nothing happen earlier or later.
func (c *clock) now() time.Time { return c.started.Add(time.Since(c.started)).Round(0) }

// wakeBy makes the dispatcher run again no later than at, if that is in the future.
func (c *clock) wakeBy(at, now time.Time) {
	if at.After(now) {
		c.wakeAt = earliest(c.wakeAt, at)
	}
}

// earliest returns the earlier of two times, where zero stands for never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// reached reports whether a time has come. If it has not, the dispatcher runs again when it does.
func (c *clock) reached(at, now time.Time) bool {
	c.wakeBy(at, now)
	return !at.After(now)
}
