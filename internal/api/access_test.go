package api

import (
	"cmp"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

var lists = []string{"/2.0/accounts", nylasWebhooks, "/v1/subscriptions", "/cpaas/webhooks", "/api/v1/accounts"}

func sha1MAC(key, text string) []byte {
	mac := hmac.New(sha1.New, []byte(key))
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

var reserved = regexp.MustCompile(`[^\w.~-]+`)

func percent(text string) string {
	return reserved.ReplaceAllStringFunc(text, func(run string) string { return strings.ReplaceAll(fmt.Sprintf("%%% X", run), " ", "%") })
}

// signer is an OAuth 1.0a client. Its zero value signs rightly.
type signer struct {
	key, secret, nonce string
	age                time.Duration
}

// sign returns the protocol's parameters, each as name=value, for a method, a
// URL without its query, and the encoded fields of the query and the form.
func (s signer) sign(method, address, fields string) []string {
	protocol := []string{
		"oauth_consumer_key=" + cmp.Or(s.key, apiKey), "oauth_nonce=" + cmp.Or(s.nonce, rand.Text()), "oauth_signature_method=HMAC-SHA1",
		fmt.Sprint("oauth_timestamp=", time.Now().Add(-s.age).Unix()), "oauth_version=1.0",
	}
	all := slices.Clone(protocol)
	values, _ := url.ParseQuery(fields) // The tests encode them rightly.
	for name := range values {
		all = append(all, percent(name)+"="+percent(values.Get(name)))
	}
	slices.Sort(all)
	mac := sha1MAC(percent(cmp.Or(s.secret, apiSecret))+"&", method+"&"+percent(address)+"&"+percent(strings.Join(all, "&")))
	return append(protocol, "oauth_signature="+percent(base64.StdEncoding.EncodeToString(mac)))
}

func (s signer) header(method, address, fields string) string {
	return `OAuth realm="", ` + strings.ReplaceAll(strings.Join(s.sign(method, address, fields), `", `), "=", `="`) + `"`
}

func (r *rig) as(authorization, route, body string) reply {
	r.Helper()
	return r.send(r.request(route, body, "Authorization", authorization))
}

func basic(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }

func TestEveryFaceTakesEveryCredential(t *testing.T) {
	r := newRig(t).start()
	for _, path := range lists {
		for _, authorization := range []string{
			"bearer " + apiSecret, basic(apiKey + ":" + apiSecret), basic(apiSecret + ":"), signer{}.header("GET", r.base+path, ""),
		} {
			r.as(authorization, "GET "+path, "").is(http.StatusOK)
		}
		r.as("", "GET "+path+"?"+strings.Join(signer{}.sign("GET", r.base+path, ""), "&"), "").is(http.StatusOK)
	}
}

func TestStrangersGet401(t *testing.T) {
	r := newRig(t).start(private)
	message := r.arrive(invoice().Bytes())
	for _, path := range append([]string{
		"/api/v1/openapi.json", "/2.0/nowhere", "/2.0/accounts/nobody", "/messages/" + message.text("message_id"), message.text("files.0.resource_url"),
	}, lists...) {
		for _, method := range []string{"GET ", "POST ", "DELETE "} {
			if got := r.as("", method+path, "").is(http.StatusUnauthorized); got.header.Get("WWW-Authenticate") == "" || got.value == nil {
				t.Errorf("%s: %v %s", got.route, got.header, got.body)
			}
		}
	}
	for _, wrong := range []string{
		"Bearer", "Bearer " + apiSecret + "x", "Bearer " + testbed.Secret, basic(apiKey + ":"), basic("other:" + apiSecret), "Basic !", "Digest " + apiSecret,
		"OAuth", "OAuth oauth_nonce=%", strings.Replace(signer{}.header("GET", r.base+desk, ""), "HMAC-SHA1", "PLAINTEXT", 1),
	} {
		r.as(wrong, "GET "+desk, "").is(http.StatusUnauthorized)
	}
}

func TestRepeatedFailuresAreSlowed(t *testing.T) {
	r := newRig(t).start()
	for i, got := 0, (reply{}); got.status != http.StatusTooManyRequests; i++ {
		got = r.as("Bearer wrong", "GET "+lists[i%len(lists)], "")
		if i < 10 {
			got.is(http.StatusUnauthorized)
		} else if got.status == http.StatusTooManyRequests && got.header.Get("Retry-After") == "" || i > 100 {
			t.Fatalf("guess %d: %d %v", i, got.status, got.header)
		}
	}
}

func TestOAuthRefusals(t *testing.T) {
	r := newRig(t).start(private)
	address := r.base + desk + "/webhooks/filed"
	for cause, authorization := range map[string]string{
		"signature|secret":  signer{secret: "another secret"}.header("POST", address, "active=0"),
		"signature|key":     signer{key: "other"}.header("POST", address, "active=0"),
		"signature|field":   signer{}.header("POST", address, "active=1"),
		"signature|method":  signer{}.header("GET", address, "active=0"),
		"signature|path":    signer{}.header("POST", r.base+desk, "active=0"),
		"signature|origin":  signer{}.header("POST", "https://hooks.example.com"+desk+"/webhooks/filed", "active=0"),
		"timestamp|earlier": signer{age: 301 * time.Second}.header("POST", address, "active=0"),
		"timestamp|later":   signer{age: -7 * time.Minute}.header("POST", address, "active=0"),
	} {
		word, _, _ := strings.Cut(cause, "|")
		if got := r.as(authorization, "POST "+address, "active=0"); got.status != http.StatusUnauthorized || !strings.Contains(got.body, word) {
			t.Errorf("%s: %d %s", cause, got.status, got.body)
		}
	}
	r.get(address).has("active", "true")
	for _, age := range []time.Duration{3 * time.Minute, -299 * time.Second} {
		r.as(signer{age: age}.header("POST", address, "active=0"), "POST "+address, "active=0").is(http.StatusOK)
	}
}

func TestANonceWorksOnceEvenAcrossARestart(t *testing.T) {
	r := newRig(t).start()
	use := func(s signer) reply { return r.as(s.header("GET", r.base+desk, ""), "GET "+desk, "") }
	use(signer{nonce: "once", secret: "a stranger cannot spend it"}).is(http.StatusUnauthorized)
	use(signer{nonce: "once"}).is(http.StatusOK)
	use(signer{nonce: "once"}).is(http.StatusUnauthorized)
	r.stop()
	r.start()
	use(signer{nonce: "once"}).is(http.StatusUnauthorized)
	use(signer{}).is(http.StatusOK)
}

func TestOAuthAsClientsSignIt(t *testing.T) {
	const public = "https://hooks.example.com/mail"
	r := newRig(t).start(private, "public_url: "+public+"/")
	r.arrive(invoice().Bytes())
	for _, base := range []string{r.base, public} {
		for path, query := range map[string]string{
			desk + "/messages/": "subject=7+f%C3%BCr&file_name=*.pdf&from=", desk + "/messages/" + url.QueryEscape(invoice().MessageID): "include_body=true",
		} {
			got := r.as(signer{}.header("GET", base+path, query), "GET "+path+"?"+query, "").is(http.StatusOK)
			if urls := got.under("resource_url"); len(urls) == 0 || !strings.HasPrefix(urls[0], public+desk) {
				t.Errorf("%s: %s", got.route, got.body)
			}
		}
	}

	// Python signs an empty body field. PHP signs in the query, and leaves out multipart fields.
	hook := desk + "/webhooks/filed/"
	r.as(signer{}.header("POST", r.base+hook, "active=0&body="), "POST "+hook, "active=0&body=").is(http.StatusOK)
	r.get(hook).has("active", "false")
	body, contentType := multipartBody("active", "1")
	r.send(r.request("POST "+hook+"?"+strings.Join(signer{}.sign("POST", r.base+hook, ""), "&"), body, "Content-Type", contentType)).is(http.StatusOK)
	r.get(hook).has("active", "true")
	r.as("", "POST "+hook, "active=0&"+strings.Join(signer{}.sign("POST", r.base+hook, "active=0"), "&")).is(http.StatusOK)
}

func TestLoopbackIsRefusedUnlessAllowed(t *testing.T) {
	r := newRig(t).start()
	before, box := r.definitions(), r.server.NewMailbox(t)
	for _, bad := range []badRequest{
		{"POST /2.0/webhooks", newWebhook, 400, "callback_url"},
		{"POST /2.0/accounts", r.accountForm(box), 400, "server"},
		{"POST " + nylasWebhooks, newNylasWebhook, 400, "callback_url"},
		{"POST /v1/subscriptions", newSubscription, 400, "notificationUrl"},
		{"POST /cpaas/webhooks", newComapiWebhook, 400, "url"},
		{"POST /api/v1/webhooks", fmt.Sprintf(`{"callback_url": "http://localhost:%d/made"}`, r.receiver.Port), 400, "callback_url"},
		{"POST /api/v1/accounts", r.accountJSON("sales", box), 400, "imap.host"},
	} {
		if text := r.refuses(bad); !strings.Contains(text, "allow_private_networks") {
			t.Errorf("%s: %s", bad.route, text)
		}
	}
	if r.definitions() != before || len(r.receiver.Calls("nylas"))+len(r.receiver.Calls("aurinko")) > 0 {
		t.Error("something was stored or dialled")
	}
}

func TestSecretsAreNeverReturnedLoggedOrStoredInTheClear(t *testing.T) {
	r := newRig(t).start(private)
	r.populate()
	const hidden = "hidden-0123456789"
	tokens := testbed.NewTokenServer(t)
	withPassword := strings.Replace(r.receiver.URL("app"), "//", "//user:"+hidden+"@", 1)
	seen := r.do("POST /api/v1/webhooks", fmt.Sprintf(`{"id": "app", "callback_url": %q, "secret": "%s", "previous_secret": "%[2]s2", "headers": {"X-Token": %[2]q}}`,
		withPassword, hidden)).is(http.StatusCreated).body
	seen += r.do("POST /api/v1/accounts", fmt.Sprintf(`{"email": "a@example.com", "imap": {"host": "127.0.0.1", "port": %d, "tls": "none", "username": "a",
		"oauth2": {"token_url": %q, "client_id": "c", "client_secret": %q, "refresh_token": %[3]q}}}`, r.server.Port, tokens.TokenURL, hidden)).is(http.StatusCreated).body
	for route, bad := range map[string]string{
		"POST /api/v1/accounts": `{"imap": {"password": "` + hidden + `", "port": "x"}, "unknown": 1}`,
		"POST /api/v1/webhooks": `{"secret": "` + hidden + `"`,
		"POST /cpaas/webhooks":  `{"secret": ["` + hidden + `"]}`,
		"POST /2.0/accounts":    "email=a@example.com&password=" + hidden,
	} {
		seen += r.do(route, bad).body
	}
	r.arrive(invoice().Bytes())
	r.receiver.Wait("app", 1)
	seen += r.do("POST /api/v1/webhooks/app/test", "").body
	for _, path := range append([]string{"/2.0/webhooks", desk + "/webhooks", "/api/v1/webhooks", "/api/v1/deliveries", "/api/v1/events"}, lists...) {
		seen += r.get(path).body
	}
	r.stop()
	places := map[string]string{"the replies": seen}
	files, err := os.ReadDir(r.dir)
	r.ok(err)
	for _, file := range files {
		content, err := os.ReadFile(filepath.Join(r.dir, file.Name()))
		r.ok(err)
		places[file.Name()] = string(content)
	}
	for place, content := range places {
		for _, secret := range []string{hidden, apiSecret, comapiSecret, testbed.Secret, testbed.Password} {
			if i := strings.Index(content, secret); i >= 0 {
				t.Errorf("%s: %q", place, content[max(i-80, 0):i+len(secret)])
			}
		}
	}
}

func TestAWrongTokenIsRefusedBeforeTheBodyIsAskedFor(t *testing.T) {
	r := newRig(t).start()
	for header, want := range map[string]string{
		"Content-Type: application/json": "401",
		"Content-Type: application/x-www-form-urlencoded\r\nAuthorization: Bearer wrong": "401",
		"Content-Type: application/x-www-form-urlencoded":                                "100",
		"Authorization: Bearer " + apiSecret:                                             "100",
	} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(r.base, "http://"))
		r.ok(err)
		fmt.Fprintf(conn, "POST /2.0/webhooks HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: 99\r\n%s\r\n\r\n", header)
		var status string
		if _, err = fmt.Fscanf(conn, "HTTP/1.1 %s", &status); err != nil || status != want {
			t.Errorf("%q: got %s, %v; want %s", header, status, err, want)
		}
		conn.Close()
	}
}
