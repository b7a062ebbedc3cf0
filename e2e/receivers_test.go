package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/imaphook/imaphook/internal/testbed"
)

func wantWords(t *testing.T, what, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%s lacks %q:\n%s", what, word, text)
		}
	}
}

func TestRefusedMailIsMovedAndOnlyARunOfItIsTrouble(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	d.configure([]string{"allow_changes: true"}, []string{"final_statuses: [422]", "after_failure: {move_to: Failed}", "failure_notif_url: " + d.app.URL("failures")})
	d.box.Create("Failed")
	d.app.Answer(func(c testbed.Call) testbed.Reply {
		if strings.Contains(string(c.Body), "unwanted") {
			return testbed.Reply{Status: http.StatusUnprocessableEntity}
		}
		return testbed.Accept(c)
	})
	d.Start()
	refuse := func(more, inAll int) {
		d.box.Fill("INBOX", more, func(int) []byte { return testbed.Mail{Subject: "unwanted"}.Bytes() })
		d.Until("the refused mail to be moved and counted", func() bool {
			return len(d.box.UIDs("Failed")) == inAll && gauge(t, d.Daemon, "imaphook_refused_deliveries") == inAll
		})
	}
	const impairedWebhooks = `imaphook_verdicts{of="webhook",urgency="impaired"}`
	refuse(1, 1)
	wantWords(t, "the status", d.Do("status", "--json"), "refused 1 delivery")
	if gauge(t, d.Daemon, impairedWebhooks) != 0 {
		t.Error("one refusal has impaired the webhook")
	}
	refuse(9, 10)
	d.Until("the webhook to be impaired", func() bool {
		return gauge(t, d.Daemon, impairedWebhooks) == 1 && gauge(t, d.Daemon, "imaphook_receivers_refusing") == 1
	})
	d.mail("INBOX", 1)
	d.Until("the webhook to be healthy", func() bool { return gauge(t, d.Daemon, impairedWebhooks) == 0 })
	if requests, notices := len(d.app.Calls("app")), len(d.app.Wait("failures", 1)); requests != 11 || notices != 1 {
		t.Errorf("got %d requests and %d notifications, want 11 and 1", requests, notices)
	}
}

func TestMutualTLSInCommandsAndAcrossAReload(t *testing.T) {
	t.Parallel()
	own, client := testbed.Certificate(t), testbed.ClientCertificate(t, "imaphook")
	d, url := newDesk(t, shared.Dovecot(t)), testbed.OpenSSLReceiver(t, own, client.CAFile, "TLSv1_3")
	configure := func(keys ...string) {
		d.Configure("accounts:", testbed.Account("desk", d.link.Port, d.box),
			"webhooks:", testbed.Webhook("app", url, append(keys, keepTrying, "ca_file: "+own.CAFile)...))
	}
	configure()
	wantWords(t, "the test", d.Run("test", "app").Stderr, "a client certificate", "cert_file and key_file")
	d.Start()
	d.mail("INBOX", 1)
	d.WaitLog("cert_file and key_file")

	configure("cert_file: "+client.CertFile, "key_file: "+own.KeyFile)
	wantWords(t, "the check", fmt.Sprint(d.Run("check", "--offline")), "key_file", "is not the key")
	configure("cert_file: "+client.CertFile, "key_file: "+client.KeyFile)
	wantWords(t, "the test", d.Do("test", "app"), "The receiver accepted it.")
	d.Reload()
	d.WaitLog("msg=delivered")
}

// refusingProxy is an HTTP proxy that notes where each request wants to go, and lets none through.
type refusingProxy struct {
	mu    sync.Mutex
	asked []string
}

func (p *refusingProxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.asked = append(p.asked, r.Host)
	w.WriteHeader(http.StatusForbidden)
}

func (p *refusingProxy) saw(address string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Contains(p.asked, address)
}

func TestWhichRequestsFollowHTTPSProxy(t *testing.T) {
	t.Parallel()
	var proxy refusingProxy
	proxyServer := httptest.NewServer(&proxy)
	t.Cleanup(proxyServer.Close)
	// Requests for a loopback address never take a proxy. 0.0.0.0 is none, but reaches this machine's servers too.
	target := func() string { return fmt.Sprint("0.0.0.0:", testbed.NewReceiver(t).Port) }
	filed, withCA, tokens, made, guarded, guardedTokens := target(), target(), target(), target(), target(), target()
	server := shared.Dovecot(t)
	box, imap := server.NewMailbox(t), fmt.Sprint("0.0.0.0:", server.Port)
	login := fmt.Sprintf(`"host": "0.0.0.0", "port": %d, "tls": "none", "username": %q`, server.Port, box.User)
	grant := func(id, address string) string {
		return fmt.Sprintf(`{"id": %q, "imap": {%s, "oauth2": {"token_url": "https://%s/", "client_id": "c", "refresh_token": "r"}}}`, id, login, address)
	}
	settings := []string{
		"api: {secret: " + testbed.Secret + "}",
		"accounts:", fmt.Sprintf(`- {id: desk, imap: {%s, password: %q}}`, login, box.Password), "- " + grant("granted", tokens),
		"webhooks:", testbed.Webhook("filed", "https://"+filed), testbed.Webhook("own-ca", "https://"+withCA, "ca_file: "+testbed.Certificate(t).CAFile),
	}
	d := shared.Binary(t).Daemon(t, append(settings, "allow_private_networks: true")...)
	d.Env = []string{"HTTPS_PROXY=" + proxyServer.URL, "NO_PROXY=", "no_proxy="}
	d.Launch()
	d.WaitLog("started")
	post := func(path, body string) string {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, d.URL("/api/v1/"+path), strings.NewReader(body))
		succeed(t, err)
		request.SetBasicAuth("admin", testbed.Secret)
		request.Header.Set("Content-Type", "application/json")
		response, err := http.DefaultClient.Do(request)
		succeed(t, err)
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		succeed(t, err)
		return string(answer)
	}
	post("webhooks", `{"id": "made", "callback_url": "https://`+made+`"}`)
	post("webhooks", `{"id": "guarded", "callback_url": "https://`+guarded+`"}`)
	for _, id := range []string{"filed", "own-ca", "made"} {
		wantWords(t, "the test of "+id, post("webhooks/"+id+"/test", ""), "the proxy in HTTPS_PROXY answered 403")
	}
	post("accounts", grant("made", guardedTokens))
	d.Until("both accounts to ask for a token", func() bool { return proxy.saw(tokens) && proxy.saw(guardedTokens) })
	d.Until("the account with a password to be watched", func() bool { return gauge(t, d, `imaphook_accounts{state="running"}`) == 1 })
	if proxy.saw(imap) {
		t.Error("IMAP went through the proxy")
	}
	d.Stop()

	// What the API has made now connects directly, so that the guard sees the address.
	d.Configure(settings...)
	proxy.mu.Lock()
	proxy.asked = nil
	proxy.mu.Unlock()
	wantWords(t, "the guarded test", d.Run("test", "guarded").Stderr, "allow_private_networks")
	wantWords(t, "the check", fmt.Sprint(d.Run("check")), "allow_private_networks")
	if proxy.saw(guarded) || proxy.saw(guardedTokens) || !proxy.saw(tokens) {
		t.Errorf("the proxy was asked for %v, want only what the file names", proxy.asked)
	}
}

func TestMissiveFollowsAConversationThroughTheMailbox(t *testing.T) {
	t.Parallel()
	d := newDesk(t, shared.Dovecot(t))
	d.configure([]string{"poll_interval: 1s"}, []string{"format: missive", "events: [incoming_email, outgoing_email, label_change]"})
	d.box.Create("Work")
	d.Start()
	seen := len(d.app.Wait("app", 1)) // The first request is the handshake.
	// await waits for a new callback that shows a state. One that comes in the middle of a move may show another.
	await := func(want string) {
		t.Helper()
		d.Until("a callback with "+want, func() bool {
			calls := d.app.Accepted("app")
			for ; seen < len(calls); seen++ {
				var callback struct {
					Conversation struct {
						Messages int `json:"messages_count"`
						Drafts   int `json:"drafts_count"`
						Users    []struct {
							Email                              string
							Archived, Trashed, Junked, Flagged bool
						}
					}
				}
				calls[seen].Decode(t, &callback)
				if fmt.Sprint(callback.Conversation) == strings.ReplaceAll(want, "OWNER", d.box.User) {
					seen++
					return true
				}
			}
			return false
		})
	}
	uid := d.box.Add("INBOX", testbed.Mail{MessageID: "<plan@example.org>"}.Bytes())
	await("{1 0 [{OWNER false false false false}]}")
	draft := d.box.Add("Drafts", testbed.Mail{InReplyTo: "<plan@example.org>"}.Bytes())
	d.box.AddFlags("INBOX", uid, `\Flagged`)
	uid = d.box.Move("INBOX", uid, "Work")
	await("{1 1 [{OWNER true false false true}]}")
	uid = d.box.Move("Work", uid, "Junk")
	await("{1 1 [{OWNER false false true true}]}")
	d.box.Remove("Drafts", draft)
	await("{1 0 [{OWNER false false true true}]}")
	d.box.SetFlags("Junk", uid)
	d.box.Move("Junk", uid, "Trash")
	await("{1 0 [{OWNER false true false false}]}")
}
