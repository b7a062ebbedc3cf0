package delivery

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/render"
	"github.com/imaphook/imaphook/internal/background"
	"github.com/imaphook/imaphook/internal/room"
)

// job is one attempt: at a delivery, at a batch or at the handshake.
type job struct {
	// These belong to the dispatcher. account is the one whose place the job has, and is nil for a
	// handshake. standing is the account's at the start.
	account  *account
	standing standing
	started  time.Time
	// isProbe is set if the job was started as a probe of a receiver that is down.
	isRetry, isProbe bool
	permit           permit

	// From the job's start until it comes back as a result, only its worker may touch the rest.
	// members is empty for a handshake.
	members     []db.Delivery
	isHandshake bool
	// newBatch is set if the members are not yet stored as a batch.
	newBatch bool

	// The worker fills in the rest. For a handshake it sets only Error, if the receiver did not agree.
	response
	failure failure
	// err is the cause, if the failure is interrupted.
	err error
}

// failure says how a job failed on our own side. It is zero if the job did not.
type failure uint8

const (
	// interrupted means that the store failed or the queue is stopping. The attempt is not
	// counted, and the deliveries are read again.
	interrupted failure = iota + 1
	// displaced means that the job lost its place while it was stuck before sending. The attempt
	// is not counted, and the deliveries wait for another turn.
	displaced
	// postponed means that the store has no room for a message that must be read again. The attempt
	// is not counted, and the deliveries wait for another turn.
	postponed
	// obsolete means that the webhook has changed, and has no use for the deliveries. They are skipped.
	obsolete
	// renderFailed means that the body could not be made. That counts as a failed attempt.
	renderFailed
	// renderImpossible means that no retry could make the body. The deliveries are dead at once.
	renderImpossible
)

// failureOf classifies an error on our own side. For nil it returns zero.
func failureOf(err error) failure {
	_, storeFailed := errors.AsType[*db.Error](err)
	_, permanent := errors.AsType[render.PermanentError](err)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errPermitRevoked):
		return displaced
	case errors.Is(err, room.ErrFull):
		return postponed
	case storeFailed, errors.Is(err, db.ErrFenced), errors.Is(err, context.Canceled):
		return interrupted
	case errors.Is(err, render.ErrNoSuchEvent), errors.Is(err, errNoFailureURL):
		return obsolete
	case permanent:
		return renderImpossible
	}
	return renderFailed
}

// fail records an error on our own side. An error of the store holds up other jobs too, and so
// does any such error in a handshake.
func (j *job) fail(err error) {
	j.failure = failureOf(err)
	switch {
	case j.failure == displaced, j.failure == postponed:
	case j.failure == interrupted, j.isHandshake:
		j.failure = interrupted
		j.err = err
	default:
		j.At = time.Now()
		j.Error = err.Error()
	}
}

// isNotice reports whether the job is a failure notification.
func (j *job) isNotice() bool { return !j.isHandshake && j.members[0].Lane == db.LaneNotices }

// isSlow reports whether the job has run for long enough to count as stuck.
func (j *job) isSlow(now time.Time) bool { return now.Sub(j.started) >= stallTime }

func (j *job) ids() []int64 {
	ids := make([]int64, len(j.members))
	for i := range j.members {
		ids[i] = j.members[i].ID
	}
	return ids
}

// runner carries jobs out. It has no state that changes, so all workers share one.
type runner struct {
	store *db.Store
	row   db.Webhook
	to    destinations
}

// run makes the job's attempt, and fills in its result. A panic fails only this job.
func (r *runner) run(ctx context.Context, j *job) {
	err := background.Recover(func() error {
		if j.isHandshake {
			return r.handshake(ctx, j)
		}
		return r.deliver(ctx, j)
	})
	if err != nil {
		j.fail(err)
	}
	// An attempt that we aborted before it was answered is not the receiver's failure.
	if j.Status == 0 && ctx.Err() != nil {
		j.fail(context.Canceled)
	}
}

func (r *runner) handshake(ctx context.Context, j *job) error {
	if err := r.to.handshake(ctx); err != nil {
		j.Error = err.Error()
		return nil
	}
	return r.store.SetVerified(ctx, r.row.Number, r.to.receiverID)
}

func (r *runner) deliver(ctx context.Context, j *job) (err error) {
	if j.newBatch {
		if err := r.storeBatch(ctx, j); err != nil {
			return err
		}
	}
	to := r.to.callbacks
	if j.isNotice() {
		to = r.to.notices
	}
	j.response, err = to.deliver(ctx, j.members, &j.permit)
	return err
}

// storeBatch stores which deliveries make up a new batch, so that every attempt at it has
// the same members and the same webhook-id, even after a crash.
func (r *runner) storeBatch(ctx context.Context, j *job) error {
	batch := 1 + rand.Int64N(math.MaxInt64)
	for i := range j.members {
		j.members[i].Batch = batch
	}
	return r.store.SealBatch(ctx, r.row, batch, j.ids())
}
