package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"golang.org/x/net/proxy"
)

const longestProxyReply = 16 << 10

// Connect opens a TCP connection to address within o.Timeout, through o.Proxy
// if there is one. With a proxy, it is the proxy that resolves the name, and o.Control and
// o.Dial see the proxy's address. No error holds the proxy's credentials.
func (o Options) Connect(ctx context.Context, network, address string) (net.Conn, error) {
	timeout := cmp.Or(o.Timeout, defaultTimeout)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	dial := o.Dial
	if dial == nil {
		dial = (&net.Dialer{Control: o.Control}).DialContext
	}
	if o.Proxy == "" {
		return dial(ctx, network, address)
	}
	proxyURL, err := url.Parse(o.Proxy)
	if err != nil || proxyURL.Hostname() == "" || proxyURL.Scheme != "http" && proxyURL.Scheme != "socks5" && proxyURL.Scheme != "socks5h" {
		return nil, errors.New("proxy is not a socks5:// or http:// URL")
	}
	tunnel, port := socksTunnel, "1080"
	if proxyURL.Scheme == "http" {
		tunnel, port = httpTunnel, "80"
	}
	proxyAddress := net.JoinHostPort(proxyURL.Hostname(), cmp.Or(proxyURL.Port(), port))
	socket, err := dial(ctx, network, proxyAddress)
	if err != nil {
		return nil, fmt.Errorf("the proxy cannot be reached: %w", err)
	}
	stopDeadline := context.AfterFunc(ctx, func() { _ = socket.SetDeadline(time.Unix(1, 0)) })
	err = tunnel(socket, proxyURL.User, address)
	if !stopDeadline() { // The context has ended, and the socket's deadline has passed.
		err = ctx.Err()
		if errors.Is(err, context.DeadlineExceeded) {
			err = fmt.Errorf("no answer within %v: %w", timeout, os.ErrDeadlineExceeded)
		}
	}
	if err != nil {
		_ = socket.Close()
		return nil, fmt.Errorf("the proxy %s://%s did not connect to %s: %w", proxyURL.Scheme, proxyAddress, address, err)
	}
	return socket, nil
}

// socksTunnel asks a SOCKS5 proxy (RFC 1928 and 1929) to connect socket to address.
func socksTunnel(socket net.Conn, user *url.Userinfo, address string) error {
	var auth *proxy.Auth
	if user != nil {
		auth = &proxy.Auth{User: user.Username()}
		auth.Password, _ = user.Password()
	}
	socks, err := proxy.SOCKS5("tcp", socket.RemoteAddr().String(), auth, openDialer{socket})
	if err == nil {
		_, err = socks.Dial("tcp", address)
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		err = failure.Err // The wrapper only repeats the addresses.
	}
	if err != nil && strings.Contains(err.Error(), "authentication") {
		return fmt.Errorf("%w; give its user name and password, as in socks5://user:password@host:1080", err)
	}
	return err
}

// openDialer is a proxy.Dialer that returns a connection that is already open.
type openDialer struct{ socket net.Conn }

func (d openDialer) Dial(string, string) (net.Conn, error) { return d.socket, nil }

// httpTunnel asks an HTTP proxy to connect socket to address (RFC 9110, section 9.3.6).
func httpTunnel(socket net.Conn, user *url.Userinfo, address string) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Host: address}, Header: http.Header{"User-Agent": {"imaphook"}}}
	if user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(socket); err != nil {
		return err
	}
	status, err := readStatus(socket)
	for err == nil && status < http.StatusOK {
		status, err = readStatus(socket)
	}
	// The proxy's own words are left out, as they may repeat the credentials.
	switch {
	case err != nil || status < http.StatusMultipleChoices:
		return err
	case status == http.StatusProxyAuthRequired || status == http.StatusUnauthorized: // Tinyproxy answers 401 to wrong credentials.
		return fmt.Errorf("it answered %d; give its user name and password, as in http://user:password@host:3128", status)
	case status == http.StatusForbidden:
		return errors.New("it answered 403; it must allow CONNECT to that host and port")
	}
	return fmt.Errorf("it answered %d %s", status, http.StatusText(status))
}

// readStatus reads the head of an HTTP response a byte at a time, since the
// server's greeting may follow it in the same packet.
func readStatus(socket io.Reader) (int, error) {
	notHTTP := errors.New("its answer is not HTTP; check the scheme and the port")
	var head []byte
	for next := make([]byte, 1); !bytes.HasSuffix(head, []byte("\n\r\n")) && !bytes.HasSuffix(head, []byte("\n\n")); {
		if _, err := io.ReadFull(socket, next); err != nil {
			return 0, fmt.Errorf("reading its answer: %w", err)
		}
		head = append(head, next[0])
		if head[0] != 'H' || len(head) > longestProxyReply {
			return 0, notHTTP
		}
	}
	response, err := http.ReadResponse(bufio.NewReader(bytes.NewReader(head)), nil)
	if err != nil {
		return 0, notHTTP
	}
	defer response.Body.Close()
	return response.StatusCode, nil
}
