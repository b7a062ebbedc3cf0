package db

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Grant is an account's OAuth2 tokens, which are stored encrypted. Grants are
// not fenced: a rotated token must be kept whoever holds the account by then.
type Grant struct {
	// Revision rises with every save. It is 0 until the first.
	Revision int64
	// Client and Seed are digests of the settings that the tokens stem from.
	Client, Seed    string
	Refresh, Access event.Secret
	// Fresh is how much longer Access may be used.
	Fresh time.Duration
	// Claimed tells that someone is refreshing the grant. Saving ignores it.
	Claimed bool
}

// GrantClaim is the sole right to refresh a grant, for a while.
type GrantClaim struct{ account, until int64 }

// claimed holds for a grant that someone is refreshing. No claim lasts over an
// hour, so one that ends later was left behind by a clock since set back.
const claimed = `(claim > NOW_MICROS AND claim <= NOW_MICROS + 3600000000)`

// Grant returns an account's grant, or the zero Grant if it has none.
func (s *Store) Grant(ctx context.Context, account Account) (Grant, error) {
	var (
		g               Grant
		refresh, access []byte
		fresh           int64
	)
	err := s.read(ctx).Query(`
		SELECT revision, client, seed, refresh, access, stale - NOW_MICROS, `+claimed+`
		FROM grants WHERE account = ?`, account.Number,
	).One(&g.Revision, &g.Client, &g.Seed, &refresh, &access, &fresh, &g.Claimed)
	if errors.Is(err, ErrNotFound) {
		return g, nil
	} else if err != nil || g.Revision == 0 {
		return g, err
	}
	g.Fresh = time.Duration(max(fresh, 0)) * time.Microsecond
	if g.Refresh, err = s.unseal(refresh); err == nil {
		g.Access, err = s.unseal(access)
	}
	return g, err
}

// ClaimGrant takes the right to refresh a revision of a grant. It returns nil
// if someone else has that right, or the revision is no longer the latest. The
// claim ends with its term, with a save, or with ReleaseGrant.
func (s *Store) ClaimGrant(ctx context.Context, account Account, revision int64, term time.Duration) (*GrantClaim, error) {
	claim := GrantClaim{account: account.Number}
	err := s.write(ctx, func(tx sqldb.Runner) error {
		if err := ensureGrant(tx, account); err != nil {
			return err
		}
		claim.until = 0
		return tx.Query(`
			UPDATE grants SET claim = NOW_MICROS + ? WHERE account = ? AND revision = ? AND NOT `+claimed+`
			RETURNING claim`, min(term, time.Hour).Microseconds(), account.Number, revision,
		).Each(func() error { return nil }, &claim.until)
	})
	if err != nil || claim.until == 0 {
		return nil, err
	}
	return &claim, nil
}

// ReleaseGrant ends a claim that led to no new tokens.
func (s *Store) ReleaseGrant(ctx context.Context, claim *GrantClaim) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		return tx.Exec(`UPDATE grants SET claim = 0 WHERE account = ? AND claim = ?`, claim.account, claim.until)
	})
}

const updateGrant = `
	UPDATE grants SET revision = revision + 1, client = ?, seed = ?, refresh = ?, access = ?,
		stale = NOW_MICROS + ?, claim = 0
	WHERE account = ?`

func (s *Store) grantValues(account Account, g Grant) []any {
	return []any{g.Client, g.Seed, s.seal(g.Refresh), s.seal(g.Access), g.Fresh.Microseconds(), account.Number}
}

// RenewGrant stores the tokens that a claimed refresh of g.Revision gave. If
// that revision has been replaced meanwhile, as by a new login, it does nothing.
func (s *Store) RenewGrant(ctx context.Context, account Account, g Grant) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		return tx.Exec(updateGrant+` AND revision = ?`, append(s.grantValues(account, g), g.Revision)...)
	})
}

// ReplaceGrant stores the tokens of a new login, whatever was there.
func (s *Store) ReplaceGrant(ctx context.Context, account Account, g Grant) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		if err := ensureGrant(tx, account); err != nil {
			return err
		}
		return tx.Exec(updateGrant, s.grantValues(account, g)...)
	})
}

func ensureGrant(tx sqldb.Runner, account Account) error {
	return tx.Exec(`INSERT INTO grants (account) VALUES (?) ON CONFLICT DO NOTHING`, account.Number)
}
