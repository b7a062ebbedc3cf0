// Package discovery finds the IMAP server of a mail address.
//
// A built-in provider is found without the network. Otherwise all the look-ups run
// side by side, under one deadline, and the most trusted that succeeds wins; one
// that fails counts as having found nothing. No credentials are sent, no plain HTTP
// is read, and no server without TLS is offered.
package discovery

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"strings"
	"sync"
	"syscall"
	"time"
)

const defaultTimeout = 5 * time.Second

// ErrNotFound means that no look-up has named a server that may be used.
var ErrNotFound = errors.New("no IMAP server was found")

// Source is the look-up that named a server.
type Source string

// The sources, the most trusted first.
const (
	BuiltIn    Source = "provider"
	Autoconfig Source = "autoconfig"
	SRV        Source = "srv"
	MX         Source = "mx"
	ISPDB      Source = "ispdb"
	Guess      Source = "guess"
)

// The values of Server.TLS, as imap.tls has them.
const (
	implicitTLS = "implicit"
	startTLS    = "starttls"
)

// Server is where a mailbox is, and the name to log in with.
type Server struct {
	Host     string
	Port     int
	TLS      string
	Username string
	Source   Source
	Help     Help
}

// Help is what an autoconfig file says must be done before a login works, such as
// making a password for mail programs. It is a stranger's text; URL is https, or empty.
type Help struct{ Text, URL string }

// Finder looks servers up. Its zero value uses the internet, unguarded.
type Finder struct {
	// Control, if set, may refuse an address: of a look-up, a redirect or a result.
	Control func(network, address string, c syscall.RawConn) error
	// Timeout is the deadline of all the look-ups together; 5 s by default.
	Timeout time.Duration
	// Resolver and Roots replace the system's, and Ports the ports 443 and 993.
	Resolver *net.Resolver
	Roots    *x509.CertPool
	Ports    map[int]int
}

// lookup returns the server that one source names, if it names any.
type lookup func(context.Context) (Server, bool)

// Find returns the server of an address, or ErrNotFound.
func (f Finder) Find(ctx context.Context, address Address) (Server, error) {
	if provider, ok := providerOfDomain(address.Domain); ok {
		if server := provider.Server(address); !f.refuses(server.Host) {
			return server, nil
		}
		return Server{}, ErrNotFound
	}
	if !isPublicName(address.Domain) {
		return Server{}, ErrNotFound
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(f.Timeout, defaultTimeout))
	defer cancel()
	f.Resolver = cmp.Or(f.Resolver, net.DefaultResolver)
	domain := address.Domain
	exchanger := sync.OnceValue(func() string { return f.exchanger(ctx, domain) })
	server, ok := firstOf(ctx,
		f.autoconfig(Autoconfig, address, ownConfigURL(domain)+"?"+address.query()),
		f.autoconfig(Autoconfig, address, "https://"+domain+"/.well-known/autoconfig/mail/config-v1.1.xml"),
		f.service(address, "imaps", implicitTLS),
		f.service(address, "imap", startTLS),
		func(context.Context) (Server, bool) { return knownExchanger(exchanger(), address) },
		f.autoconfig(ISPDB, address, databaseURL(domain)),
		func(ctx context.Context) (Server, bool) { return firstOf(ctx, f.hostedBy(exchanger(), address)...) },
		f.guess(address, "imap."+domain),
		f.guess(address, "mail."+domain))
	if !ok {
		return Server{}, ErrNotFound
	}
	return server, nil
}

// firstOf runs lookups side by side, and returns the earliest in the list that
// succeeds, as soon as those before it have failed. Each ends with ctx.
func firstOf(ctx context.Context, lookups ...lookup) (Server, bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	results := make([]chan Server, len(lookups))
	for i, look := range lookups {
		results[i] = make(chan Server, 1)
		go func() {
			defer close(results[i])
			if server, ok := look(ctx); ok {
				results[i] <- server
			}
		}()
	}
	for _, result := range results {
		if server, ok := <-result; ok {
			return server, true
		}
	}
	return Server{}, false
}

// usable checks a server that a stranger has named, and puts its host in the usual form.
func (f Finder) usable(ctx context.Context, s Server) (Server, bool) {
	host, err := asciiName(s.Host)
	s.Host = host
	if err != nil || !isPublicName(host) || s.Port < 1 || s.Port > 65535 || !isWord(s.Username) {
		return s, false
	}
	if f.Control != nil {
		// A name that does not resolve passes, since it is judged again when it is dialled.
		addresses, _ := f.Resolver.LookupNetIP(ctx, "ip", host+".")
		for _, address := range addresses {
			if f.refuses(address.String()) {
				return s, false
			}
		}
	}
	return s, true
}

// refuses reports whether host is an IP address that Control would not let be dialled.
func (f Finder) refuses(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && f.Control != nil && f.Control("tcp", netip.AddrPortFrom(address, 993).String(), nil) != nil
}

// isPublicName is false for a single label, and for what could be read as an IP address.
func isPublicName(name string) bool {
	dot := strings.LastIndexByte(name, '.')
	last := name[dot+1:]
	return dot > 0 && last != "" && last != "localhost" && (last[0] < '0' || last[0] > '9')
}
