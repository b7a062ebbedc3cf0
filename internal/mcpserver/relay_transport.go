package mcpserver

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/imaphook/imaphook/event"
)

const versionHeader = "Mcp-Protocol-Version"

// daemonTransport makes the HTTP requests of a relay. It is safe for concurrent use.
type daemonTransport struct {
	token event.Secret
	// version is the revision that a client with a handshake has agreed on.
	version atomic.Pointer[string]
}

// daemonError says why a request did not get to the daemon's MCP server.
type daemonError struct{ text string }

func (e *daemonError) Error() string { return e.text }

// noteVersion takes the result of initialize.
func (t *daemonTransport) noteVersion(result json.RawMessage) {
	var agreed mcp.InitializeResult
	if json.Unmarshal(result, &agreed) == nil {
		t.version.Store(&agreed.ProtocolVersion)
	}
}

// RoundTrip fails for any answer that is not MCP's, so no redirect can take the token elsewhere.
func (t *daemonTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+string(t.token))
	if version := t.version.Load(); version != nil && request.Header.Get(versionHeader) == "" {
		request.Header.Set(versionHeader, *version)
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return nil, &daemonError{fmt.Sprintf("cannot reach the imaphook daemon: %v; check --url, and that the daemon runs", err)}
	}
	isRPCError := response.Header.Get("Content-Type") == "application/json" && response.StatusCode/100 == 4
	if response.StatusCode/100 == 2 || isRPCError {
		return response, nil
	}
	defer response.Body.Close()
	var problem struct{ Detail string }
	_ = json.NewDecoder(io.LimitReader(response.Body, longestError)).Decode(&problem) // Any other body says nothing of use.
	advice := cmp.Or(problem.Detail, "check that --url is its public_url, and that api is set")
	return nil, &daemonError{fmt.Sprintf("the imaphook daemon answered %s: %s", response.Status, advice)}
}
