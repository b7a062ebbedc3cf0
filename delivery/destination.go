package delivery

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
)

// destination hands deliveries to a receiver. The dispatcher decides when to call it and what
// follows, and knows nothing of how the deliveries travel.
type destination interface {
	// deliver makes one attempt with one delivery, or with the members of a batch. It blocks
	// until the receiver has answered, the attempt has timed out or ctx has ended. It is
	// called concurrently. It uses the permit just before it sends, or else returns errPermitRevoked.
	//
	// Whatever the receiver does, even if it cannot be reached, is a response. An error means
	// that the attempt failed on our side; job.fail says what follows from each kind.
	deliver(ctx context.Context, deliveries []db.Delivery, permit *permit) (response, error)
}

// response is what a receiver made of an attempt.
type response struct {
	// Attempt is stored in the deliveries' log. Its Status is zero if the receiver did not
	// answer, and its Error says why the verdict is not format.Done.
	db.Attempt
	verdict format.Verdict
	// unreachable is set if the receiver itself seems to be down, as opposed to refusing these deliveries.
	unreachable bool
	// retryAfter is the shortest wait that the receiver asked for. With rateLimited, it
	// also delays the other deliveries of a webhook that has a Pace.
	retryAfter  time.Duration
	rateLimited bool
	// linksUntil is when the download links that were sent expire. The store keeps the message until then.
	linksUntil time.Time
}

// destinations are all of a dispatcher's ways to its receivers.
type destinations struct {
	// callbacks takes the webhook's events, and notices its failure notifications.
	callbacks, notices destination
	// handshake asks the receiver to agree to callbacks. It is nil if the format has no such step.
	handshake func(context.Context) error
	// receiverID is stored when the handshake succeeds, so that it is repeated only for another receiver.
	receiverID string
}
