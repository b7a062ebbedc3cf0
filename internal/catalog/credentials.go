package catalog

import (
	"cmp"
	"context"
	"maps"
	"net/url"
	"strings"

	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/guard"
)

// masked reports whether text is what a view shows in place of a secret.
func masked(text string) bool { return text != "" && text == event.Secret(text).String() }

// unmaskURL gives back a stored URL that has been sent in as a view showed it.
func unmaskURL(given *string, stored string) {
	if *given == config.MaskURL(strings.TrimSpace(stored)) {
		*given = stored
	}
}

// keepCredentials fills in the secrets that an account's new spec leaves empty
// or masked. Stored ones are never sent to a new place, or more openly.
func keepCredentials(next *config.IMAPSpec, old config.IMAPSpec) error {
	unmaskURL(&next.Proxy, old.Proxy)
	moved := !next.SameRoute(&old)
	keep := func(field string, given *string, stored string, needed bool) error {
		switch {
		case *given != "" && !masked(*given):
		case !moved:
			*given = stored
		case needed || stored != "":
			return apierr.Invalid(field, "must be given again, since it would go to another server, by another way or with less protection")
		}
		return nil
	}
	if next.OAuth2 == nil {
		return keep("imap.password", &next.Password, old.Password, true)
	}
	next.OAuth2 = new(*next.OAuth2)
	if masked(next.Password) {
		next.Password = ""
	}
	grant, was := next.OAuth2, cmp.Or(old.OAuth2, &config.OAuth2Spec{})
	unmaskURL(&grant.TokenURL, was.TokenURL)
	unmaskURL(&grant.AuthURL, was.AuthURL)
	unmaskURL(&grant.DeviceURL, was.DeviceURL)
	moved = moved || grant.TokenURL != was.TokenURL || grant.DeviceURL != was.DeviceURL ||
		!strings.EqualFold(grant.Provider, was.Provider) || grant.Tenant != was.Tenant || !strings.EqualFold(grant.App, was.App)
	if was.ServiceAccount != "" && grant.ClientID == "" && grant.App == "" {
		grant.ServiceAccount = cmp.Or(grant.ServiceAccount, event.Secret(was.ServiceAccount).String())
	}
	if grant.CompanyWide() {
		// Whoever may edit one account must not reach another mailbox with its key.
		return keepCompanyKey(grant, was, moved || !was.CompanyWide() || !strings.EqualFold(next.Username, old.Username))
	}
	moved = moved || was.CompanyWide()
	if grant.App != "" {
		return keep("imap.oauth2.refresh_token", &grant.RefreshToken, was.RefreshToken, true)
	}
	// A grant may be in the store even if the spec has none, so a new one is needed.
	return cmp.Or(
		keep("imap.oauth2.refresh_token", &grant.RefreshToken, was.RefreshToken, true),
		keep("imap.oauth2.client_secret", &grant.ClientSecret, was.ClientSecret, false))
}

// keepCompanyKey keeps the one credential of a company-wide account, unless a new one is given.
func keepCompanyKey(next, old *config.OAuth2Spec, moved bool) error {
	if masked(next.RefreshToken) {
		next.RefreshToken = ""
	}
	field := "service_account"
	if next.AppOnly && next.Certificate != "" {
		field = "certificate"
	} else if next.AppOnly {
		field = "client_secret"
	}
	for _, secret := range []*string{&next.ClientSecret, &next.Certificate, &next.ServiceAccount} {
		if masked(*secret) {
			*secret = ""
		}
	}
	switch {
	case cmp.Or(next.ClientSecret, next.Certificate, next.ServiceAccount) != "":
	case moved:
		return apierr.Invalid("imap.oauth2."+field, "must be given again, since it would open another mailbox, or go to another server or by another way")
	default:
		next.ClientSecret, next.Certificate, next.ServiceAccount = old.ClientSecret, old.Certificate, old.ServiceAccount
	}
	return nil
}

// keepSecrets fills in what a webhook's new spec leaves masked, and its secret if
// that is empty. Stored headers are never sent to a new host.
func keepSecrets(next *config.WebhookSpec, old config.WebhookSpec) error {
	for given, stored := range map[*string]string{&next.CallbackURL: old.CallbackURL, &next.FailureURL: old.FailureURL} {
		// A secret URL is not kept for a format that would show it.
		if shown := config.MaskWebhookURL(old.Format, strings.TrimSpace(stored)); *given == shown && (secretURL(next.Format) || !secretURL(old.Format)) {
			*given = stored
		}
	}
	if next.Secret == "" || masked(next.Secret) {
		next.Secret = old.Secret
	}
	if masked(next.PreviousSecret) {
		next.PreviousSecret = old.PreviousSecret
	}
	known := func(target string) bool {
		host := hostOf(target)
		return host == "" || host == hostOf(old.CallbackURL) || host == hostOf(old.FailureURL)
	}
	next.Headers = maps.Clone(next.Headers)
	for name, value := range next.Headers {
		if !masked(value) {
			continue
		}
		stored, ok := old.Headers[name]
		if !ok || !known(next.CallbackURL) || !known(next.FailureURL) {
			return apierr.Invalid("headers", "the value of %s must be given again, since it is new or would go to another host", name)
		}
		next.Headers[name] = stored
	}
	return nil
}

func secretURL(format string) bool {
	return delivery.Webhook{Format: strings.ToLower(strings.TrimSpace(format))}.SecretURL()
}

func hostOf(target string) string {
	u, err := url.Parse(strings.TrimSpace(target))
	if err != nil {
		return ""
	}
	return strings.ToLower(u.Hostname())
}

// checkHost refuses a host that the guard would not let be dialled.
func (c *Catalog) checkHost(ctx context.Context, field, host string) error {
	if host == "" || c.Config().AllowPrivateNetworks {
		return nil
	}
	if err := guard.CheckHost(ctx, host); err != nil {
		return apierr.Invalid(field, "%v", err)
	}
	return nil
}
