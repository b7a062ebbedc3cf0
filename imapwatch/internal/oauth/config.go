// Package oauth gets the access tokens with which accounts log in to IMAP.
//
// A grant is the stored refresh token and access token of one account. Among all
// processes that share the store, only one caller refreshes a grant at a time, and a
// rotated refresh token is stored before its access token is used. Company-wide access
// has no grant: see CompanySource.
//
// When getting a token fails with ErrGrant, a person has to sign in again or fix the
// set-up. Any other failure may be temporary. No error holds a token or a secret.
package oauth

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"net"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"time"

	"golang.org/x/oauth2"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

const (
	google    = "google"
	microsoft = "microsoft"

	googleTokenURL  = "https://oauth2.googleapis.com/token"
	googleDeviceURL = "https://oauth2.googleapis.com/device/code"
)

// Client is a client registration, as imapwatch.OAuth2 describes it.
type Client struct {
	Provider  string
	Tenant    string
	TokenURL  string
	AuthURL   string
	DeviceURL string
	Scopes    []string

	ClientID     string
	ClientSecret event.Secret
	RefreshToken event.Secret

	App string

	AppOnly        bool
	Certificate    event.Secret
	ServiceAccount event.Secret
}

// Config says whose tokens to get, and where to keep them.
type Config struct {
	Client
	Store   Grants
	Account db.Account
	// Username is suggested on the provider's login page, and is the user that a service account acts as.
	Username string
	// Timeout bounds each exchange with the provider, and with the store.
	Timeout time.Duration
	// Control, if set, may refuse the provider's address. The environment's proxy is then not used.
	Control func(network, address string, c syscall.RawConn) error
	// Tunnel, if set, makes every connection, in place of Control and the environment's proxy.
	Tunnel func(ctx context.Context, network, address string) (net.Conn, error)
}

// withPresets fills in what the provider's name implies.
func (c Client) withPresets() Client {
	var preset Client
	switch c.Provider {
	case google:
		preset = Client{
			TokenURL:  googleTokenURL,
			AuthURL:   "https://accounts.google.com/o/oauth2/v2/auth",
			DeviceURL: googleDeviceURL,
			Scopes:    []string{"https://mail.google.com/"},
		}
	case microsoft:
		base := "https://login.microsoftonline.com/" + url.PathEscape(cmp.Or(c.Tenant, "common")) + "/oauth2/v2.0/"
		preset = Client{
			TokenURL:  base + "token",
			AuthURL:   base + "authorize",
			DeviceURL: base + "devicecode",
			Scopes:    []string{"https://outlook.office.com/IMAP.AccessAsUser.All", "offline_access"},
		}
		if c.AppOnly {
			preset.Scopes = []string{"https://outlook.office365.com/.default"}
		}
	}
	c.TokenURL = cmp.Or(c.TokenURL, preset.TokenURL)
	c.AuthURL = cmp.Or(c.AuthURL, preset.AuthURL)
	c.DeviceURL = cmp.Or(c.DeviceURL, preset.DeviceURL)
	if len(c.Scopes) == 0 {
		c.Scopes = preset.Scopes
	}
	return c
}

// usesClientCredentials reports whether the client can get a token without a user's consent.
// A scope that ends in /.default is how Microsoft's applications ask for one.
func (c Client) usesClientCredentials() bool {
	return c.ClientSecret != "" && slices.ContainsFunc(c.Scopes, func(scope string) bool {
		return strings.HasSuffix(scope, "/.default")
	})
}

// effectiveGrant returns the stored grant, unless the client or the configured refresh token
// has changed since it was stored. In that case it returns a new grant that holds the configured
// token. Removing the token from the configuration does not count as a change.
func (c Client) effectiveGrant(stored db.Grant) db.Grant {
	client, seed := digest(c.TokenURL+" "+c.ClientID), digest(string(c.RefreshToken))
	if stored.Client == client && (stored.Seed == seed || c.RefreshToken == "") {
		return stored
	}
	return db.Grant{Revision: stored.Revision, Claimed: stored.Claimed, Client: client, Seed: seed, Refresh: c.RefreshToken}
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// renewedGrant is a grant with new tokens that has not been stored yet.
type renewedGrant struct {
	grant     db.Grant
	refreshAt time.Time
}

// renew puts new tokens in a grant. The old refresh token stays if the provider sent none.
func renew(g db.Grant, token *oauth2.Token) *renewedGrant {
	g.Access, g.Refresh = event.Secret(token.AccessToken), cmp.Or(event.Secret(token.RefreshToken), g.Refresh)
	return &renewedGrant{g, refreshTime(token)}
}

// refreshTime returns when to replace a new access token, which is shortly before it expires.
// A token is taken to last an hour if the provider does not say.
func refreshTime(token *oauth2.Token) time.Time {
	life := time.Hour
	if !token.Expiry.IsZero() {
		life = time.Until(token.Expiry)
	}
	return time.Now().Add(life - min(life/4, 5*time.Minute))
}

// toStore returns the grant with Fresh counted from now, since a write may be retried much later.
func (r *renewedGrant) toStore() db.Grant {
	g := r.grant
	g.Fresh = time.Until(r.refreshAt)
	return g
}
