package imapwatch

import (
	"cmp"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/oauth"
)

// Account says which mailbox to watch, and how. Only the host and the credentials are
// required. WithDefaults shows what the other fields mean when they are left out.
type Account struct {
	ID    string
	Email string
	IMAP  Server

	Watch          Mode
	MaxConnections int
	// PollInterval is the time between checks of the folders that push does not cover.
	PollInterval time.Duration
	// Keepalive is how often an idle connection is checked.
	Keepalive time.Duration
	// Timeout is the longest silence while a reply is due.
	Timeout time.Duration
	// UnreadableAfter is how long a listed message that cannot be read is asked
	// for again, before it is announced as truncated.
	UnreadableAfter time.Duration

	// AuthservID is the name under which the account's own server writes
	// Authentication-Results. Empty means that of a known provider, or else none.
	AuthservID string

	// Folders and ExcludeFolders hold names, wildcards (* and ?) and roles.
	Folders        []string
	ExcludeFolders []string
	StartFrom      StartFrom
	// AllowChanges lets the watcher do the actions that follow deliveries. Without it,
	// no command that changes the mailbox can be sent.
	AllowChanges bool
}

// WithDefaults returns the account with the daemon's default in each field that is zero
// or negative. Everything in this package that takes an Account applies it.
func (a Account) WithDefaults() Account {
	a.Email = cmp.Or(a.Email, a.IMAP.Username)
	a.IMAP.TLS = cmp.Or(a.IMAP.TLS, ImplicitTLS)
	if a.IMAP.TLS == ImplicitTLS {
		a.IMAP.Port = positiveOr(a.IMAP.Port, 993)
	} else {
		a.IMAP.Port = positiveOr(a.IMAP.Port, 143)
	}
	a.Watch = cmp.Or(a.Watch, Auto)
	a.MaxConnections = positiveOr(a.MaxConnections, 3)
	a.PollInterval = positiveOr(a.PollInterval, 30*time.Second)
	a.Keepalive = positiveOr(a.Keepalive, 2*time.Minute)
	a.Timeout = positiveOr(a.Timeout, 30*time.Second)
	a.UnreadableAfter = positiveOr(a.UnreadableAfter, time.Hour)
	if len(a.Folders) == 0 {
		a.Folders = []string{"*"}
	}
	return a
}

// Excludes reports whether the account's settings leave out the folder that a filter names,
// whatever the server turns out to call its folders.
func (a Account) Excludes(name string) bool { return a.WithDefaults().selection().LeavesOut(name) }

func positiveOr[T int | time.Duration](value, fallback T) T {
	if value > 0 {
		return value
	}
	return fallback
}

// Server is where and how to log in. OAuth2, if set, is used in place of Password.
type Server struct {
	Host string
	Port int
	TLS  TLS
	// CAFile names a PEM file of authorities to trust in place of the system's.
	CAFile string
	// TLSFingerprint is the SHA-256, as 64 hex digits, of the one certificate to
	// trust, whatever its names, dates and issuer. CAFile is then not used.
	TLSFingerprint string
	// TLSLegacy also allows TLS 1.0 and 1.1, and RSA key exchange.
	TLSLegacy bool
	// Proxy is a socks5:// or http:// URL, with credentials if it needs them.
	// Requests for OAuth2 tokens go through it too.
	Proxy    event.Secret
	Username string
	Password event.Secret
	OAuth2   *OAuth2
}

// TLS is how a connection is secured. No mode falls back to a weaker one.
type TLS string

// The TLS modes.
const (
	ImplicitTLS TLS = "implicit"
	StartTLS    TLS = "starttls"
	NoTLS       TLS = "none"
)

// OAuth2 is a client registration and its grant.
type OAuth2 struct {
	// Provider is google or microsoft, which supplies the URLs and scopes that
	// are left empty, or empty for any other.
	Provider  string
	Tenant    string
	TokenURL  string
	AuthURL   string
	DeviceURL string
	Scopes    []string

	ClientID     string
	ClientSecret event.Secret
	// RefreshToken is the first token. Later ones are kept in the store.
	RefreshToken event.Secret

	// App names the web application that the client is, if it is one. Its users
	// sign in on a page, and Authorize cannot serve them.
	App string

	// AppOnly makes a Microsoft application log in as itself, by its ClientSecret
	// or else by Certificate, which is PEM and holds the private key too.
	AppOnly     bool
	Certificate event.Secret
	// ServiceAccount is the JSON key of a Google service account, which acts as
	// the Username. It takes the place of the client.
	ServiceAccount event.Secret
}

// CompanyWide reports whether mailboxes are opened with an administrator's consent.
// Nobody then signs in, and no token is stored. o may be nil.
func (o *OAuth2) CompanyWide() bool { return o != nil && (o.AppOnly || o.ServiceAccount != "") }

// CheckKey says what is wrong with Certificate or ServiceAccount, in words that
// follow the setting's name. It returns the certificate's end, if there is one.
func (o *OAuth2) CheckKey() (expires time.Time, err error) { return oauth.Client(*o).CheckKey() }

// Mode is how an account is watched.
type Mode string

// The modes. Auto pushes unless every webhook can wait.
const (
	Auto Mode = "auto"
	Idle Mode = "idle"
	Poll Mode = "poll"
)

// StartFrom is the received date from which mail is announced. The zero value is the
// account's starting point: the moment at which it was added to the store or, if it
// was only registered there, at which it was first run.
type StartFrom struct {
	All bool
	// Offset is counted from the starting point; negative for history.
	Offset time.Duration
}
