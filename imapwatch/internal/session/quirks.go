package session

import "time"

const (
	// notifyFailuresToGiveUp is how often in a row NOTIFY may end the connection.
	notifyFailuresToGiveUp = 3
	// listStatusFailuresToAvoid is the same for LIST-STATUS.
	listStatusFailuresToAvoid = 2
	// avoidancePeriod is how long to do without LIST-STATUS or a second connection, once the
	// server has failed at it.
	avoidancePeriod = time.Hour
)

// Quirks are the features that a server offers, but has failed at. Later sessions avoid them.
// The zero value avoids nothing.
type Quirks struct {
	notifyFailures     int
	listStatusFailures int
	noListStatusUntil  time.Time
	noSecondConnUntil  time.Time
	// statusOneByOne is set from a connection that was lost among several STATUS commands
	// until the next complete listing. That shows which folder ends the connection.
	statusOneByOne bool
}

func (q *Quirks) noteListStatusFailure() {
	q.listStatusFailures++
	if q.listStatusFailures >= listStatusFailuresToAvoid {
		q.noListStatusUntil = time.Now().Add(avoidancePeriod)
		q.statusOneByOne = true
	}
}

func (q *Quirks) noteCompleteListing() {
	q.listStatusFailures = 0
	q.statusOneByOne = false
}
