package oauth

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/db"
)

const (
	// refusalCacheTime is how long a provider's refusal is returned without asking it again.
	refusalCacheTime = 5 * time.Minute
	// claimPoll is how often a grant is read again while another caller has claimed it for a refresh.
	claimPoll = 100 * time.Millisecond
	// claimSlack is how much longer a claim lasts than the request's timeout. It is also the
	// timeout for writing the outcome to the store.
	claimSlack = 10 * time.Second
	// stopGrace is how long a cancelled caller waits for a refresh under way, so
	// that the program does not exit before a rotated refresh token is stored.
	stopGrace = 5 * time.Second
	// longestRetry is the wait, doubled after each failure, at which saveLater gives up.
	longestRetry = time.Hour
)

// Source gives one account's access tokens. It is safe for concurrent use, and
// holds no goroutine or connection between calls.
type Source struct {
	config   Config
	rejected atomic.Pointer[string]

	// lock guards the fields below. It is a channel so that waiting for it can be cancelled.
	lock    chan struct{}
	unsaved *renewedGrant
	refusal refusal
}

// refusal remembers that the provider refused one revision of the grant.
type refusal struct {
	err      error
	revision int64
	until    time.Time
}

// NewSource returns a source. It does no I/O.
func NewSource(config Config) *Source {
	config.Client = config.withPresets()
	return &Source{config: config, lock: make(chan struct{}, 1)}
}

// Reject notes that the IMAP server refused a token, so that Token replaces it.
func (s *Source) Reject(token string) { s.rejected.Store(&token) }

// Token returns an access token, refreshing it if it is about to expire. Each call
// reads the store, and so sees a new login at once. For five minutes after the
// provider has refused a grant, it returns that error without asking again.
func (s *Source) Token(ctx context.Context) (string, error) {
	select {
	case s.lock <- struct{}{}:
	case <-ctx.Done():
		return "", ctx.Err()
	}
	var (
		token string
		err   error
		done  = make(chan struct{})
	)
	go func() {
		token, err = s.obtain(ctx)
		<-s.lock
		close(done)
	}()
	select {
	case <-done:
		return token, err
	case <-ctx.Done():
	}
	select {
	case <-done:
	case <-time.After(stopGrace):
	}
	return "", ctx.Err()
}

// obtain does the work of Token. The caller holds the lock.
func (s *Source) obtain(ctx context.Context) (string, error) {
	if err := s.save(ctx); err != nil {
		return "", err
	}
	c := &s.config
	for {
		stored, err := c.Store.Grant(ctx, c.Account)
		if err != nil {
			return "", fmt.Errorf("read the OAuth2 grant: %w", err)
		}
		g := c.effectiveGrant(stored)
		switch rejected := s.rejected.Load(); {
		case g.Fresh > 0 && (rejected == nil || *rejected != string(g.Access)):
			return string(g.Access), nil
		case g.Refresh == "" && !c.usesClientCredentials():
			return "", fmt.Errorf("%w: there is no refresh token; %s", ErrGrant, c.loginAdvice())
		case g.Revision == s.refusal.revision && time.Now().Before(s.refusal.until):
			return "", s.refusal.err
		case !g.Claimed:
			claim, err := c.Store.ClaimGrant(ctx, c.Account, g.Revision, c.Timeout+claimSlack)
			if err != nil {
				return "", fmt.Errorf("claim the OAuth2 grant: %w", err)
			} else if claim != nil {
				return s.refresh(context.WithoutCancel(ctx), g, claim)
			}
		}
		select {
		case <-time.After(claimPoll):
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}

// refresh gets new tokens and stores them. Its context must not be cancelled: once the request
// is sent, the reply may hold the only refresh token that still works.
func (s *Source) refresh(ctx context.Context, g db.Grant, claim *db.GrantClaim) (string, error) {
	token, err := s.config.requestToken(ctx, g.Refresh)
	if err != nil {
		if errors.Is(err, ErrGrant) {
			s.refusal = refusal{err, g.Revision, time.Now().Add(refusalCacheTime)}
		}
		ctx, cancel := context.WithTimeout(ctx, claimSlack)
		defer cancel()
		_ = s.config.Store.ReleaseGrant(ctx, claim) // If this fails, the claim expires by itself.
		return "", err
	}
	s.rejected.Store(nil) // A provider may issue the same token again.
	s.unsaved = renew(g, token)
	if err := s.save(ctx); err != nil {
		s.saveLater(ctx, time.Second)
		return "", err
	}
	return token.AccessToken, nil
}

// save stores the tokens that are only in memory, if there are any.
func (s *Source) save(ctx context.Context) error {
	if s.unsaved == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, claimSlack)
	defer cancel()
	if err := s.config.Store.RenewGrant(ctx, s.config.Account, s.unsaved.toStore()); err != nil {
		return fmt.Errorf("store the new OAuth2 tokens: %w", err)
	}
	s.unsaved = nil
	return nil
}

// saveLater keeps trying to save, in case Token is not called again.
func (s *Source) saveLater(ctx context.Context, wait time.Duration) {
	time.AfterFunc(wait, func() {
		s.lock <- struct{}{}
		defer func() { <-s.lock }()
		if s.save(ctx) != nil && wait < longestRetry {
			s.saveLater(ctx, 2*wait)
		}
	})
}
