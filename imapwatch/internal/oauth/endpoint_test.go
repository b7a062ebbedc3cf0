package oauth

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
)

func scripted(t *testing.T, handler http.HandlerFunc) Config {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = r.ParseForm()
		w.Header().Set("Content-Type", "application/json")
		handler(w, r)
	}))
	t.Cleanup(server.Close)
	client := Client{TokenURL: server.URL + "/?key=hunter1", ClientID: "id", ClientSecret: "hunter2"}
	return Config{Timeout: time.Minute, Client: client, Account: db.Account{ID: "work"}}
}

func TestRepliesAreJudgedAndNeverQuoteSecrets(t *testing.T) {
	for _, test := range []struct {
		status     int
		body, want string
		final      bool
	}{
		{400, `{"error":"invalid_grant","error_description":"hunter3\r\n\u001bhas expired"}`, "******** has expired", true},
		{401, `{"error":"invalid_client","error_description":"hunter2 is wrong"}`, "check client_id", true},
		{200, `{"error":"interaction_required"}`, "oauth login", true},
		{401, `hunter2`, "401", true},
		{500, `{"error":"invalid_grant"}`, "500", false},
		{429, `{"error":"invalid_client"}`, "429", false},
		{502, `<html>hunter3</html>`, "502", false},
		{307, ``, "307", false},
		{400, `{"error":"odd","error_description":"` + strings.Repeat("long ", 9999) + `"}`, "odd long", false},
		{200, `{"refresh_token":"hunter4"}`, "missing access_token", false},
		{200, `{"access_token":"` + strings.Repeat("hunter4", 1<<18) + `"}`, "cannot parse", false},
	} {
		c := scripted(t, func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/" {
				t.Error("a redirect was followed")
			}
			w.Header().Set("Location", "/elsewhere")
			w.WriteHeader(test.status)
			_, _ = io.WriteString(w, test.body)
		})
		_, err := c.requestToken(t.Context(), "hunter3")
		text := fmt.Sprint(err)
		if errors.Is(err, ErrGrant) != test.final || !strings.Contains(text, test.want) || strings.Contains(text, "hunter") || len(text) > 500 {
			t.Errorf("%d %.60s: %.600s", test.status, test.body, text)
		}
	}
}

func TestSilentProviderCostsOneTimeout(t *testing.T) {
	c := scripted(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	c.Timeout = 50 * time.Millisecond
	if _, err := c.requestToken(t.Context(), "r"); !errors.Is(err, context.DeadlineExceeded) || strings.Contains(err.Error(), "hunter") {
		t.Errorf("redeem: %v", err)
	}
}

func TestControlCanRefuseTheProvider(t *testing.T) {
	c := scripted(t, func(http.ResponseWriter, *http.Request) { t.Error("the provider was reached") })
	refused := errors.New("a private address")
	c.Control = func(string, string, syscall.RawConn) error { return refused }
	if _, err := c.requestToken(t.Context(), "r"); !errors.Is(err, refused) || strings.Contains(err.Error(), "hunter") {
		t.Errorf("redeem: %v", err)
	}
}

func TestWhatIsSent(t *testing.T) {
	const credentials = "client_id=id&client_secret=hunter2&"
	echo := scripted(t, func(w http.ResponseWriter, r *http.Request) {
		if _, _, basic := r.BasicAuth(); basic {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		_, _ = fmt.Fprintf(w, `{"access_token":%q}`, r.PostForm.Encode())
	}).Client
	for want, change := range map[string]func(*Client){
		"grant_type=refresh_token&refresh_token=r": func(c *Client) { c.RefreshToken, c.Scopes = "r", []string{"mail"} },
		"grant_type=refresh_token&refresh_token=r&scope=https%3A%2F%2Foutlook.office.com%2FIMAP.AccessAsUser.All+offline_access": func(c *Client) {
			c.Provider, c.RefreshToken = microsoft, "r"
		},
		"grant_type=client_credentials&scope=mail%2F.default": func(c *Client) { c.Provider, c.Scopes = microsoft, []string{"mail/.default"} },
	} {
		c := onSQLite(t).node()
		c.Client = echo
		change(&c.Client)
		if got, err := NewSource(c).Token(t.Context()); err != nil || got != credentials+want {
			t.Errorf("sent %s, %v; want %s", got, err, credentials+want)
		}
	}
}

func TestPresets(t *testing.T) {
	for want, c := range map[string]Client{
		"https://oauth2.googleapis.com/token":                             {Provider: google},
		"https://login.microsoftonline.com/common/oauth2/v2.0/token":      {Provider: microsoft},
		"https://login.microsoftonline.com/example.org/oauth2/v2.0/token": {Provider: microsoft, Tenant: "example.org"},
		"https://example.org/token":                                       {Provider: google, TokenURL: "https://example.org/token"},
	} {
		if got := c.withPresets().TokenURL; got != want {
			t.Errorf("token URL %s, want %s", got, want)
		}
	}
}
