package db

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// APIToken is a credential of the API, of whose secret only a hash is stored. It
// ends when its account is deleted.
type APIToken struct {
	ID, Name string
	Number   int64
	// Account is the one that it opens. It is zero for all.
	Account  Account
	ReadOnly bool
	Created  time.Time
}

// AddAPIToken stores a token, and returns it with its Number and Created.
func (s *Store) AddAPIToken(ctx context.Context, t APIToken, secret event.Secret) (APIToken, error) {
	digest := sha256.Sum256([]byte(secret))
	t.Created = fromMicros(micros(time.Now()))
	err := s.write(ctx, func(tx sqldb.Runner) (err error) {
		if t.Number, err = reserve(tx, "api tokens", 1); err != nil {
			return err
		}
		return tx.Exec(`INSERT INTO api_tokens (number, id, digest, name, account, read_only, created) VALUES (?, ?, ?, ?, ?, ?, ?)`,
			t.Number, t.ID, digest[:], storableText(t.Name), t.Account.Number, t.ReadOnly, micros(t.Created))
	})
	return t, err
}

// APITokenBySecret returns the token that has this secret, or ErrNotFound.
func (s *Store) APITokenBySecret(ctx context.Context, secret event.Secret) (APIToken, error) {
	digest := sha256.Sum256([]byte(secret))
	found, err := s.apiTokens(ctx, `t.digest = ?`, digest[:])
	if err != nil {
		return APIToken{}, err
	} else if len(found) == 0 {
		return APIToken{}, ErrNotFound
	}
	return found[0], nil
}

// HasAPIToken reports whether the token that has this id is still in force.
func (s *Store) HasAPIToken(ctx context.Context, id string) (bool, error) {
	found, err := s.apiTokens(ctx, `t.id = ?`, id)
	return len(found) > 0, err
}

// APITokens returns up to limit tokens whose Number is past after, oldest first:
// those for one account, or all for 0.
func (s *Store) APITokens(ctx context.Context, account, after int64, limit int) ([]APIToken, error) {
	if account == 0 {
		return s.apiTokens(ctx, `t.number > ? ORDER BY t.number LIMIT ?`, after, limit)
	}
	return s.apiTokens(ctx, `t.account = ? AND t.number > ? ORDER BY t.number LIMIT ?`, account, after, limit)
}

func (s *Store) apiTokens(ctx context.Context, clause string, args ...any) ([]APIToken, error) {
	var (
		found   []APIToken
		t       APIToken
		created int64
	)
	err := s.read(ctx).Query(`SELECT t.id, t.name, t.number, t.account, coalesce(a.id, ''), t.read_only, t.created
		FROM api_tokens t LEFT JOIN accounts a ON a.number = t.account
		WHERE (t.account = 0 OR a.deleted = 0) AND `+clause, args...).Each(func() error {
		t.Created = fromMicros(created)
		found = append(found, t)
		return nil
	}, &t.ID, &t.Name, &t.Number, &t.Account.Number, &t.Account.ID, &t.ReadOnly, &created)
	return found, err
}

// DeleteAPIToken forgets a token, or returns ErrNotFound.
func (s *Store) DeleteAPIToken(ctx context.Context, id string) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		n, err := tx.Affect(`DELETE FROM api_tokens WHERE id = ?`, storableText(id))
		if err == nil && n == 0 {
			return ErrNotFound
		}
		return err
	})
}
