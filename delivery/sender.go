package delivery

import (
	"context"
	"net/http"
	"sync"
	"syscall"

	"github.com/imaphook/imaphook/delivery/internal/post"
)

// Sender holds the HTTP connections of all queues. Only webhooks that have the same TLS files,
// or none, share connections. It is safe for concurrent use.
type Sender struct {
	open, restricted                   *post.Client
	openTransport, restrictedTransport *http.Transport

	mu sync.Mutex
	// withTLS has a transport for each set of TLS files that has been used.
	withTLS map[tlsPool]*post.TLSTransport
}

// tlsPool is what the connections of one pool have in common.
type tlsPool struct {
	files      post.TLSFiles
	restricted bool
}

// NewSender returns a Sender. guard, which may be nil, is the net.Dialer's Control for
// restricted webhooks, and can refuse their addresses. With a guard, restricted webhooks
// also bypass any proxy, because the guard would see only the proxy's address.
func NewSender(guard func(network, address string, c syscall.RawConn) error) *Sender {
	open := post.NewTransport(maxConcurrency, nil)
	open.Proxy = http.ProxyFromEnvironment
	restricted := open
	if guard != nil {
		restricted = post.NewTransport(maxConcurrency, guard)
	}
	client := post.NewClient(open)
	return &Sender{
		open: client, restricted: client.WithTransport(restricted), openTransport: open, restrictedTransport: restricted,
		withTLS: map[tlsPool]*post.TLSTransport{},
	}
}

// Close closes the idle connections.
func (s *Sender) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, t := range s.withTLS {
		t.CloseIdleConnections()
	}
	s.openTransport.CloseIdleConnections()
	s.restrictedTransport.CloseIdleConnections()
}

// Handshake asks a webhook's receiver to agree to its callbacks, if its format
// has such a step. The error says why the receiver did not agree.
func (s *Sender) Handshake(ctx context.Context, w Webhook, restricted bool) error {
	w = w.WithDefaults()
	f := w.format()
	if f.Handshake == nil {
		return nil
	}
	return s.poster(w, w.callbackTLS(), restricted).Handshake(ctx, f, w.hook())
}

func (s *Sender) poster(w Webhook, files post.TLSFiles, restricted bool) *post.Poster {
	return post.New(s.client(files, restricted), post.Options{
		Secret: w.Secret, PreviousSecret: w.PreviousSecret, Headers: w.Headers,
		URLs: []string{w.CallbackURL, w.FailureURL}, SecretURLs: w.SecretURL(),
	})
}

func (s *Sender) client(files post.TLSFiles, restricted bool) *post.Client {
	client, base := s.open, s.openTransport
	if restricted {
		client, base = s.restricted, s.restrictedTransport
	}
	if files == (post.TLSFiles{}) {
		return client
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	pool := tlsPool{files, restricted}
	if s.withTLS[pool] == nil {
		s.withTLS[pool] = post.NewTLSTransport(base, files)
	}
	return client.WithTransport(s.withTLS[pool])
}
