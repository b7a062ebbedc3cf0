package imapwatch

import (
	"context"
	"net"
)

// SetDial makes the watcher open its connections with dial. Call it before Run.
func (w *Watcher) SetDial(dial func(ctx context.Context, network, address string) (net.Conn, error)) {
	w.dialSocket = dial
}

// VerifyWith is Verify on connections that dial opens.
func VerifyWith(ctx context.Context, account Account, opts Options, dial func(ctx context.Context, network, address string) (net.Conn, error)) error {
	w := New(account, opts)
	w.SetDial(dial)
	_, err := w.tryLogin(ctx, opts.Commit)
	return err
}
