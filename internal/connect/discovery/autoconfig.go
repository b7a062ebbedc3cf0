package discovery

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/xml"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/emersion/go-message/charset"
)

const (
	largestConfig = 256 << 10
	mostRedirects = 3
	longestHelp   = 500
)

func ownConfigURL(domain string) string {
	return "https://autoconfig." + domain + "/mail/config-v1.1.xml"
}

// databaseURL is in Thunderbird's database, the ISPDB.
func databaseURL(domain string) string { return "https://autoconfig.thunderbird.net/v1.1/" + domain }

// clientConfig is what is read of Thunderbird's autoconfig format.
type clientConfig struct {
	XMLName xml.Name `xml:"clientConfig"`
	Servers []struct {
		Type     string `xml:"type,attr"`
		Host     string `xml:"hostname"`
		Port     string `xml:"port"`
		Socket   string `xml:"socketType"`
		Username string `xml:"username"`
	} `xml:"emailProvider>incomingServer"`
	Enable struct {
		URL          string `xml:"visiturl,attr"`
		Instructions []struct {
			Language string `xml:"lang,attr"`
			Text     string `xml:",chardata"`
		} `xml:"instruction"`
	} `xml:"emailProvider>enable"`
}

func (c clientConfig) help() (help Help) {
	for _, instruction := range c.Enable.Instructions {
		if instruction.Language == "" || instruction.Language == "en" {
			help.Text += " " + instruction.Text
		}
	}
	if help.Text = strings.Join(strings.Fields(help.Text), " "); len(help.Text) > longestHelp {
		help.Text = ""
	}
	if strings.HasPrefix(c.Enable.URL, "https://") && isWord(c.Enable.URL) {
		help.URL = c.Enable.URL
	}
	return help
}

// autoconfig reads the file at a URL. It prefers implicit TLS, as RFC 8314 does.
func (f Finder) autoconfig(source Source, address Address, url string) lookup {
	// Some entries of the ISPDB lack the closing %.
	fill := strings.NewReplacer("%EMAILADDRESS%", address.String(), "%EMAILADDRESS", address.String(),
		"%EMAILLOCALPART%", address.Local, "%EMAILDOMAIN%", address.Domain).Replace
	return func(ctx context.Context) (Server, bool) {
		config := f.fetch(ctx, url)
		for _, socket := range []struct{ name, tls string }{{"SSL", implicitTLS}, {"STARTTLS", startTLS}} {
			for _, listed := range config.Servers {
				if !strings.EqualFold(listed.Type, "imap") || !strings.EqualFold(strings.TrimSpace(listed.Socket), socket.name) {
					continue
				}
				port, _ := strconv.Atoi(strings.TrimSpace(listed.Port)) // 0 is not usable.
				username := cmp.Or(fill(strings.TrimSpace(listed.Username)), address.String())
				if server, ok := f.usable(ctx, Server{fill(strings.TrimSpace(listed.Host)), port, socket.tls, username, source, config.help()}); ok {
					return server, true
				}
			}
		}
		return Server{}, false
	}
}

// fetch returns a file that lists no servers, if anything fails.
func (f Finder) fetch(ctx context.Context, url string) (config clientConfig) {
	client := http.Client{
		Transport: &http.Transport{
			// The transport would let a dial outlast its request.
			DialTLSContext:         func(_ context.Context, _, address string) (net.Conn, error) { return f.dialTLS(ctx, address) },
			DisableKeepAlives:      true,
			MaxResponseHeaderBytes: 64 << 10,
		},
		CheckRedirect: func(next *http.Request, earlier []*http.Request) error {
			next.Header.Del("Referer")
			if next.URL.Scheme != "https" || len(earlier) > mostRedirects {
				return http.ErrUseLastResponse
			}
			return nil
		},
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return config
	}
	request.Header.Set("User-Agent", "imaphook")
	response, err := client.Do(request)
	if err != nil {
		return config
	}
	defer response.Body.Close()
	decoder := xml.NewDecoder(io.LimitReader(response.Body, largestConfig))
	decoder.CharsetReader, decoder.Strict = charset.Reader, false
	if response.StatusCode != http.StatusOK || decoder.Decode(&config) != nil {
		return clientConfig{}
	}
	return config
}

// dialTLS makes every connection of discovery.
func (f Finder) dialTLS(ctx context.Context, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if number, _ := strconv.Atoi(port); f.Ports[number] != 0 {
		port = strconv.Itoa(f.Ports[number])
	}
	dialer := tls.Dialer{
		NetDialer: &net.Dialer{Resolver: f.Resolver, Control: f.Control},
		Config:    &tls.Config{ServerName: host, RootCAs: f.Roots, MinVersion: tls.VersionTLS12},
	}
	return dialer.DialContext(ctx, "tcp", net.JoinHostPort(host, port))
}
