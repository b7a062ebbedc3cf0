package imapwatch

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/oauth"
)

// loginGate remembers that the server has refused an account's credentials, or has asked
// to be left alone. Servers lock accounts that keep trying, so all of an account's
// connections share one. It is safe for concurrent use.
type loginGate struct {
	mu    sync.Mutex
	retry backoff
	cause error
	until time.Time
}

// note takes the outcome of a login, or the reason why a connection has ended.
func (g *loginGate) note(err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case err == nil:
		g.retry, g.cause = backoff{}, nil
	case errors.Is(err, client.ErrCredentials), errors.Is(err, oauth.ErrGrant), client.Wait(err) > 0:
		g.cause, g.until = err, time.Now().Add(g.retry.after(err))
	}
}

// refusal returns why no login should be tried now, or nil.
func (g *loginGate) refusal() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.cause == nil || !time.Now().Before(g.until) {
		return nil
	}
	return g.cause
}

// dialExtra is dial for any connection but the main one, which keeps its own waits.
// It does not ask a server that has just refused a login.
func (w *Watcher) dialExtra(ctx context.Context, notice func(client.Notice)) (*client.Conn, error) {
	if err := w.logins.refusal(); err != nil {
		return nil, fmt.Errorf("no login is tried yet, because at the last one %w", err)
	}
	return w.dial(ctx, notice)
}

// dial logs in. The connection lasts no longer than ctx.
func (w *Watcher) dial(ctx context.Context, notice func(client.Notice)) (conn *client.Conn, err error) {
	defer func() { w.logins.note(err) }()
	server := w.account.IMAP
	options := client.Options{
		Host:         server.Host,
		Port:         server.Port,
		ImplicitTLS:  server.TLS != StartTLS && server.TLS != NoTLS,
		StartTLS:     server.TLS == StartTLS,
		CAFile:       server.CAFile,
		Fingerprint:  server.TLSFingerprint,
		LegacyTLS:    server.TLSLegacy,
		Proxy:        string(server.Proxy),
		Username:     server.Username,
		Password:     string(server.Password),
		Timeout:      w.account.Timeout,
		Control:      w.opts.Control,
		Dial:         w.dialSocket,
		AllowChanges: w.account.AllowChanges,
		Memory:       w.opts.Pool.responses,
		Notice:       notice,
	}
	if w.tokens == nil {
		return client.Dial(ctx, options)
	}
	if options.Token, err = w.tokens.Token(ctx); err != nil {
		return nil, err
	}
	if company, ok := w.tokens.(*oauth.CompanySource); ok {
		options.Advice.Refused, options.Advice.NoMailbox = company.Advice(options.Token)
	}
	conn, err = client.Dial(ctx, options)
	if errors.Is(err, client.ErrCredentials) {
		w.tokens.Reject(options.Token)
	}
	return conn, err
}
