package db

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// UseNonce reports whether a nonce is new, and refuses it from then until the
// given time, on every node.
func (s *Store) UseNonce(ctx context.Context, nonce string, until time.Time) (fresh bool, err error) {
	digest := sha256.Sum256([]byte(nonce))
	err = s.write(ctx, func(tx sqldb.Runner) error {
		if err := tx.Exec(`DELETE FROM nonces WHERE expires < ?`, micros(time.Now())); err != nil {
			return err
		}
		n, err := tx.Affect(`INSERT INTO nonces (digest, expires) VALUES (?, ?) ON CONFLICT DO NOTHING`, digest[:], micros(until))
		fresh = n == 1
		return err
	})
	return fresh && err == nil, err
}

// NonceUsed reports whether UseNonce would refuse a nonce, without using it.
func (s *Store) NonceUsed(ctx context.Context, nonce string) (used bool, err error) {
	digest := sha256.Sum256([]byte(nonce))
	err = s.read(ctx).Query(`SELECT EXISTS (SELECT 1 FROM nonces WHERE digest = ? AND expires >= ?)`, digest[:], micros(time.Now())).One(&used)
	return used, err
}
