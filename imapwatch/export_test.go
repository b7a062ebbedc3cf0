package imapwatch

import (
	"context"
	"net"

	"github.com/imaphook/imaphook/internal/dnscache"
)

// SetDial makes the watcher open its connections with dial. Call it before Run.
func (w *Watcher) SetDial(dial func(ctx context.Context, network, address string) (net.Conn, error)) {
	w.account.dialer.Options.Dial = dial
}

// SetResolver makes the watcher look up DKIM keys with r. Call it before Run.
func (w *Watcher) SetResolver(r *net.Resolver) { w.account.pool.dkimKeys = dnscache.New(r.LookupTXT) }

// VerifyWith is Verify on connections that dial opens.
func VerifyWith(ctx context.Context, account Account, opts Options, dial func(ctx context.Context, network, address string) (net.Conn, error)) error {
	account = account.WithDefaults()
	parts := newAccountParts(account, opts)
	parts.dialer.Options.Dial = dial
	_, err := tryLogin(ctx, parts, account, opts)
	return err
}
