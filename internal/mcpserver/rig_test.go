package mcpserver

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/danielgtaylor/huma/v2"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/imaphook/imaphook/internal/api"
	"github.com/imaphook/imaphook/internal/auth"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/scope"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/inprocess"
)

const (
	apiSecret = "the-secret-of-the-api"
	// largestAnswer is what the manual promises of the JSON of any answer.
	largestAnswer = 128 << 10
)

// rig is a daemon in this process with two accounts. desk allows changes. sales does not, and is watched through a link.
type rig struct {
	*testing.T
	server      *testbed.Server
	desk, sales *testbed.Mailbox
	link        *testbed.Link
	parts       *inprocess.Parts
	base        string
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	server := testbed.Memory(t)
	return &rig{T: t, server: server, desk: server.NewMailbox(t), sales: server.NewMailbox(t), link: testbed.NewLink(t, server.Port)}
}

// start runs the daemon, and returns the operator's client once all mail is indexed. The settings follow the list of accounts.
func (r *rig) start(settings ...string) *agent {
	address := fmt.Sprint("127.0.0.1:", testbed.FreePort(r.T))
	cfg, err := config.Parse(filepath.Join(r.TempDir(), "config.yaml"), []byte(strings.Join(append([]string{
		"listen: " + address, "secret: " + testbed.Secret, "api: {key: admin, secret: " + apiSecret + "}", "accounts:",
		testbed.Account("desk", r.server.Port, r.desk, "poll_interval: 1s", "allow_changes: true", "authserv_id: mx.example.com"),
		testbed.Account("sales", r.link.Port, r.sales, "poll_interval: 1s"),
	}, settings...), "\n")))
	r.ok(err)
	r.parts, _ = inprocess.Start(r.T, cfg, inprocess.Options{
		Log: slog.New(slog.DiscardHandler),
		Mount: func(mux *http.ServeMux, p *inprocess.Parts) {
			parts := api.Parts{
				Catalog: p.Catalog, Health: p.Health, Query: p.Query, Pipeline: p.Pipeline, Actions: p.Actions,
				Subscriptions: p.Subscriptions, Bodies: p.Bodies, Log: p.Log,
			}
			gate := auth.New(p.Catalog.Config, p.Store)
			api.Mount(mux, parts, gate)
			api.MountMCP(mux, parts, gate, func(scoped scope.Parts) http.Handler {
				return New(Options{Parts: scoped, Log: p.Log, Version: "test"}).Handler()
			})
		},
		MountLinks: func(mux *http.ServeMux, p *inprocess.Parts) {
			api.MountLinks(mux, api.Parts{Query: p.Query, Log: p.Log})
		},
	})
	r.base = "http://" + address
	testbed.Until(r.T, "the mail is indexed", func() bool {
		desk, deskErr := r.parts.Health.Account(r.Context(), "desk")
		sales, salesErr := r.parts.Health.Account(r.Context(), "sales")
		return deskErr == nil && salesErr == nil && gapIn(desk.Health) == "" && gapIn(sales.Health) == ""
	})
	return r.connect(apiSecret, "")
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

var plainClient = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// request makes a request to a URL, or to a path of the daemon. Headers are names and values in turn.
func (r *rig) request(method, url, body string, headers ...string) (status int, answer string) {
	r.Helper()
	request, err := http.NewRequestWithContext(r.Context(), method, r.base+strings.TrimPrefix(url, r.base), strings.NewReader(body))
	r.ok(err)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept", "application/json, text/event-stream")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := plainClient.Do(request)
	r.ok(err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	r.ok(err)
	return response.StatusCode, string(content)
}

// token makes a token from the body of a request for one.
func (r *rig) token(body string) (id, token string) {
	r.Helper()
	_, answer := r.request(http.MethodPost, "/api/v1/tokens", body, "Authorization", "Bearer "+apiSecret)
	var issued struct{ ID, Token string }
	r.ok(json.Unmarshal([]byte(answer), &issued))
	return issued.ID, issued.Token
}

type bearer string

func (b bearer) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+string(b))
	return plainClient.Transport.RoundTrip(request)
}

// agent is a client of the SDK.
type agent struct {
	t *testing.T
	*mcp.ClientSession
}

// connect speaks a revision of the protocol, or the newest for "".
func (r *rig) connect(token, revision string) *agent {
	r.Helper()
	return connectOver(r.T, &mcp.StreamableClientTransport{Endpoint: r.base + "/mcp", HTTPClient: &http.Client{Transport: bearer(token)}}, revision)
}

func connectOver(t *testing.T, transport mcp.Transport, revision string) *agent {
	t.Helper()
	client := mcp.NewClient(&mcp.Implementation{Name: "test"}, nil)
	session, err := client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: revision})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = session.Close() }) // The daemon may have stopped.
	return &agent{t, session}
}

type arguments = map[string]any

func (a *agent) toolNames() string {
	a.t.Helper()
	list, err := a.ListTools(a.t.Context(), nil)
	if err != nil {
		a.t.Fatal(err)
	}
	return strings.Join(convert(list.Tools, func(tool *mcp.Tool) string { return tool.Name }), " ")
}

func (a *agent) try(tool string, with any) (result *mcp.CallToolResult, text string) {
	a.t.Helper()
	result, err := a.CallTool(a.t.Context(), &mcp.CallToolParams{Name: tool, Arguments: with})
	if err != nil {
		a.t.Fatal(err)
	}
	return result, result.Content[0].(*mcp.TextContent).Text
}

// call makes a call that must succeed, with an answer that is bounded and fits its schema.
func call[Answer any](a *agent, tool string, with arguments) (answer Answer) {
	a.t.Helper()
	result, text := a.try(tool, with)
	if result.IsError {
		a.t.Fatalf("%s %v: %s", tool, with, text)
	}
	if len(text) > largestAnswer {
		a.t.Errorf("%s answered with %d bytes", tool, len(text))
	}
	var check huma.ValidateResult
	huma.Validate(newInlineSchemas(), schemaOf[Answer](), huma.NewPathBuffer(nil, 0), huma.ModeReadFromServer, result.StructuredContent, &check)
	if err := json.Unmarshal([]byte(text), &answer); err != nil || len(check.Errors) > 0 {
		a.t.Fatalf("%s answered %.500s: %v %.500v", tool, text, err, check.Errors)
	}
	return answer
}

// refuses makes a call that must fail with some words.
func (a *agent) refuses(tool string, with any, want string) {
	a.t.Helper()
	result, text := a.try(tool, with)
	if !result.IsError || !strings.Contains(text, want) || len(text) > longestError+len(ellipsis) {
		a.t.Errorf("%s %.200v: got %.2000q, want an error with %q", tool, with, text, want)
	}
}

func (a *agent) search(with arguments) searchPage {
	a.t.Helper()
	return call[searchPage](a, "search_mail", with)
}

// find returns the one message that has some words in its subject.
func (a *agent) find(subject string) foundMessage {
	a.t.Helper()
	found := a.search(arguments{"filter_subject": subject, "wait": "30s"}).Messages
	if len(found) != 1 {
		a.t.Fatalf("%d messages have the subject %q", len(found), subject)
	}
	return found[0]
}

func (a *agent) read(subject string) messagePage {
	a.t.Helper()
	return call[messagePage](a, "get_message", arguments{"message_id": a.find(subject).MessageID})
}

// allPages follows the cursors of a tool to the end.
func allPages[Page any](a *agent, tool string, with arguments, next func(Page) string) (pages []Page) {
	a.t.Helper()
	for {
		pages = append(pages, call[Page](a, tool, with))
		with["cursor"] = next(pages[len(pages)-1])
		if with["cursor"] == "" {
			return pages
		}
	}
}

func subjects(found []foundMessage) string {
	return strings.Join(convert(found, func(m foundMessage) string { return m.Subject }), ", ")
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %.600s, want %.600s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

// dated is a mail that was written on a day of January 2026.
func dated(day int, m testbed.Mail) []byte {
	if m.Headers == nil {
		m.Headers = map[string]string{}
	}
	m.Headers["Date"] = fmt.Sprintf("%d Jan 2026 09:00:00 +0000", day)
	return m.Bytes()
}
