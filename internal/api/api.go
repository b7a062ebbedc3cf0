// Package api serves the HTTP API: the routes of Context.IO, Nylas, Aurinko and
// Comapi, and imaphook's own. Each only translates between HTTP and the Parts.
//
// No route answers without credentials or a signed link, none reaches the Parts but through
// package scope, and no reply holds a stored secret. A bad request is refused in its vendor's error
// shape, names the field at fault and changes nothing. What a write is given is either done, refused, or
// named in a warning.
package api

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"github.com/danielgtaylor/huma/v2/adapters/humago"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/auth"
	"github.com/imaphook/imaphook/internal/intake"
	"github.com/imaphook/imaphook/internal/query"
	"github.com/imaphook/imaphook/internal/scope"
)

// Mount adds the API to mux. A vendor's routes are built when it is first used.
func Mount(mux *http.ServeMux, parts Parts, gate *auth.Gate) {
	for _, v := range vendors() {
		rt := &router{vendor: v, scoped: parts.behind(gate), gate: gate}
		rt.mux = sync.OnceValue(rt.build)
		for _, prefix := range v.prefixes {
			mux.Handle(prefix, rt)
		}
	}
}

func vendors() []vendor { return []vendor{contextIO(), nylas(), aurinko(), comapi(), own()} }

// vendor is one family of routes.
type vendor struct {
	prefixes []string
	routes   func(*router, humago.Mux)
	// writeError answers in the vendor's shape.
	writeError func(http.ResponseWriter, *apierr.Error)
	// names gives the vendor's field for each configuration key that differs.
	names map[string]string
}

// router serves a vendor's routes.
type router struct {
	vendor
	*scoped
	gate *auth.Gate
	mux  func() *http.ServeMux
}

// handler serves a route. If it returns an error, it has written nothing.
type handler func(*call) error

// serving returns the routes of a vendor, from their patterns.
func serving(handlers func() map[string]handler) func(*router, humago.Mux) {
	return func(rt *router, mux humago.Mux) {
		for pattern, handle := range handlers() {
			mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
				if err := handle(&call{Request: r, ctx: r.Context(), w: w, scoped: rt.scoped}); err != nil {
					rt.fail(w, err)
				}
			})
		}
	}
}

func (rt *router) build() *http.ServeMux {
	mux := http.NewServeMux()
	rt.routes(rt, mux)
	return mux
}

func (rt *router) ServeHTTP(w http.ResponseWriter, r *http.Request) { rt.guard(w, r, rt.dispatch) }

// guard passes on a request whose credentials and body are acceptable, with its scope in its context.
func (rt *router) guard(w http.ResponseWriter, r *http.Request, next func(w http.ResponseWriter, r *http.Request, body []byte)) {
	setSafeHeaders(w.Header())
	opened, body, release, err := rt.admit(w, r)
	defer release()
	if err == nil {
		err = checkDensity(body)
	}
	if err != nil {
		rt.fail(w, err)
		return
	}
	r = r.Clone(scope.With(r.Context(), opened))
	r.Body = io.NopCloser(bytes.NewReader(body))
	next(w, r, body)
}

// dispatch passes an admitted request to its route.
func (rt *router) dispatch(w http.ResponseWriter, r *http.Request, body []byte) {
	r.URL.RawQuery = strings.Join(slices.DeleteFunc(strings.Split(r.URL.RawQuery, "&"), isOAuthField), "&")
	// Clients sign a trailing slash, so they could not follow a redirect.
	if strings.HasSuffix(r.URL.EscapedPath(), "/") {
		r.URL.Path, r.URL.RawPath = strings.TrimSuffix(r.URL.Path, "/"), strings.TrimSuffix(r.URL.RawPath, "/")
	}
	if _, pattern := rt.mux().Handler(r); pattern == "" {
		rt.fail(w, rt.noRoute(w, r))
		return
	}
	if isWrite(r) {
		// A read-only token is told so before it is told what is wrong with its fields.
		if err := cmp.Or(scope.MayChange(r.Context()), checkRepeatedKeys(body)); err != nil {
			rt.fail(w, err)
			return
		}
		r = r.WithContext(apierr.WithWarnings(r.Context()))
		w = warningWriter{w, r, rt.Log, rt.names}
	}
	rt.mux().ServeHTTP(w, r)
}

func setSafeHeaders(h http.Header) {
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Content-Security-Policy", "sandbox; default-src 'none'")
}

// admit checks a request's credentials and then reads its body, unless that is a
// form that may hold them. Its other results are those of intake.Bodies.Read.
func (rt *router) admit(w http.ResponseWriter, r *http.Request) (opened auth.Scope, body []byte, release func(), err error) {
	if !auth.NeedsForm(r) {
		if opened, err = rt.gate.Check(r, nil); err != nil {
			return opened, nil, func() {}, err
		}
		rt.trust(r, opened)
		body, release, err = rt.Bodies.Read(w, r)
		return opened, body, release, err
	}
	if body, release, err = rt.Bodies.Read(w, r); err == nil {
		form, _ := url.ParseQuery(string(body)) // A route that wants a form reports a bad one.
		opened, err = rt.gate.Check(r, form)
	}
	if err == nil {
		rt.trust(r, opened)
	}
	return opened, body, release, err
}

// trust makes a request whose credentials are right draw on the shares of their account.
func (rt *router) trust(r *http.Request, opened auth.Scope) {
	accountID := rt.AccountOf(opened)
	intake.Trust(r, accountID)
	query.Attribute(r.Context(), accountID)
}

// noRoute tells a wrong method from a wrong path.
func (rt *router) noRoute(w http.ResponseWriter, r *http.Request) error {
	var allowed []string
	probe := r.Clone(r.Context())
	for _, probe.Method = range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
		if _, pattern := rt.mux().Handler(probe); pattern != "" {
			allowed = append(allowed, probe.Method)
		}
	}
	if allowed == nil {
		return apierr.NotFound("route", r.URL.Path)
	}
	w.Header().Set("Allow", strings.Join(allowed, ", "))
	return &apierr.Error{Status: http.StatusMethodNotAllowed, Text: "this route takes only " + strings.Join(allowed, ", ")}
}

func (rt *router) fail(w http.ResponseWriter, err error) {
	problem := *apierr.From(err)
	if refusal := auth.AsRefusal(err); refusal != nil {
		// A Basic challenge would have a browser keep the secret, and send it
		// with the requests of other sites.
		w.Header().Set("WWW-Authenticate", `Bearer realm="imaphook"`)
		problem.Status = refusal.Status()
		if refusal.Wait > 0 {
			w.Header().Set("Retry-After", refusal.RetryAfter())
		}
	}
	for key, name := range rt.names {
		if problem.Field == key {
			problem.Field = name
		}
		problem.Text = strings.ReplaceAll(problem.Text, " "+key+": ", " "+name+": ")
	}
	rt.writeError(w, &problem)
}

func isNotFound(err error) bool {
	return err != nil && apierr.From(err).Status == http.StatusNotFound
}
