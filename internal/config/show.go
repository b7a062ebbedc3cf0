package config

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
)

// Resolved is a configuration for showing as JSON: defaults are filled in,
// secrets are masked, and nothing depends on how the file was typed.
type Resolved struct {
	Database             string            `json:"database"`
	Listen               string            `json:"listen"`
	PublicURL            string            `json:"public_url"`
	Secret               event.Secret      `json:"secret,omitempty"`
	API                  *API              `json:"api,omitempty"`
	AllowPrivateNetworks bool              `json:"allow_private_networks"`
	Retention            string            `json:"retention"`
	Log                  LogSpec           `json:"log"`
	EncryptionKey        event.Secret      `json:"encryption_key,omitempty"`
	Lease                string            `json:"lease"`
	MemoryBudget         string            `json:"memory_budget"`
	MaxStoreSize         string            `json:"max_store_size,omitempty"`
	StartFrom            string            `json:"start_from"`
	OAuthApps            OAuthAppsSpec     `json:"oauth_apps,omitzero"`
	Accounts             []ResolvedAccount `json:"accounts"`
	Webhooks             []ResolvedWebhook `json:"webhooks"`
}

// ResolvedAccount is an AccountSpec whose JSON also has imap.ca_file.
type ResolvedAccount struct {
	AccountSpec
	IMAP struct {
		IMAPSpec
		CAFile string `json:"ca_file,omitempty"`
	} `json:"imap"`
}

// ResolvedWebhook is a WebhookSpec whose JSON also has the TLS files.
type ResolvedWebhook struct {
	WebhookSpec
	CAFile   string `json:"ca_file,omitempty"`
	CertFile string `json:"cert_file,omitempty"`
	KeyFile  string `json:"key_file,omitempty"`
}

// Resolved returns the configuration for showing.
func (c *Config) Resolved() Resolved {
	r := Resolved{
		Database:             MaskURL(c.Database),
		Listen:               cmp.Or(c.Listen, "off"),
		PublicURL:            c.PublicURL,
		Secret:               event.Secret(c.Secret.String()),
		AllowPrivateNetworks: c.AllowPrivateNetworks,
		Retention:            formatDuration(c.Retention),
		Log:                  LogSpec{Level: strings.ToLower(c.Log.Level.String()), Format: c.Log.Format},
		EncryptionKey:        event.Secret(c.EncryptionKey.String()),
		Lease:                formatDuration(c.Lease),
		MemoryBudget:         formatSize(c.MemoryBudget),
		StartFrom:            FormatStart(c.StartFrom),
		OAuthApps:            c.showOAuthApps(),
		Accounts:             make([]ResolvedAccount, len(c.Accounts)),
		Webhooks:             make([]ResolvedWebhook, len(c.Webhooks)),
	}
	if c.MaxStoreSize != 0 {
		r.MaxStoreSize = formatSize(c.MaxStoreSize)
	}
	if c.API != nil {
		r.API = &API{Key: c.API.Key, Secret: mask}
	}
	for i, account := range c.Accounts {
		shown := &r.Accounts[i]
		shown.AccountSpec = account.Spec()
		shown.IMAP.IMAPSpec, shown.IMAP.CAFile = shown.AccountSpec.IMAP, account.IMAP.CAFile
	}
	for i, webhook := range c.Webhooks {
		r.Webhooks[i] = ResolvedWebhook{webhook.Spec(), webhook.CAFile, webhook.CertFile, webhook.KeyFile}
	}
	return r
}

// Spec returns the account for showing, with its secrets masked.
func (a Account) Spec() AccountSpec {
	spec := AccountSpec{
		ID:    a.ID,
		Email: a.Email,
		IMAP: IMAPSpec{
			Host: a.IMAP.Host, Port: a.IMAP.Port, TLS: string(a.IMAP.TLS),
			TLSFingerprint: a.IMAP.TLSFingerprint, TLSLegacy: a.IMAP.TLSLegacy, Proxy: MaskURL(string(a.IMAP.Proxy)),
			Username: a.IMAP.Username, Password: a.IMAP.Password.String(),
		},
		Watch:           string(a.Watch),
		MaxConnections:  a.MaxConnections,
		PollInterval:    formatDuration(a.PollInterval),
		Keepalive:       formatDuration(a.Keepalive),
		Timeout:         formatDuration(a.Timeout),
		FailureAfter:    formatDuration(a.FailureAfter),
		UnreadableAfter: formatDuration(a.UnreadableAfter),
		AuthservID:      a.AuthservID,
		Folders:         slices.Clone(a.Folders),
		ExcludeFolders:  slices.Clone(a.ExcludeFolders),
		AllowChanges:    a.AllowChanges,
		StartFrom:       FormatStart(a.StartFrom),
		Metadata:        maps.Clone(a.Metadata),
	}
	if o := a.IMAP.OAuth2; o != nil && o.App != "" {
		spec.IMAP.OAuth2 = &OAuth2Spec{App: o.App, RefreshToken: o.RefreshToken.String()}
	} else if o != nil {
		spec.IMAP.OAuth2 = &OAuth2Spec{
			Provider: o.Provider, Tenant: o.Tenant, Scopes: slices.Clone(o.Scopes),
			TokenURL: MaskURL(o.TokenURL), AuthURL: MaskURL(o.AuthURL), DeviceURL: MaskURL(o.DeviceURL),
			ClientID: o.ClientID, ClientSecret: o.ClientSecret.String(), RefreshToken: o.RefreshToken.String(),
			AppOnly: o.AppOnly, Certificate: o.Certificate.String(), ServiceAccount: o.ServiceAccount.String(),
		}
	}
	return spec
}

// Spec returns the webhook for showing, with its secrets, the values of its
// headers and the credentials in its URLs masked.
func (w Webhook) Spec() WebhookSpec {
	spec := WebhookSpec{
		ID:              w.ID,
		Name:            w.Name,
		Account:         w.Account,
		CallbackURL:     MaskWebhookURL(w.Format, w.CallbackURL),
		Pull:            w.Pull,
		FailureURL:      MaskWebhookURL(w.Format, w.FailureURL),
		Format:          w.Format,
		Events:          slices.Clone(w.Events),
		Template:        json.RawMessage(w.Body),
		Spec:            w.Filters,
		SyncPeriod:      cmp.Or(w.SyncPeriodText, "immediate"),
		IncludeBody:     w.IncludeBody,
		BodyType:        w.BodyType,
		IncludeHeader:   w.IncludeHeader,
		IncludeContent:  w.IncludeContent,
		IncludeSafeHTML: w.IncludeSafeHTML,
		Unpack:          w.Unpack,
		IncludeFiles:    w.IncludeFiles,
		Secret:          w.Secret.String(),
		PreviousSecret:  w.PreviousSecret.String(),
		Timeout:         formatDuration(w.Timeout),
		FinalStatuses:   slices.Clone(w.FinalStatuses),
		DisableStatuses: slices.Clone(w.DisableStatuses),
		Concurrency:     w.Concurrency,
		Ordered:         w.Ordered,
		Resource:        w.Resource,
		AfterDelivery:   actionSpec(w.AfterDelivery),
		AfterFailure:    actionSpec(w.AfterFailure),
		AutoResume:      new(w.AutoResume),
		Active:          new(w.Active),
	}
	if len(w.Headers) > 0 {
		spec.Headers = make(map[string]string, len(w.Headers))
		for name, value := range w.Headers {
			spec.Headers[name] = value.String()
		}
	}
	if w.Retry != nil {
		spec.Retry = make([]string, len(w.Retry))
		for i, wait := range w.Retry {
			spec.Retry[i] = formatDuration(wait)
		}
	}
	if w.IncludeFiles != "" || w.IncludeSafeHTML {
		spec.LinkLifetime = formatDuration(w.LinkLifetime)
	}
	if w.IncludeFiles != "" || w.IncludeSafeHTML || w.Unpack || w.CarriesMessage() {
		spec.MaxMessageSize = formatSize(w.MaxMessageSize)
	}
	if w.Pull {
		spec.Concurrency = 0
	}
	if w.Pull && w.FailureURL == "" {
		spec.Timeout = ""
	}
	if w.Pace > 0 {
		spec.Pace = formatDuration(w.Pace)
	}
	if w.Batch.MaxSize > 0 {
		spec.Batch = &BatchSpec{MaxSize: w.Batch.MaxSize, Timeout: formatDuration(w.Batch.Timeout)}
	}
	return spec
}

// MaskWebhookURL is MaskURL, but shows only the host in a format whose URL is a secret.
func MaskWebhookURL(format, text string) string {
	if text == "" || !(delivery.Webhook{Format: fold(format)}).SecretURL() {
		return MaskURL(text)
	}
	u, err := url.Parse(text)
	if err != nil {
		return mask
	}
	return u.Scheme + "://" + u.Host + "/" + mask
}

// credentialName matches what services call a credential in a query.
var credentialName = regexp.MustCompile(`(password|passwd|secret|token|apikey|signature|credentials?|authorization)$|(^|[-_.])(pass|pwd|key|sig|auth|jwt)$|^code$`)

// MaskURL hides the credentials of a URL: all that is before its host, since a user
// name may be a token, and those that its query names as such. A path is returned
// as it is.
func MaskURL(text string) string {
	scheme, rest, ok := strings.Cut(text, "://")
	if !ok {
		return text
	}
	// A database password is often typed with its / ? or # unescaped, so there
	// the last @ of all ends it.
	authority, web := rest, strings.HasPrefix(fold(scheme), "http")
	if end := strings.IndexAny(rest, "/?#"); end >= 0 && web {
		authority = rest[:end]
	}
	if at := strings.LastIndex(authority, "@"); at >= 0 {
		if strings.Contains(rest[:at], "?") && strings.Contains(rest[:at], "=") {
			return scheme + "://" + mask // The @ may be within a password in the query.
		}
		rest = mask + rest[at:]
	}
	base, query, ok := strings.Cut(rest, "?")
	if !ok {
		return scheme + "://" + rest
	}
	parameters := strings.Split(query, "&")
	for i, parameter := range parameters {
		name, value, _ := strings.Cut(parameter, "=")
		if plain, err := url.QueryUnescape(name); err == nil && value != "" && (credentialName.MatchString(fold(plain)) || plain == "user" && !web) {
			parameters[i] = name + "=" + mask
		}
	}
	return scheme + "://" + base + "?" + strings.Join(parameters, "&")
}
