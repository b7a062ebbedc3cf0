package imapwatch

import (
	"errors"
	"log/slog"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

const (
	// One lost connection may be chance. At the second, its folder is parked.
	disconnectsToPark = 2
	// A folder that is reset so often, each time within resetMemory, is unstable.
	resetsWhenUnstable = 3
	resetMemory        = 15 * time.Minute
	longestPause       = 5 * time.Minute
)

var (
	// errUnreadable is a fault of one folder, which is tried again later.
	errUnreadable = errors.New("the folder cannot be read")
	errParked     = errors.New("the server ends the connection when asked about this folder; it is tried again now and then")
)

// trouble is what has lately gone wrong with a folder. It outlives connections.
type trouble struct {
	// failures counts the latest looks that failed or left a doubt, and since is
	// when they began.
	failures int
	since    time.Time
	// disconnects counts the latest of them that ended the connection.
	disconnects int
	// lostVerifying counts the connections that ended over a message that was to verify its UIDs.
	lostVerifying int
	resets        int
	lastReset     time.Time
	retryAt       time.Time
}

func (t trouble) parked() bool {
	return t.disconnects >= disconnectsToPark && time.Now().Before(t.retryAt)
}

func (t trouble) unstable() bool {
	return t.resets >= resetsWhenUnstable && time.Since(t.lastReset) < resetMemory
}

// paused reports whether the folder is left alone until retryAt.
func (t trouble) paused() bool { return t.parked() || t.unstable() && time.Now().Before(t.retryAt) }

// troubles are by folder name. Most folders have none.
type troubles map[string]trouble

func (ts troubles) of(f *folder) trouble { return ts[f.Name] }

func (ts *troubles) set(name string, t trouble) {
	if t.failures == 0 && t.lostVerifying == 0 && time.Since(t.lastReset) > resetMemory {
		delete(*ts, name)
		return
	}
	if *ts == nil {
		*ts = troubles{}
	}
	(*ts)[name] = t
}

// failed returns the trouble after one more failure. The next try comes each time later,
// and within pollInterval unless the failures end the connection.
func (t trouble) failed(disconnected bool, pollInterval time.Duration) trouble {
	now := time.Now()
	if t.failures == 0 {
		t.since = now
	}
	wait := min(time.Second<<min(t.failures, 10), pollInterval)
	t.failures++
	if disconnected {
		t.disconnects++
	} else {
		t.disconnects = 0
	}
	if t.disconnects >= disconnectsToPark {
		wait = pause(5*time.Second, t.disconnects-disconnectsToPark)
	}
	t.retryAt = now.Add(wait)
	return t
}

// noteFailure schedules another look at a folder.
func (w *Watcher) noteFailure(name string, disconnected bool) {
	w.troubles.set(name, w.troubles[name].failed(disconnected, w.account.PollInterval))
}

func (w *Watcher) noteSuccess(f *folder) {
	if t, troubled := w.troubles[f.Name]; troubled {
		t.failures, t.disconnects, t.lostVerifying = 0, 0, 0
		w.troubles.set(f.Name, t)
	}
}

// noteReset pauses a folder that keeps being reset, as each time all of it is read.
func (w *Watcher) noteReset(f *folder) trouble {
	t, now := w.troubles.of(f), time.Now()
	if now.Sub(t.lastReset) > resetMemory {
		t.resets = 0
	}
	t.resets, t.lastReset = t.resets+1, now
	if t.unstable() {
		t.retryAt = now.Add(pause(w.account.PollInterval, min(t.resets-resetsWhenUnstable+1, 3)))
	}
	w.troubles.set(f.Name, t)
	return t
}

func pause(first time.Duration, doublings int) time.Duration {
	return min(min(first, longestPause)<<min(doublings, 10), longestPause)
}

// blame records how work on a folder went, and returns err unless it is the
// folder's own and the others can go on.
func (c *connection) blame(f *folder, err error) error {
	switch {
	case err == nil:
		if f.fault != nil {
			c.log(slog.LevelInfo, "a folder can be read again", "folder", f.Name)
		}
		f.fault = nil
		return nil
	case errors.Is(err, errInterrupted):
		f.pending |= stale
		return nil
	case isRefusal(err) || errors.Is(err, errUnreadable):
		if f.fault == nil {
			c.box.unsteady() // It may have been renamed since it was listed.
			c.log(slog.LevelWarn, "cannot read a folder", "folder", f.Name, "error", err)
		}
		f.fault, f.pending = err, 0
		c.noteFailure(f.Name, false)
		return nil
	case c.serverHungUp(err) && !errors.As(err, new(explained)):
		c.noteFailure(f.Name, true)
		return explained{err}
	}
	return err
}

// explained is a lost connection that has been put down to a message or a folder.
type explained struct{ error }

func (e explained) Unwrap() error { return e.error }

// serverHungUp reports whether err is the end of the connection, for no reason
// that the watcher or the server gave.
func (c *connection) serverHungUp(err error) bool {
	return err != nil && errors.Is(err, c.conn.Err()) && c.ctx.Err() == nil && client.Wait(err) == 0
}
