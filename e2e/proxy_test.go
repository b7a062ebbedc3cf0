package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func wantNoProxyCredentials(t *testing.T, what, text string) {
	t.Helper()
	if strings.Contains(text, testbed.ProxyUser) || strings.Contains(text, testbed.ProxyPassword) {
		t.Errorf("%s holds the proxy's credentials:\n%.2000q", what, text)
	}
}

func TestCheckShowsTheFingerprintThatGetsInThroughAProxy(t *testing.T) {
	t.Parallel()
	server, app := shared.GreenMail(t), testbed.NewReceiver(t)
	box, proxy, d := server.NewMailbox(t), testbed.HTTPProxy(t, server.TLSPort), shared.Binary(t).Daemon(t)
	configure := func(fingerprint string) {
		d.Configure("log: {level: debug}", "webhooks:", testbed.Webhook("app", app.URL("app")), "accounts:", fmt.Sprintf(
			"  - {id: desk, imap: {host: %s, port: %d, username: %s, password: %s, proxy: %q, tls_fingerprint: %q}}",
			server.Host, server.TLSPort, box.User, box.Password, proxy, fingerprint))
	}
	configure("")
	refused := d.Run("check")
	shown := regexp.MustCompile(`tls_fingerprint: (\w{64})`).FindStringSubmatch(refused.Stdout)
	if refused.Status != 1 || shown == nil {
		t.Fatalf("check: %+v", refused)
	}
	configure(shown[1])
	d.Start()
	box.Deliver(testbed.Mail{}.Bytes())
	app.Wait("app", 1)
	d.Stop()
	wantNoProxyCredentials(t, "the output", fmt.Sprint(refused, d.Do("check"), d.Do("check", "--offline", "--json"), d.Log()))
}

func TestAProxyGivenThroughTheAPIIsSecretAndGuarded(t *testing.T) {
	t.Parallel()
	server, app := shared.Dovecot(t), testbed.NewReceiver(t)
	box, proxy := server.NewMailbox(t), testbed.SOCKSProxy(t)
	settings := []string{"log: {level: debug}", "api: {secret: " + testbed.Secret + "}", "webhooks:", testbed.Webhook("app", app.URL("app"))}
	d := shared.Binary(t).Daemon(t, append(settings, "allow_private_networks: true")...).Start()
	call := func(method, path, body string, want int) string {
		t.Helper()
		request, err := http.NewRequestWithContext(t.Context(), method, d.URL("/api/v1/accounts"+path), strings.NewReader(body))
		succeed(t, err)
		request.SetBasicAuth("admin", testbed.Secret)
		request.Header.Set("Content-Type", "application/json")
		response, err := http.DefaultClient.Do(request)
		succeed(t, err)
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		succeed(t, err)
		if response.StatusCode != want {
			t.Fatalf("%s %s: %s, want %d: %s", method, path, response.Status, want, answer)
		}
		wantNoProxyCredentials(t, "an answer", string(answer))
		return string(answer)
	}
	wantSaid := func(answer, want string) {
		t.Helper()
		if !strings.Contains(answer, want) {
			t.Errorf("no %q in %s", want, answer)
		}
	}
	spec := func(proxy, password string) string {
		return fmt.Sprintf(`{"id": "desk", "start_from": "all", "imap": {"host": %q, "port": %d, "tls": "none", "username": %q, "password": %q, "proxy": %q}}`,
			server.Host, server.Port, box.User, password, proxy)
	}
	masked := strings.Replace(proxy, testbed.ProxyUser+":"+testbed.ProxyPassword, "********", 1)
	wantSaid(call("POST", "", spec(proxy, box.Password), http.StatusCreated), masked)
	wantSaid(call("PUT", "/desk", spec(testbed.HTTPProxy(t), ""), http.StatusBadRequest), "imap.password")
	call("PUT", "/desk", spec(masked, ""), http.StatusOK)
	d.Stop()
	d.Start()
	box.Deliver(testbed.Mail{}.Bytes())
	app.Wait("app", 1)

	d.Configure(settings...)
	d.Reload()
	wantSaid(call("PUT", "/desk", spec(proxy, box.Password), http.StatusBadRequest), "imap.proxy")
	d.WaitLog("the proxy cannot be reached")
	wantSaid(d.Log(), "allow_private_networks")
	d.Stop()
	store, err := os.ReadFile(filepath.Join(d.Dir, "imaphook.db"))
	succeed(t, err)
	wantNoProxyCredentials(t, "the store", string(store))
	wantNoProxyCredentials(t, "the log", d.Log())
}
