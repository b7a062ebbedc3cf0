package mcpserver

import (
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// Handler serves Streamable HTTP, without sessions. The context of each request must carry its scope.
func (s *Server) Handler() http.Handler {
	streamable := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return s.protocol() }, &mcp.StreamableHTTPOptions{
		Stateless: true,
		// That protection refuses the requests of a reverse proxy on the same machine.
		DisableLocalhostProtection: true,
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		streamable.ServeHTTP(w, r.WithContext(withTransport(r.Context())))
	})
}
