package db

import (
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

func TestGrantClaimsAndRevisions(t *testing.T) {
	eachEngine(t, func(t *testing.T, s *Store) {
		ctx := t.Context()
		account, err := s.RegisterAccount(ctx, "work")
		succeed(t, err)
		claim := func(what string, revision int64, term time.Duration, want bool) *GrantClaim {
			t.Helper()
			got, err := s.ClaimGrant(ctx, account, revision, term)
			succeed(t, err)
			wantSame(t, "claimed "+what, got != nil, want)
			return got
		}
		holds := func(want Grant) {
			t.Helper()
			got, err := s.Grant(ctx, account)
			succeed(t, err)
			got.Fresh = got.Fresh.Round(time.Hour)
			wantSame(t, "grant", got, want)
		}
		holds(Grant{})
		expired := claim("first", 0, -time.Second, true)
		held := claim("after a lapse", 0, time.Hour, true)
		succeed(t, s.ReleaseGrant(ctx, expired))
		claim("while held", 0, time.Hour, false)
		holds(Grant{Claimed: true})
		succeed(t, s.ReleaseGrant(ctx, held))
		claim("after release", 0, time.Hour, true)
		succeed(t, s.write(ctx, func(tx sqldb.Runner) error {
			return tx.Exec(`UPDATE grants SET claim = claim + ?`, (24 * time.Hour).Microseconds())
		}))
		holds(Grant{})
		claim("after the clock was set back", 0, time.Hour, true)

		g := Grant{Client: "c", Seed: "s", Refresh: "r", Access: "a", Fresh: time.Hour}
		succeed(t, s.RenewGrant(ctx, account, g))
		g.Revision = 1
		holds(g)
		claim("a past revision", 0, time.Hour, false)
		claim("after a save", 1, time.Hour, true)

		succeed(t, s.ReplaceGrant(ctx, account, Grant{Refresh: "login"}))
		succeed(t, s.RenewGrant(ctx, account, g))
		holds(Grant{Revision: 2, Refresh: "login"})
	})
}
