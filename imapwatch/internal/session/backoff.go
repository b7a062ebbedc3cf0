package session

import (
	"errors"
	"math/rand/v2"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/oauth"
)

const (
	longestWait = time.Minute
	// longestLocalWait is short, because asking the store or checking for a new grant costs
	// the mail server nothing.
	longestLocalWait = 4 * time.Second
	// longestRefusalWait is long, because servers lock accounts and ban addresses that keep
	// trying a wrong password.
	longestRefusalWait = 30 * time.Minute
)

// Backoff gives the wait before the next connection. Its zero value follows a success.
type Backoff struct {
	failures int
	// refusals counts the latest failures that were refused credentials.
	refusals int
}

// After counts a failure, and returns how long to wait.
func (b *Backoff) After(err error) time.Duration {
	wait := min(time.Second<<min(b.failures, 6), longestWait)
	b.failures++
	if errors.Is(err, client.ErrCredentials) {
		b.refusals++
	} else {
		b.refusals = 0
	}
	switch {
	case b.refusals == 1:
		wait = time.Second // Servers sometimes refuse a right password once.
	case b.refusals > 1:
		wait = min(2*time.Minute<<min(b.refusals-2, 4), longestRefusalWait)
	case index.IsStoreFault(err), errors.Is(err, oauth.ErrGrant):
		wait = min(wait, longestLocalWait)
	}
	return max(jitter(wait), client.Wait(err))
}

// Reset follows a success.
func (b *Backoff) Reset() { *b = Backoff{} }

// RefusedTwice reports whether the last two failures were refused credentials.
func (b *Backoff) RefusedTwice() bool { return b.refusals >= 2 }

// jitter shortens a wait by up to a fifth, so that accounts do not all act at once. It is
// seeded by the clock, so a test in virtual time repeats exactly.
func jitter(wait time.Duration) time.Duration {
	random := rand.NewPCG(uint64(time.Now().Nanosecond()), uint64(wait))
	return wait - time.Duration(random.Uint64()%uint64(max(wait/5, 0)+1))
}
