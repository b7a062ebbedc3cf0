package post

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"time"

	"github.com/hashicorp/go-retryablehttp"
)

// NewTransport returns a pool that keeps up to maxIdle connections open. control, which may be
// nil, is its net.Dialer's Control. It speaks only HTTP/1.1, so that a request that times out
// closes its own connection and disturbs no other request.
func NewTransport(maxIdle int, control func(network, address string, c syscall.RawConn) error) *http.Transport {
	return &http.Transport{
		DialContext:            (&net.Dialer{Timeout: 30 * time.Second, Control: control}).DialContext,
		TLSClientConfig:        newTLSConfig(nil, &tls.Certificate{}),
		OnProxyConnectResponse: checkTunnel,
		TLSHandshakeTimeout:    30 * time.Second,
		MaxIdleConns:           maxIdle,
		MaxIdleConnsPerHost:    maxIdle,
		IdleConnTimeout:        50 * time.Second,
		MaxResponseHeaderBytes: maxReply,
		DisableCompression:     true,
	}
}

// checkTunnel says that a refusal came from the proxy. net/http would give only the status's text.
func checkTunnel(_ context.Context, _ *url.URL, _ *http.Request, answer *http.Response) error {
	if answer.StatusCode == http.StatusOK {
		return nil
	}
	return fmt.Errorf("the proxy in HTTPS_PROXY answered %d; have it allow the receiver, or list the receiver in NO_PROXY", answer.StatusCode)
}

// Client is an HTTP client that any number of Posters can share.
type Client struct {
	http  *retryablehttp.Client
	lines *lines
}

// NewClient returns a client that follows no redirects. It repeats a request once, without
// waiting, if the connection breaks, which usually means that the receiver closed it while it
// was idle. The caller remains the owner of transport.
func NewClient(transport http.RoundTripper) *Client {
	return &Client{newHTTPClient(transport), &lines{inUse: map[address]*line{}}}
}

// WithTransport returns a client like c on another transport. The deadlines of each allow for the other's uploads.
func (c *Client) WithTransport(transport http.RoundTripper) *Client {
	return &Client{newHTTPClient(transport), c.lines}
}

func newHTTPClient(transport http.RoundTripper) *retryablehttp.Client {
	return &retryablehttp.Client{
		HTTPClient: &http.Client{
			// retryablehttp calls CloseIdleConnections after a failure, which would close the
			// connections to every other receiver too. The wrapper hides that method.
			Transport:     struct{ http.RoundTripper }{transport},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
		RetryMax: 1,
		CheckRetry: func(ctx context.Context, _ *http.Response, err error) (bool, error) {
			return err != nil && ctx.Err() == nil && isBrokenConnection(err), nil
		},
		Backoff:      func(_, _ time.Duration, _ int, _ *http.Response) time.Duration { return 0 },
		ErrorHandler: retryablehttp.PassthroughErrorHandler,
	}
}

func isBrokenConnection(err error) bool {
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) ||
		strings.HasSuffix(err.Error(), "server closed idle connection") // net/http does not export this error.
}
