package delivery

import (
	"context"
	"net/http"
	"syscall"

	"github.com/imaphook/imaphook/delivery/internal/post"
)

// Sender holds the HTTP connections that all queues share. It is safe for concurrent use.
type Sender struct {
	open, restricted *post.Client
	transports       []*http.Transport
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
	return &Sender{client, client.WithTransport(restricted), []*http.Transport{open, restricted}}
}

// Close closes the idle connections.
func (s *Sender) Close() {
	for _, t := range s.transports {
		t.CloseIdleConnections()
	}
}

// Handshake asks a webhook's receiver to agree to its callbacks, if its format
// has such a step. The error says why the receiver did not agree.
func (s *Sender) Handshake(ctx context.Context, w Webhook, restricted bool) error {
	w = w.WithDefaults()
	f := w.format()
	if f.Handshake == nil {
		return nil
	}
	return s.poster(w, restricted).Handshake(ctx, f, w.hook())
}

func (s *Sender) poster(w Webhook, restricted bool) *post.Poster {
	client := s.open
	if restricted {
		client = s.restricted
	}
	return post.New(client, post.Options{
		Secret: w.Secret, PreviousSecret: w.PreviousSecret, Headers: w.Headers,
		URLs: []string{w.CallbackURL, w.FailureURL}, SecretURLs: w.SecretURL(),
	})
}
