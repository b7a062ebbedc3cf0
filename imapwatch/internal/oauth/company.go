package oauth

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"
	"weak"
)

const (
	// replacementInterval is the least time between replacements of a refused token. An
	// IMAP server also refuses a good token for each mailbox that the application may not
	// open, and each of those would otherwise cause a new request.
	replacementInterval = time.Minute
	// temporaryErrorCacheTime is how long a temporary error is returned to all accounts that
	// share a token, before the provider is asked again.
	temporaryErrorCacheTime = 5 * time.Second
)

// Companies lets the accounts of one Microsoft application share a token. Its
// zero value is ready, and it keeps a token only while some account's source uses it.
type Companies struct {
	mu     sync.Mutex
	shared map[string]weak.Pointer[companyToken]
}

// CompanySource gives an account the tokens that an administrator has allowed: a
// Microsoft application's own, or a Google service account's. A new one can be
// requested at any time, so they are kept only in memory. It is safe for concurrent use.
type CompanySource struct {
	config   Config
	token    *companyToken
	rejected atomic.Pointer[string]
}

// companyToken is the latest access token, which several accounts may share, and the
// latest failure to get one.
type companyToken struct {
	latest atomic.Pointer[accessToken]

	// lock is held to ask the provider or to use the fields below. It is a channel so
	// that waiting for it can be cancelled.
	lock        chan struct{}
	replaced    time.Time
	failure     error
	failedUntil time.Time
}

type accessToken struct {
	text      string
	refreshAt time.Time
}

// Source returns the source of a company-wide client. It does no I/O. Accounts share a token
// only if each could get it alone: they must have the same credentials and the same route,
// which is any text that identifies how the provider is reached.
func (all *Companies) Source(config Config, route string) *CompanySource {
	s := &CompanySource{config: config, token: &companyToken{lock: make(chan struct{}, 1)}}
	if !config.AppOnly {
		return s // Google's tokens are each for one mailbox.
	}
	c := config.withPresets()
	key := digest(fmt.Sprintf("%q %q", []string{c.TokenURL, c.ClientID, string(c.ClientSecret), string(c.Certificate), route}, c.Scopes))
	all.mu.Lock()
	defer all.mu.Unlock()
	if token := all.shared[key].Value(); token != nil {
		s.token = token
		return s
	}
	if all.shared == nil {
		all.shared = map[string]weak.Pointer[companyToken]{}
	}
	maps.DeleteFunc(all.shared, func(_ string, token weak.Pointer[companyToken]) bool { return token.Value() == nil })
	all.shared[key] = weak.Make(s.token)
	return s
}

// Reject notes that the IMAP server refused a token, so that Token replaces it.
// Until that has worked, other accounts go on using it.
func (s *CompanySource) Reject(token string) { s.rejected.Store(&token) }

// Token returns an access token, and asks for a new one if it is about to expire.
func (s *CompanySource) Token(ctx context.Context) (string, error) {
	if token, refused := s.cached(); token != "" && !refused {
		return token, nil
	}
	t := s.token
	select {
	case t.lock <- struct{}{}:
		defer func() { <-t.lock }()
	case <-ctx.Done():
		return "", ctx.Err()
	}
	old, refused := s.cached()
	switch {
	case old != "" && (!refused || time.Since(t.replaced) < replacementInterval):
		return old, nil
	case time.Now().Before(t.failedUntil):
		return "", t.failure
	}
	token, err := s.config.requestCompanyToken(ctx)
	switch {
	case err == nil:
		if refused {
			t.replaced = time.Now()
		}
		s.rejected.Store(nil) // A provider may issue the same token again.
		t.latest.Store(&accessToken{token.AccessToken, refreshTime(token)})
		return token.AccessToken, nil
	case errors.Is(err, ErrGrant):
		t.failure, t.failedUntil = err, time.Now().Add(refusalCacheTime)
	case ctx.Err() == nil: // One caller's cancellation must not fail the other accounts.
		t.failure, t.failedUntil = err, time.Now().Add(temporaryErrorCacheTime)
	}
	return "", err
}

// cached returns the latest token, or "" if it is due for a refresh. It also reports
// whether the IMAP server has refused that token for this account.
func (s *CompanySource) cached() (token string, refused bool) {
	latest, rejected := s.token.latest.Load(), s.rejected.Load()
	if latest == nil || !time.Now().Before(latest.refreshAt) {
		return "", false
	}
	return latest.text, rejected != nil && *rejected == latest.text
}
