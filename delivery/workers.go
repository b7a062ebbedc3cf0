package delivery

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/background"
)

// job is one request: a delivery, a batch or a handshake. It belongs to its
// worker from start until it comes back as a result.
type job struct {
	endpoint *endpoint
	members  []db.Delivery
	// unsealed marks a new batch, whose members must be stored before it is sent.
	unsealed  bool
	handshake bool
	// probed is when the job began, if it is a probe.
	probed time.Time

	answer
	// skipped says that the job can never be sent, and err that it was not sent
	// this time, through no fault of the receiver's.
	skipped bool
	err     error
	// unsupplied says that its body could not be made, which uses up an attempt.
	// unsendable says that no attempt would help.
	unsupplied, unsendable bool
	// linksUntil is when the links that it was sent with expire.
	linksUntil time.Time
}

func (j *job) ids() []int64 {
	ids := make([]int64, len(j.members))
	for i := range j.members {
		ids[i] = j.members[i].ID
	}
	return ids
}

// workers are goroutines that last as long as there is work, so that a burst
// does not grow a new stack for each request and an idle queue has none.
type workers struct {
	perform       func(*job)
	jobs, results chan *job
	alive, busy   int
}

func (w *workers) start(j *job) {
	if w.jobs == nil {
		w.jobs = make(chan *job, cap(w.results))
	}
	w.busy++
	if w.busy > w.alive {
		w.alive++
		go func(jobs <-chan *job) {
			for j := range jobs {
				w.perform(j)
				w.results <- j
			}
		}(w.jobs)
	}
	w.jobs <- j
}

func (w *workers) stopIdle() {
	if w.jobs != nil {
		close(w.jobs)
		w.jobs, w.alive = nil, 0
	}
}

func (r *dispatcher) start(j *job) {
	j.endpoint.count(j, 1)
	r.workers.start(j)
}

// perform runs on a worker. A fault of the store holds up the whole queue, and any other
// only this job.
func (q *Queue) perform(ctx context.Context, j *job) {
	err := background.Recover(func() error {
		if j.handshake {
			q.performHandshake(ctx, j)
			return nil
		}
		return q.send(ctx, j)
	})
	_, storeFault := errors.AsType[*db.Error](err)
	switch {
	case err == nil:
	case storeFault, j.handshake, errors.Is(err, db.ErrFenced), errors.Is(err, context.Canceled):
		j.err = err
	case errors.Is(err, errNoSuchEvent), errors.Is(err, errNoFailureURL):
		j.skipped, j.At, j.Error = true, time.Now(), err.Error()
	default:
		j.unsupplied, j.unsendable = true, errors.As(err, new(unsendable))
		j.At, j.Error = time.Now(), err.Error()
	}
	if j.Status == 0 && ctx.Err() != nil {
		j.err = context.Canceled
	}
}

var errNoFailureURL = errors.New("the webhook no longer has a failure_notif_url")

func (q *Queue) send(ctx context.Context, j *job) error {
	if j.unsealed {
		if err := q.seal(ctx, j); err != nil {
			return err
		}
	}
	if j.members[0].Lane == db.LaneNotices && q.opts.Webhook.FailureURL == "" {
		return errNoFailureURL
	}
	supplies, err := q.supplyAll(ctx, j.members)
	if err != nil {
		return err
	}
	r, held, err := q.renderWithinBudget(ctx, j.members, supplies)
	if err != nil {
		return err
	}
	defer held.Release()
	if q.opts.Held != nil && !q.opts.Held() { // The wait for memory may have been long.
		return context.Canceled
	}
	j.answer, j.linksUntil = q.caller.call(ctx, j.endpoint.format, r), r.linksUntil
	if j.Status == 0 {
		return r.stream.failure()
	}
	return nil
}
