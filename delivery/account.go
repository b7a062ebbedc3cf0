package delivery

import (
	"time"

	"github.com/imaphook/imaphook/db"
)

const laneCount = db.LaneNotices + 1

// account is what an endpoint knows of an account that has deliveries due or running, or lately had.
type account struct {
	number int64
	id     string
	// buffers are indexed by lane. An ordered webhook uses only the first.
	buffers [laneCount]readAhead
	// unrecorded is set from the start of an ordered webhook's job until its outcome is stored.
	// Meanwhile hasFollowers says whether further deliveries wait behind it.
	unrecorded, hasFollowers bool
	// probes counts the account's deliveries that were sent as probes.
	probes int
	share  share
	turn   turn
}

// readAhead buffers an account's due deliveries that have been read and not yet started.
type readAhead struct {
	ready []db.Delivery
	// more is set if the store has further ones that are due.
	more bool
	// lane is that of the first delivery, as far as it is known. Only for an ordered webhook can it vary.
	lane db.Lane
	// flushAt is when a batch that is not full must be sent anyway, or zero if none is waiting.
	flushAt time.Time
}

func (buf *readAhead) hasWork() bool { return len(buf.ready) > 0 || buf.more }

// firstWith returns the index of the first of these buffers that has work.
func (a *account) firstWith(lanes ...db.Lane) (index db.Lane, ok bool) {
	for _, lane := range lanes {
		if a.buffers[lane].hasWork() {
			return lane, true
		}
	}
	return 0, false
}

// next returns the index of the buffer from which the account's next job comes. History, the
// older mail that start_from asks for, comes last so that it delays no new mail.
func (a *account) next(mayRetry bool) (index db.Lane, ok bool) {
	if mayRetry {
		return a.firstWith(db.LaneUntried, db.LaneRetried, db.LaneHistory, db.LaneNotices)
	}
	return a.firstWith(db.LaneUntried, db.LaneHistory, db.LaneNotices)
}

// nextProbe is next for a receiver that is down. Retries come last, since they may be the cause of the outage.
func (a *account) nextProbe() (index db.Lane, ok bool) {
	return a.firstWith(db.LaneUntried, db.LaneHistory, db.LaneRetried, db.LaneNotices)
}

// isIdle reports whether nothing would be lost by forgetting the account.
func (a *account) isIdle(now time.Time) bool {
	for i := range a.buffers {
		if buf := &a.buffers[i]; buf.hasWork() || now.Before(buf.flushAt.Add(forgetEvery)) {
			return false
		}
	}
	return !a.unrecorded && a.share.isIdle(now)
}
