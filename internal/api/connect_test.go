package api

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestDiscovery(t *testing.T) {
	r := newRig(t).start()
	r.get("/api/v1/discovery?email=Ann%40GMail.com").has("found", "true", "source", "provider", "provider", "gmail", "oauth2", "google",
		"password", "app", "foreign", "null", "imap", `{"host":"imap.gmail.com","port":993,"tls":"implicit","username":"Ann@gmail.com"}`)
	r.get("/2.0/discovery/?source_type=imap&email=ann%40outlook.com").has("type", "microsoft", "documentation", "[]",
		"imap.server", "outlook.office365.com", "imap.port", "993", "imap.use_ssl", "true", "imap.oauth", "true")
	for _, route := range []string{"/api/v1/discovery?email=", "/2.0/discovery?email="} {
		r.get(route+"ann@shop.example").has("found", "false", "imap", "null")
		r.get(route+"ann@proton.me").has("found", "false") // Its Bridge is on loopback.
		r.do("GET "+route+"ann@shop.example%2Fx", "").is(http.StatusBadRequest).says("email", "not a mail address")
	}
	r.do("GET /2.0/discovery?source_type=POP&email=ann@gmail.com", "").is(http.StatusBadRequest).says("source_type")
}

func TestBadLinksAreRefused(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(t))).is(http.StatusCreated)
	const back = `"redirect_url": "https://app.example.com/back"`
	for body, field := range map[string]string{
		`"redirect_url": " "`:                                             "redirect_url",
		`"redirect_url": "javascript:alert(1)"`:                           "redirect_url",
		`"redirect_url": "//app.example.com"`:                             "redirect_url",
		`"redirect_url": "https://app.example.com@other.example"`:         "redirect_url",
		`"redirect_url": "https://app.example.com/\r\nX: y"`:              "redirect_url",
		back + `, "email": "ann"`:                                         "email",
		back + `, "email": "other@example.com", "account": "sales"`:       "email",
		back + `, "account": "nobody"`:                                    "account",
		back + `, "metadata": {"k": "` + strings.Repeat("v", 4096) + `"}`: "metadata",
	} {
		r.do("POST /api/v1/connect_links", "{"+body+"}").is(http.StatusBadRequest).has("errors.0.location", field)
	}
	r.do("POST /api/v1/connect_links", "{"+back+`, "account": "desk"}`).is(http.StatusConflict).says("configuration file")
	for form, field := range map[string]string{
		"": "callback_url", "callback_url=back": "callback_url", "callback_url=$URL/back&status_callback_url=ftp://x": "status_callback_url",
		"callback_url=$URL/back&first_name=" + strings.Repeat("n", 201): "first_name",
	} {
		r.do("POST /2.0/connect_tokens", form).is(http.StatusBadRequest).says(`"` + field + ": ")
	}
	r.get("/api/v1/connect_links").has("items", "[]")
}

func TestLinksAreListedWhereTheyBelong(t *testing.T) {
	r := newRig(t).start(private)
	r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(t))).is(http.StatusCreated)
	owners := []string{"/2.0", "/2.0/accounts/sales", "/2.0/accounts/sales/sources/0"}
	var tokens []string
	for _, owner := range owners {
		made := r.do("POST "+owner+"/connect_tokens", "callback_url=$URL/back").is(http.StatusCreated)
		token, page := made.text("token"), made.text("browser_redirect_url")
		secret := strings.TrimPrefix(page, r.base+"/connect/")
		shown := r.get(made.text("resource_url")).body + r.get("/api/v1/connect_links/"+token).body
		tokens = append(tokens, token)
		if len(token) != 16 || len(secret) != 26 || strings.Contains(shown, secret) {
			t.Errorf("the token is %s, its page %s, and it is shown as %s", token, page, shown)
		}
	}
	for i, owner := range owners {
		r.get(owner+"/connect_tokens").has("*.token", strings.ReplaceAll(fmt.Sprintf("%q", tokens[i:]), " ", ","))
	}
	r.get("/2.0/connect_tokens?offset=1&limit=1").has("*.token", `["`+tokens[1]+`"]`, "0.account.id", "sales")
	r.get("/2.0/connect_tokens/"+tokens[0]).has("account", "{}", "used", "0")
	r.do("DELETE "+desk+"/connect_tokens/"+tokens[1], "").is(http.StatusNotFound)
	first := r.get("/api/v1/connect_links?account=sales&limit=1")
	first.has("items.0.id", tokens[1])
	r.get("/api/v1/connect_links?account=sales&cursor="+first.text("next_cursor")).has("items.*.id", `["`+tokens[2]+`"]`)

	// A renewal ends with its account, even if another takes that id.
	r.do("DELETE /api/v1/accounts/sales", "").is(http.StatusNoContent)
	r.get("/api/v1/connect_links/"+tokens[2]).has("state", "expired")
	r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(t))).is(http.StatusCreated)
	r.get(owners[2]+"/connect_tokens").has("#", "0")
}
