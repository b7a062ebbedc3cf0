package api

import (
	"net/http"
	"sync"

	"github.com/imaphook/imaphook/internal/auth"
	"github.com/imaphook/imaphook/internal/scope"
)

// MountMCP adds /mcp to mux, behind the credentials and limits of /api/v1. build is called for the
// first request that is admitted. The context of each request carries its scope.
func MountMCP(mux *http.ServeMux, parts Parts, gate *auth.Gate, build func(scope.Parts) http.Handler) {
	rt := &router{vendor: own(), scoped: parts.behind(gate), gate: gate}
	handler := sync.OnceValue(func() http.Handler { return build(rt.Parts) })
	serve := func(w http.ResponseWriter, r *http.Request) {
		rt.guard(w, r, func(w http.ResponseWriter, r *http.Request, _ []byte) { handler().ServeHTTP(w, r) })
	}
	mux.HandleFunc("/mcp", serve)
	mux.HandleFunc("/mcp/{$}", serve)
}
