package delivery

import "time"

const (
	// stallTime is how long a job may run before it is taken to be stuck, if it is unsent or then gets no answer.
	stallTime = time.Second
	// An account earns no credit for distrustTime after one of its jobs was stuck.
	distrustTime = time.Minute
	// An idle account is remembered as failing for failureMemory.
	failureMemory = 15 * time.Minute
	// creditPerAnswer doubles an account's requests in flight with each round of answers.
	creditPerAnswer = 2
)

// places shares out the requests that an endpoint may have in flight. Unless it is shared, one
// account may have all. Otherwise:
//
//   - An eighth is kept for accounts that have none, where those that are failing count as one.
//   - A further place takes credit, which the receiver's answers earn. Without that, it is given
//     only while all accounts together hold less than a third without credit, or less than half
//     if the receiver answers some of the account's requests.
//
// So accounts on whose mail the receiver hangs share a third, and one that is being answered can use nearly all.
// A budget.Pool does not fit here. It would hold an account to a third of a receiver that is keeping
// up, and it needs a goroutine for each waiter.
type places struct {
	size   int
	shared bool
	// holders are the jobs that have a place. The counts are of those that started without credit,
	// that started while their account was failing, and that are retries.
	holders                          map[*job]struct{}
	withoutCredit, failing, retrying int
	// nextDisplacement is the earliest time at which a job can have been stuck unsent.
	nextDisplacement time.Time
}

// share is an account's part in places.
type share struct {
	// jobs counts its running jobs, even those that have been displaced.
	jobs   int
	credit int
	// answered is set if the receiver has answered it since it last had nothing to send.
	answered bool
	// failing is set from a job that did not reach the receiver until one that does.
	failing bool
	// failedAt is when a job last failed so, and stalledAt when one did that was stuck.
	failedAt, stalledAt time.Time
	// displaced counts the jobs that must be run again. As many are safe from displacement, so that none loses its turn for ever.
	displaced int
}

// standing says what an account's last jobs suggest of its next.
type standing uint8

const (
	// proven accounts have credit. The receiver has answered distrusted ones too, but they have none.
	proven standing = iota
	distrusted
	unproven
	failing
	standingCount
)

func (s *share) standing() standing {
	switch {
	case s.failing:
		return failing
	case s.credit > 0:
		return proven
	case s.answered:
		return distrusted
	}
	return unproven
}

func (s *share) stalledLately(now time.Time) bool { return now.Before(s.stalledAt.Add(distrustTime)) }

// isIdle reports whether the share is as good as a new one.
func (s *share) isIdle(now time.Time) bool {
	failedLately := s.failing && now.Before(s.failedAt.Add(failureMemory))
	return s.jobs == 0 && !failedLately && !s.stalledLately(now)
}

// noteNoWork is called when the account has nothing due. Old answers say nothing about its next mail.
func (s *share) noteNoWork() {
	if s.jobs == 0 {
		s.credit = 0
		s.answered = false
	}
}

func (s *share) noteFailure(j *job, now time.Time) {
	s.failing = true
	s.credit = 0
	s.failedAt = now
	if j.isSlow(now) {
		s.stalledAt = now
	}
}

func (p *places) taken() int { return len(p.holders) }

// allows reports whether an account may start a job. Of two accounts of the same standing,
// it never prefers the one that has more jobs.
func (p *places) allows(s *share) bool {
	free, kept := p.size-p.taken(), min((p.size+7)/8, p.size-1)
	switch {
	case free == 0, s.jobs >= p.size:
		return false
	case !p.shared, s.jobs == 0 && (!s.failing || p.failing == 0):
		return true
	}
	return free > kept && p.hasRoomFor(s.standing())
}

// hasRoomFor reports whether the places held without credit leave one more for an account of this standing.
func (p *places) hasRoomFor(s standing) bool {
	switch s {
	case proven:
		return true
	case distrusted:
		return p.withoutCredit < max(1, p.size/2)
	}
	return p.withoutCredit < max(1, p.size/3)
}

// mayRetry keeps one of several places from retries, so that events on which the receiver hangs cannot hold up new mail.
func (p *places) mayRetry() bool { return p.retrying < max(1, p.size-1) }

// take gives a place to a job that is about to start.
func (p *places) take(j *job, now time.Time) {
	s := &j.account.share
	j.started = now
	j.standing = s.standing()
	s.jobs++
	s.credit = max(s.credit-1, 0)
	if s.displaced > 0 {
		s.displaced--
		j.permit.use()
	}
	if p.holders == nil {
		p.holders = map[*job]struct{}{}
	}
	p.holders[j] = struct{}{}
	p.count(j, 1)
}

// finish frees the place of a job that has ended, and draws the conclusions for its account.
func (p *places) finish(j *job, now time.Time) {
	p.vacate(j)
	s := &j.account.share
	s.jobs--
	switch {
	case j.failure == displaced:
		s.displaced++
	case j.failure == renderFailed, j.failure == postponed, j.unreachable:
		s.noteFailure(j, now)
	case j.failure == 0:
		s.failing = false
		s.answered = true
		if !s.stalledLately(now) {
			s.credit = min(s.credit+creditPerAnswer, p.size)
		}
	}
}

// displace frees, for an account that waits, the places of the jobs that are stuck before sending,
// as for memory or for their mail server. It spares accounts that have no more jobs than the waiting
// one. The jobs run on, but may not send. It returns them.
func (p *places) displace(waiting *account, now time.Time) (stuck []*job) {
	p.nextDisplacement = now.Add(stallTime)
	for j := range p.holders {
		if !j.permit.isUnused() || j.account.share.jobs <= waiting.share.jobs {
			continue
		}
		if at := j.started.Add(stallTime); at.After(now) {
			p.nextDisplacement = earliest(p.nextDisplacement, at)
		} else if j.permit.revoke() {
			p.vacate(j)
			j.account.share.noteFailure(j, now)
			stuck = append(stuck, j)
		}
	}
	return stuck
}

func (p *places) vacate(j *job) {
	if _, holds := p.holders[j]; holds {
		delete(p.holders, j)
		p.count(j, -1)
	}
}

func (p *places) count(j *job, change int) {
	if j.standing != proven {
		p.withoutCredit += change
	}
	if j.standing == failing {
		p.failing += change
	}
	if j.isRetry {
		p.retrying += change
	}
}

// compact frees the map if it is empty.
func (p *places) compact() {
	if len(p.holders) == 0 {
		p.holders = nil
	}
}
