package room

import (
	"context"
	"errors"
	"time"
)

// longestWait is long enough for copies that are being delivered to be released.
const longestWait = 6 * time.Second

// Claim is the room that one account has been granted for one commit. One goroutine uses it at a time.
type Claim struct {
	ledger  *Ledger
	account int64
	// bytes is guarded by the ledger's mu.
	bytes Bytes
}

// NewClaim returns an empty claim, which has cost nothing yet. The caller closes it.
func (l *Ledger) NewClaim(account int64) *Claim { return &Claim{ledger: l, account: account} }

// Add claims more bytes. It returns ErrFull if the account may not have them now.
func (c *Claim) Add(ctx context.Context, kind Kind, bytes int64) error {
	if err := c.ledger.refresh(ctx, shortestReuse, true); err != nil || c.tryAdd(kind, bytes) {
		return err
	}
	// Mail may have been delivered since the reading.
	if err := c.ledger.refresh(ctx, 0, true); err != nil || c.tryAdd(kind, bytes) {
		return err
	}
	return ErrFull
}

// Await is Add for a caller that has no better way to try again. It waits a few seconds for room,
// and Awaited reports that.
func (c *Claim) Await(ctx context.Context, kind Kind, bytes int64) error {
	deadline := time.Now().Add(longestWait)
	for {
		err := c.Add(ctx, kind, bytes)
		if !errors.Is(err, ErrFull) || time.Now().After(deadline) {
			return err
		}
		c.ledger.noteAwaited(awaited{c.account, bytes})
		select {
		case <-time.After(shortestReuse):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *Claim) tryAdd(kind Kind, bytes int64) bool {
	l := c.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if bytes > l.standingOf(c.account).offer()[kind] {
		l.wanted = time.Now()
		return false
	}
	c.bytes[kind] += bytes
	l.open[c] = true
	return true
}

// Close ends the claim, once its mail has been stored or dropped. It may be called twice, and on nil.
func (c *Claim) Close() { c.end(true) }

// Cancel is Close for a claim under which nothing has been stored.
func (c *Claim) Cancel() { c.end(false) }

func (c *Claim) end(stored bool) {
	if c == nil || c.bytes == (Bytes{}) {
		return
	}
	l := c.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	if stored {
		l.closed[c.account] = l.closed[c.account].plus(c.bytes)
	}
	c.bytes = Bytes{}
	delete(l.open, c)
}
