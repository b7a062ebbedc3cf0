package post

import (
	"cmp"
	"net/url"
	"strings"
	"sync"
	"time"
)

const (
	// slowestLine is the lowest rate, in bytes a second, that a receiver is expected to take, over all its connections.
	slowestLine = 512 << 10
	// maxBuffered is about the most that the kernels at the two ends buffer for one connection.
	maxBuffered = 8 << 20
	// fillTime is how long an upload may take to fill those buffers. A later write shows that the receiver reads.
	fillTime = time.Second
)

// transferTime is how long the slowest line takes for so many bytes.
func transferTime(bytes int64) time.Duration {
	return time.Duration(float64(bytes) / slowestLine * float64(time.Second))
}

// address identifies a receiver.
type address struct{ host, port string }

func addressOf(u *url.URL) address {
	usualPort := "80"
	if u.Scheme == "https" {
		usualPort = "443"
	}
	return address{strings.ToLower(u.Hostname()), cmp.Or(u.Port(), usualPort)}
}

// lines has the line of each receiver to which a request is in flight. It is safe for concurrent use.
type lines struct {
	mu    sync.Mutex
	inUse map[address]*line
}

// join returns a receiver's line. The caller must leave it.
func (ls *lines) join(to address) *line {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l := ls.inUse[to]
	if l == nil {
		l = &line{to: to}
		ls.inUse[to] = l
	}
	l.users++
	return l
}

func (ls *lines) leave(l *line) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l.users--
	if l.users == 0 {
		delete(ls.inUse, l.to)
	}
}

// line estimates for how long uploads keep the network path to one receiver busy. A write returns
// as soon as the kernel has buffered it, so each is taken to travel afterwards, at the slowest rate.
type line struct {
	to address
	// users is guarded by the mutex of lines.
	users int

	// mu guards the other fields, and the deadlines of the line's requests.
	mu sync.Mutex
	// uploads counts the large bodies in flight, and mostUploads is the highest that it has been.
	uploads, mostUploads int
	// buffered is the most that can be left to send of what those have written.
	buffered int64
	// busyUntil is when all that is written will have arrived. busy is the line's total busy time until then.
	busyUntil time.Time
	busy      time.Duration
	// progressed is when the receiver last answered, or was seen to read.
	progressed time.Time
	// latestAnswered is the latest start of any request that has been answered.
	latestAnswered time.Time
}

// update adds bytes that were just written, and then forgets what can no longer be in the buffers.
func (l *line) update(written int64, now time.Time) {
	left := l.left(now)
	next := min(left+transferTime(written), transferTime(l.buffered))
	l.busy += next - left
	l.busyUntil = now.Add(next)
}

// left returns for how much longer the line is busy.
func (l *line) left(now time.Time) time.Duration { return max(l.busyUntil.Sub(now), 0) }
