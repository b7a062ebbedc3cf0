package delivery

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
)

// recorder stores outcomes in groups, with one write in progress at a time. A group
// whose write fails is kept, and is written again before any later one.
type recorder struct {
	store *db.Store
	row   db.Webhook
	// pending is the group that is being gathered, or nil.
	pending *progress
	// writing is the group that is being written if busy is set, and otherwise one whose write failed.
	writing *progress
	busy    bool
	// written receives the result of each write, which must then be passed to finish.
	written chan error
}

// progress is the content of one write.
type progress struct {
	db.Progress
	// since is when the first thing was added.
	since         time.Time
	healthChanged bool
	failedProbes  []*job
}

func (p *progress) add(j *job, o db.Outcome) {
	o.Deliveries = j.ids()
	o.Attempt = j.Attempt
	p.Outcomes = append(p.Outcomes, o)
	// Probe is set for any failure during an outage, and isProbe only for a job that was sent as a probe.
	if o.Probe && j.isProbe {
		p.failedProbes = append(p.failedProbes, j)
	}
}

// open returns the pending group. If there is none, it starts one with room for capacity outcomes.
func (r *recorder) open(now time.Time, capacity int) *progress {
	if r.pending == nil {
		r.pending = &progress{since: now}
		r.pending.Outcomes = make([]db.Outcome, 0, capacity)
	}
	return r.pending
}

// unrecorded returns how many outcomes are not yet stored.
func (r *recorder) unrecorded() (n int) {
	for _, p := range [...]*progress{r.pending, r.writing} {
		if p != nil {
			n += len(p.Outcomes)
		}
	}
	return n
}

// start writes the oldest group in the background.
func (r *recorder) start(ctx context.Context) {
	if r.writing == nil {
		r.writing = r.pending
		r.pending = nil
	}
	r.busy = true
	p := &r.writing.Progress
	go func() { r.written <- r.store.Record(ctx, r.row, p) }()
}

// finish takes the result of a write, and returns the group that was stored. After an error it returns nil.
func (r *recorder) finish(err error) (stored *progress) {
	r.busy = false
	if err != nil {
		return nil
	}
	stored = r.writing
	r.writing = nil
	return stored
}
