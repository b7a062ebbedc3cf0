package e2e

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/imaphook/imaphook/internal/testbed"
)

type members = map[string]any

// subscriber speaks MCP's Events extension to a daemon.
type subscriber struct {
	t     *testing.T
	node  *testbed.Daemon
	token string
}

// occurrence is an event, or any other notification or callback of the extension.
type occurrence struct {
	EventID, Name, Cursor, Type, Challenge string
	Truncated                              bool
	HeartbeatMs                            int
	Error                                  *rpcFailure
	Meta                                   members `json:"_meta"`
	Data                                   struct {
		AccountID     string `json:"account_id"`
		Authenticated *bool  `json:"sender_authenticated"`
		Shortened     bool
		Message       struct{ Subject string }
	}
}

type rpcFailure struct {
	Code    int
	Message string
	Data    map[string]string
}

// eventsResult has the fields of all results.
type eventsResult struct {
	ResultType, Cursor, ID string
	Events                 []occurrence
	Truncated, HasMore     bool
	RefreshBefore          time.Time
	DeliveryStatus         *struct {
		Active                    bool
		LastError, LastDeliveryAt string
	}
}

type rpcMessage struct {
	Method string
	Params occurrence
	Result json.RawMessage
	Error  *rpcFailure
}

// newSubscriber makes a read-only token for an account, or for all, and returns its id too.
func newSubscriber(t *testing.T, node *testbed.Daemon, account string) (s subscriber, tokenID string) {
	t.Helper()
	var issued struct{ ID, Token string }
	spec := strings.Replace(fmt.Sprintf(`{"account": %q, "read_only": true}`, account), `"account": "", `, "", 1)
	answer := (&fleet{t: t}).ask(node, http.MethodPost, "/api/v1/tokens", spec)
	succeed(t, json.Unmarshal([]byte(answer), &issued))
	return subscriber{t, node, issued.Token}, issued.ID
}

func (s subscriber) at(node *testbed.Daemon) subscriber { return subscriber{s.t, node, s.token} }

const mcpRevision = "2026-07-28"

func rpcRequest(id any, method string, params members) members {
	meta := members{"io.modelcontextprotocol/protocolVersion": mcpRevision, "io.modelcontextprotocol/clientCapabilities": members{}}
	return members{"jsonrpc": "2.0", "id": id, "method": method, "params": withMembers(members{"_meta": meta}, params)}
}

// open sends a request, and returns a function that reads the next message of its answer.
func (s subscriber) open(method string, params members) (next func() rpcMessage, hangUp func()) {
	s.t.Helper()
	body, err := json.Marshal(rpcRequest(7, method, params))
	succeed(s.t, err)
	ctx, hangUp := context.WithTimeout(s.t.Context(), 2*time.Minute)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.node.URL("/mcp"), bytes.NewReader(body))
	succeed(s.t, err)
	request.Header = http.Header{
		"Authorization": {"Bearer " + s.token}, "Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"},
		"Mcp-Protocol-Version": {mcpRevision}, "Mcp-Method": {method},
	}
	if name, ok := params["name"].(string); ok {
		request.Header.Set("Mcp-Name", name)
	}
	response, err := http.DefaultClient.Do(request)
	succeed(s.t, err)
	s.t.Cleanup(func() { response.Body.Close() })
	lines := bufio.NewReader(response.Body)
	return func() (message rpcMessage) {
		s.t.Helper()
		for {
			line, err := lines.ReadString('\n')
			if line = strings.TrimPrefix(line, "data: "); strings.HasPrefix(line, "{") {
				succeed(s.t, json.Unmarshal([]byte(line), &message))
				return message
			}
			if err != nil {
				s.t.Fatalf("%s: %s, and then %q: %v", method, response.Status, line, err)
			}
		}
	}, hangUp
}

func (s subscriber) send(method string, params members) rpcMessage {
	s.t.Helper()
	next, hangUp := s.open(method, params)
	defer hangUp()
	return next()
}

// call makes a request that must succeed.
func (s subscriber) call(method string, params members) (result eventsResult) {
	s.t.Helper()
	answer := s.send(method, params)
	if answer.Error != nil {
		s.t.Fatalf("%s %v: %+v", method, params, answer.Error)
	}
	succeed(s.t, json.Unmarshal(answer.Result, &result))
	if result.ResultType != "complete" {
		s.t.Errorf("%s: the result is %s", method, answer.Result)
	}
	return result
}

// refused makes a request that must fail with a code, and with some words in its message or data.
func (s subscriber) refused(method string, params members, code int, words string) {
	s.t.Helper()
	answer := s.send(method, params)
	if e := answer.Error; e == nil || e.Code != code || !strings.Contains(fmt.Sprint(e.Message, e.Data), words) {
		s.t.Errorf("%s %v: got %+v %s, want %d with %q", method, params, e, answer.Result, code, words)
	}
}

// selecting returns the parameters of a request. An empty cursor is left out.
func selecting(name string, arguments members, cursor string) members {
	params := members{"name": name, "arguments": arguments}
	if cursor != "" {
		params["cursor"] = cursor
	}
	return params
}

func withMembers(params, more members) members {
	all := maps.Clone(params)
	maps.Copy(all, more)
	return all
}

// await polls from a cursor until it has n events. The result has them all.
func (s subscriber) await(name string, cursor string, n int) (all eventsResult) {
	s.t.Helper()
	all.Cursor = cursor
	s.node.Until(fmt.Sprint(n, " of ", name), func() bool {
		page := s.call("events/poll", selecting(name, nil, all.Cursor))
		all.Events, all.Cursor, all.Truncated = append(all.Events, page.Events...), page.Cursor, all.Truncated || page.Truncated
		return len(all.Events) >= n
	})
	return all
}

// stream returns a function that reads the next notification, which must be of a kind. It passes over other heartbeats.
func (s subscriber) stream(params members) (expect func(kind string) occurrence, hangUp func()) {
	s.t.Helper()
	next, hangUp := s.open("events/stream", params)
	return func(kind string) occurrence {
		s.t.Helper()
		for {
			switch message := next(); message.Method {
			case "notifications/events/" + kind:
				return message.Params
			case "notifications/events/heartbeat":
			default:
				s.t.Fatalf("got %+v (%+v, %+v), want %s", message, message.Error, message.Params.Error, kind)
			}
		}
	}, hangUp
}

func subjectsOf(events []occurrence) string {
	subjects := make([]string, len(events))
	for i, e := range events {
		subjects[i] = e.Data.Message.Subject
	}
	return strings.Join(subjects, ", ")
}

// endpoint is a receiver of subscriptions, behind TLS.
type endpoint struct {
	*testbed.Receiver
	t    *testing.T
	base string
	// trust is the environment in which a daemon accepts its certificate.
	trust []string
}

func newEndpoint(t *testing.T) *endpoint {
	e, cert := &endpoint{Receiver: testbed.NewReceiver(t), t: t}, testbed.Certificate(t)
	e.base = "https://" + testbed.NewTLSLink(t, e.Port, &tls.Config{Certificates: []tls.Certificate{cert.Pair}}).Addr()
	e.trust = []string{"SSL_CERT_FILE=" + cert.CAFile}
	e.answerWith(func(occurrence) int { return http.StatusOK })
	return e
}

// answerWith echoes challenges, and answers all else with a status.
func (e *endpoint) answerWith(status func(occurrence) int) {
	e.Answer(func(c testbed.Call) testbed.Reply {
		var body occurrence
		if err := json.Unmarshal(c.Body, &body); err != nil || body.Type == "verification" {
			return testbed.Reply{Status: http.StatusOK, Body: fmt.Sprintf(`{"challenge": %q}`, body.Challenge)}
		}
		return testbed.Reply{Status: status(body)}
	})
}

func signingSecret(seed string) string {
	return "whsec_" + base64.StdEncoding.EncodeToString([]byte(strings.Repeat(seed, 32)))
}

// subscription returns the parameters that subscribe a path to new mail.
func (e *endpoint) subscription(path, cursor string) members {
	delivery := members{"mode": "webhook", "url": e.base + "/" + path, "secret": signingSecret("a")}
	return withMembers(selecting("message.created", nil, cursor), members{"delivery": delivery})
}

// bodies waits until a path has accepted n calls. Each must be for the subscription, and verify with the secrets.
func (e *endpoint) bodies(path string, n int, id string, secrets ...string) (bodies []occurrence) {
	e.t.Helper()
	for _, c := range e.Wait(path, n) {
		bodies = append(bodies, e.verified(c, id, secrets...))
	}
	return bodies
}

func (e *endpoint) verified(c testbed.Call, id string, secrets ...string) (body occurrence) {
	e.t.Helper()
	for _, secret := range secrets {
		verifier, err := standardwebhooks.NewWebhook(secret)
		succeed(e.t, err)
		succeed(e.t, verifier.Verify(c.Body, c.Header))
	}
	c.Decode(e.t, &body)
	prefix := strings.TrimSuffix("msg_"+body.Type+"_", "_")
	if c.Header.Get("X-MCP-Subscription-Id") != id || !strings.HasPrefix(c.Header.Get("webhook-id"), prefix) {
		e.t.Errorf("a call to %s has the header %v", id, c.Header)
	}
	return body
}

// awaitLine reads a program's output up to a line, and fails if a line comes first that is not among others.
func awaitLine(t *testing.T, output *bufio.Reader, want string, others ...string) {
	t.Helper()
	for {
		line, err := output.ReadString('\n')
		if line = strings.TrimSpace(line); line == want {
			return
		}
		if err != nil || !slices.Contains(others, line) {
			t.Fatalf("the program printed %q (%v), want %q", line, err, want)
		}
	}
}
