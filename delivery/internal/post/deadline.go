package post

import (
	"context"
	"time"
)

const (
	// largeBody is the size from which a body counts as an upload, which keeps its line busy.
	largeBody = 16 << 10
	// Other uploads extend a deadline by at most queuedTimeouts timeouts, for a receiver that takes
	// requests in turn, plus the body's time at an equal share of the line. maxExtension limits the sum.
	queuedTimeouts = 4
	maxExtension   = 15 * time.Minute
)

// deadline ends one attempt. It allows the timeout, plus the time for which the attempt's own body
// and the other uploads to its receiver keep their line busy. It is safe for concurrent use.
type deadline struct {
	line    *line
	started time.Time
	timeout time.Duration
	size    int64
	cancel  context.CancelCauseFunc

	// The line's mutex guards the other fields.
	timer *time.Timer
	// busyBefore is the line's busy time up to the start.
	busyBefore time.Duration
	written    int64
	// allowed is the time from the start to the deadline, and extended is when it was last raised.
	allowed  time.Duration
	extended time.Time
	// settled is set once the request has been answered or has failed.
	settled bool
}

// startDeadline calls cancel with context.DeadlineExceeded when the time for a body of this size is up.
// The caller must call settle and then stop.
func startDeadline(l *line, timeout time.Duration, size int64, cancel context.CancelCauseFunc) *deadline {
	d := &deadline{line: l, started: time.Now(), timeout: timeout, size: size, cancel: cancel}
	d.allowed = timeout + transferTime(size).Truncate(time.Second)
	l.mu.Lock()
	defer l.mu.Unlock()
	d.busyBefore = l.busy - l.left(d.started)
	if d.isUpload() {
		l.uploads++
		l.mostUploads = max(l.mostUploads, l.uploads)
	}
	d.timer = time.AfterFunc(d.allowed, d.extendOrExpire)
	return d
}

func (d *deadline) isUpload() bool { return d.size >= largeBody }

// noteWritten is called with each piece of the body that goes to the connection.
func (d *deadline) noteWritten(bytes int) {
	l := d.line
	l.mu.Lock()
	defer l.mu.Unlock()
	if d.settled || !d.isUpload() {
		return
	}
	now, before := time.Now(), d.written
	d.written += int64(bytes)
	l.buffered += min(d.written, maxBuffered) - min(before, maxBuffered)
	l.update(int64(bytes), now)
	if now.Sub(d.started) >= fillTime {
		l.progressed = now
	}
}

// settle takes the request off its line. The deadline still holds for reading the reply, but no longer moves.
func (d *deadline) settle(answered bool) {
	l := d.line
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	d.settled = true
	if d.isUpload() {
		l.uploads--
		l.buffered -= min(d.written, maxBuffered)
		l.update(0, now)
	}
	if !answered {
		return
	}
	l.progressed = now
	if d.started.After(l.latestAnswered) {
		l.latestAnswered = d.started
	}
}

func (d *deadline) stop() { d.timer.Stop() }

// limit returns the time that the attempt has been allowed so far.
func (d *deadline) limit() time.Duration {
	d.line.mu.Lock()
	defer d.line.mu.Unlock()
	return d.allowed
}

func (d *deadline) extendOrExpire() {
	d.line.mu.Lock()
	defer d.line.mu.Unlock()
	now := time.Now()
	needed := d.timeout + d.timeOnLine()
	if needed <= d.allowed || !d.mayExtend() {
		d.cancel(context.DeadlineExceeded)
		return
	}
	d.allowed = needed
	d.extended = now
	d.timer.Reset(d.started.Add(needed).Sub(now))
}

// timeOnLine returns the whole seconds for which the line has been, and will be, busy since the start.
func (d *deadline) timeOnLine() time.Duration {
	l := d.line
	most := queuedTimeouts*min(d.timeout, maxExtension) + time.Duration(l.mostUploads)*transferTime(d.size)
	return min(l.busy-d.busyBefore, most, maxExtension).Truncate(time.Second)
}

// mayExtend reports whether a busy line can explain why there is no answer yet.
func (d *deadline) mayExtend() bool {
	l := d.line
	switch {
	case d.settled:
		return false
	case !d.isUpload() && l.latestAnswered.After(d.started):
		return false // A later request has got through, so this small one is not waiting for the line.
	}
	// New uploads keep the line to a receiver that hangs busy too. So only the first extension is made on trust.
	return d.extended.IsZero() || l.progressed.After(d.extended)
}
