package delivery

import (
	"math/rand/v2"
	"time"
)

// retrySchedule gives the waits between a delivery's attempts. It counts attempts and
// reads no clock.
type retrySchedule struct {
	waits []time.Duration
	// until, if set, repeats the last wait for as long as the total stays within it.
	until time.Duration
}

func newRetrySchedule(w Webhook, retention time.Duration) retrySchedule {
	if w.Retry == nil {
		return retrySchedule{w.format().Retry, retention}
	}
	return retrySchedule{waits: w.Retry}
}

// after returns the wait that follows a number of failed attempts, lengthened
// at random by up to a tenth. It returns false if the schedule has ended.
func (s retrySchedule) after(failed int) (time.Duration, bool) {
	if failed > len(s.waits) && s.until == 0 {
		return 0, false
	}
	listed := min(failed, len(s.waits))
	wait := s.waits[listed-1]
	if s.until > 0 && sum(s.waits[:listed])+time.Duration(failed-listed)*wait > s.until {
		return 0, false
	}
	return wait + rand.N(wait/10+1), true
}

// span returns how long the whole schedule lasts.
func (s retrySchedule) span() time.Duration {
	if s.until > 0 {
		return s.until
	}
	return sum(s.waits)
}

func sum(waits []time.Duration) (total time.Duration) {
	for _, wait := range waits {
		total += wait
	}
	return total
}
