package catalog

import (
	"testing"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/config"
)

func TestStoredSecretsGoNowhereNew(t *testing.T) {
	password := config.IMAPSpec{Host: "a.test", Password: "old"}
	grant := func(host, url, token string) config.IMAPSpec {
		return config.IMAPSpec{Host: host, OAuth2: &config.OAuth2Spec{TokenURL: url, RefreshToken: token}}
	}
	for _, c := range []struct {
		old, next config.IMAPSpec
		field     string
	}{
		{password, config.IMAPSpec{Host: "A.test", Password: mask}, ""},
		{password, config.IMAPSpec{Host: "b.test", Password: "new"}, ""},
		{password, config.IMAPSpec{Host: "b.test", Password: mask}, "imap.password"},
		{password, config.IMAPSpec{Host: "a.test", TLS: "none"}, "imap.password"},
		{grant("a.test", "https://a.test", "old"), grant("a.test", "https://a.test", mask), ""},
		{grant("a.test", "https://a.test", "old"), grant("a.test", "https://b.test", mask), "imap.oauth2.refresh_token"},
		{grant("a.test", "https://a.test", ""), grant("b.test", "https://a.test", ""), "imap.oauth2.refresh_token"},
	} {
		maskOmitted(&c.next, maskAccount(config.AccountSpec{IMAP: c.old}).IMAP)
		err := keepCredentials(t.Context(), &c.next, c.old)
		if (err == nil) != (c.field == "") || err != nil && apierr.From(err).Field != c.field || err == nil && c.next.Password == mask {
			t.Errorf("%+v after %+v: %v", c.next, c.old, err)
		}
	}
	old := config.WebhookSpec{CallbackURL: "https://a.test", Headers: map[string]string{"Token": "old"}}
	if keepSecrets(t.Context(), &config.WebhookSpec{CallbackURL: "https://b.test", Headers: map[string]string{"Token": mask}}, &old) == nil {
		t.Error("a stored header would go to another host")
	}
}
