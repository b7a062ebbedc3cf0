package testbed

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"golang.org/x/net/dns/dnsmessage"
)

// NoDNS returns a resolver that finds no name, and sends nothing.
func NoDNS() *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return nil, errors.New("tests look up no names")
	}}
}

// DNS is a name server that knows only the records that it is given.
type DNS struct {
	// Resolver asks this server alone.
	Resolver *net.Resolver

	mu      sync.Mutex
	records map[string][]dnsmessage.ResourceBody
	// held has, for a name, the replies that are kept back until Release.
	held map[string][]func()
}

// NewDNS starts a name server.
func NewDNS(t TB) *DNS {
	t.Helper()
	socket, err := net.ListenPacket("udp", address(0))
	must(t, "listen", err)
	t.Cleanup(func() { socket.Close() })
	d := &DNS{records: map[string][]dnsmessage.ResourceBody{}, held: map[string][]func(){}}
	d.Resolver = &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "udp", socket.LocalAddr().String())
	}}
	go func() {
		for packet := make([]byte, 1500); ; {
			n, client, err := socket.ReadFrom(packet)
			if err != nil {
				return
			}
			name, reply := d.answer(packet[:n])
			d.sendUnlessHeld(name, func() { _, _ = socket.WriteTo(reply, client) }) // The client asks again.
		}
	}()
	return d
}

// Host gives a name the address 127.0.0.last.
func (d *DNS) Host(name string, last byte) {
	d.add(name, &dnsmessage.AResource{A: [4]byte{127, 0, 0, last}})
}

// MX adds a mail exchanger to a domain.
func (d *DNS) MX(domain string, preference uint16, host string) {
	d.add(domain, &dnsmessage.MXResource{Pref: preference, MX: dnsmessage.MustNewName(host + ".")})
}

// SRV adds a target to a name such as _imaps._tcp.example.com. An empty host says that there is none.
func (d *DNS) SRV(name string, priority uint16, host string, port int) {
	d.add(name, &dnsmessage.SRVResource{Priority: priority, Port: uint16(port), Target: dnsmessage.MustNewName(host + ".")})
}

// TXT adds a text record of up to 255 bytes.
func (d *DNS) TXT(name, text string) { d.add(name, &dnsmessage.TXTResource{TXT: []string{text}}) }

// Hold keeps the server silent about a name until release is called.
func (d *DNS) Hold(name string) (release func()) {
	name += "."
	d.mu.Lock()
	defer d.mu.Unlock()
	d.held[name] = nil
	return func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		for _, send := range d.held[name] {
			send()
		}
		delete(d.held, name)
	}
}

func (d *DNS) sendUnlessHeld(name string, send func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if replies, held := d.held[name]; held {
		d.held[name] = append(replies, send)
	} else {
		send()
	}
}

func (d *DNS) add(name string, record dnsmessage.ResourceBody) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.records[name+"."] = append(d.records[name+"."], record)
}

func (d *DNS) answer(packet []byte) (name string, reply []byte) {
	var m dnsmessage.Message
	if m.Unpack(packet) != nil || len(m.Questions) != 1 {
		return "", nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	asked := m.Questions[0]
	name = strings.ToLower(asked.Name.String())
	records, known := d.records[name]
	m.Response, m.Authoritative, m.Additionals = true, true, nil
	if !known {
		m.RCode = dnsmessage.RCodeNameError
	}
	for _, record := range records {
		kind := dnsmessage.TypeA
		switch record.(type) {
		case *dnsmessage.MXResource:
			kind = dnsmessage.TypeMX
		case *dnsmessage.SRVResource:
			kind = dnsmessage.TypeSRV
		case *dnsmessage.TXTResource:
			kind = dnsmessage.TypeTXT
		}
		if kind == asked.Type {
			m.Answers = append(m.Answers, dnsmessage.Resource{Header: dnsmessage.ResourceHeader{Name: asked.Name, Class: asked.Class}, Body: record})
		}
	}
	reply, _ = m.Pack() // Its names were checked when they were added.
	return name, reply
}

// Web is an HTTPS server for many names. Patterns of its mux name a host.
type Web struct {
	*http.ServeMux
	Port int

	mu        sync.Mutex
	requested []string
}

// NewWeb starts a server on 127.0.0.last.
func NewWeb(t TB, cert Cert, last byte) *Web {
	t.Helper()
	l, err := net.Listen("tcp", netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, last}), 0).String())
	must(t, "listen", err)
	w := &Web{ServeMux: http.NewServeMux(), Port: portOf(l)}
	server := serveHTTP(tls.NewListener(l, &tls.Config{Certificates: []tls.Certificate{cert.Pair}}),
		http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
			w.mu.Lock()
			w.requested = append(w.requested, r.Host+r.URL.RequestURI())
			w.mu.Unlock()
			w.ServeHTTP(out, r)
		}))
	t.Cleanup(func() { server.Close() })
	return w
}

// Serve answers a host and path with a text.
func (w *Web) Serve(pattern, text string) {
	w.HandleFunc(pattern, func(out http.ResponseWriter, _ *http.Request) { fmt.Fprint(out, text) })
}

// Requested returns the host, path and query of each request so far.
func (w *Web) Requested() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.requested)
}

// Autoconfig returns a file in Thunderbird's format that offers POP3 and one IMAP server.
func Autoconfig(host string, port int, socketType, username string) string {
	return fmt.Sprintf(`<?xml version="1.0" encoding="UTF-8"?>
<clientConfig version="1.1"><emailProvider id="example">
  <incomingServer type="pop3"><hostname>pop.example.com</hostname><port>995</port><socketType>SSL</socketType></incomingServer>
  <incomingServer type="imap">
    <hostname>%s</hostname><port>%d</port><socketType>%s</socketType><username>%s</username>
    <authentication>password-cleartext</authentication>
  </incomingServer>
</emailProvider></clientConfig>`, host, port, socketType, username)
}
