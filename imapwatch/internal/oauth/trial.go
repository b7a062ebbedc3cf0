package oauth

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Grants is where tokens are kept: the store or, during a trial, memory.
type Grants interface {
	Grant(context.Context, db.Account) (db.Grant, error)
	ClaimGrant(ctx context.Context, account db.Account, revision int64, term time.Duration) (*db.GrantClaim, error)
	ReleaseGrant(context.Context, *db.GrantClaim) error
	RenewGrant(context.Context, db.Account, db.Grant) error
	ReplaceGrant(context.Context, db.Account, db.Grant) error
}

// NewTrial returns a source for testing settings that are not saved yet. It always requests
// its first token from the provider, which checks the client's credentials. It uses the stored
// grant only if the new settings would keep that grant. Otherwise it keeps its tokens in
// memory and leaves the store unchanged. Config.Store may be nil.
func NewTrial(ctx context.Context, config Config) (*Source, error) {
	s := NewSource(config)
	if config.Store != nil {
		stored, err := config.Store.Grant(ctx, config.Account)
		if err != nil {
			return nil, fmt.Errorf("read the OAuth2 grant: %w", err)
		}
		if s.config.effectiveGrant(stored) == stored {
			s.Reject(string(stored.Access))
			return s, nil
		}
	}
	s.config.Store = &memoryGrants{}
	return s, nil
}

// RefreshToken returns the refresh token to save after a trial. The provider may
// have replaced the configured one.
func (s *Source) RefreshToken() event.Secret {
	s.lock <- struct{}{}
	defer func() { <-s.lock }()
	if unsaved, ok := s.config.Store.(*memoryGrants); ok {
		return cmp.Or(unsaved.grant.Refresh, s.config.RefreshToken)
	}
	return s.config.RefreshToken
}

// memoryGrants keeps one grant in memory. Only one Source uses it, so a claim always succeeds.
type memoryGrants struct{ grant db.Grant }

func (m *memoryGrants) Grant(context.Context, db.Account) (db.Grant, error) { return m.grant, nil }

func (*memoryGrants) ClaimGrant(context.Context, db.Account, int64, time.Duration) (*db.GrantClaim, error) {
	return &db.GrantClaim{}, nil
}

func (*memoryGrants) ReleaseGrant(context.Context, *db.GrantClaim) error { return nil }

func (m *memoryGrants) RenewGrant(ctx context.Context, account db.Account, g db.Grant) error {
	return m.ReplaceGrant(ctx, account, g)
}

func (m *memoryGrants) ReplaceGrant(_ context.Context, _ db.Account, g db.Grant) error {
	m.grant = g
	return nil
}
