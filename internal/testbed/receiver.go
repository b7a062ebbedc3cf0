package testbed

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"sync"
	"time"
)

// Call is one request that a Receiver got.
type Call struct {
	Method, Path string
	Query        url.Values
	Header       http.Header
	Body         []byte
	Status       int // as answered; 0 if it was left hanging
	At           time.Time
}

// Decode reads the call's JSON body into target.
func (c Call) Decode(t TB, target any) {
	t.Helper()
	must(t, "decode a callback", json.Unmarshal(c.Body, target))
}

// Reply is a Receiver's answer. A Status of 0 hangs until the caller gives up.
type Reply struct {
	Status int
	Header http.Header
	Body   string
}

// Accept is the default answer: 200, echoing Nylas's challenge or Aurinko's validationToken.
func Accept(c Call) Reply {
	return Reply{Status: http.StatusOK, Body: cmp.Or(c.Query.Get("challenge"), c.Query.Get("validationToken"))}
}

// Forward returns an answer that passes each call on to a receiver at a port, so that its calls are recorded and checked too.
func Forward(port int) func(Call) Reply {
	return func(c Call) Reply {
		passed := httptest.NewRecorder()
		request := httptest.NewRequest(c.Method, c.Path, bytes.NewReader(c.Body))
		request.Header = c.Header
		httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address(port)}).ServeHTTP(passed, request)
		return Reply{Status: passed.Code, Body: passed.Body.String()}
	}
}

// Receiver is an HTTP server that records its calls.
type Receiver struct {
	Port int

	t      TB
	mu     sync.Mutex
	server *http.Server
	answer func(Call) Reply
	calls  map[string][]Call // by path
}

// NewReceiver starts a Receiver that answers with Accept. At the end of the test, its calls must pass CheckCallback.
func NewReceiver(t TB) *Receiver {
	t.Helper()
	r := &Receiver{Port: FreePort(t), t: t, answer: Accept, calls: map[string][]Call{}}
	r.Up()
	t.Cleanup(r.checkCalls)
	t.Cleanup(r.Down)
	return r
}

func (r *Receiver) checkCalls() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for path, calls := range r.calls {
		for _, c := range calls {
			must(r.t, "check a call to "+path, CheckCallback(c.Body))
		}
	}
}

// URL returns the address whose calls are recorded under name.
func (r *Receiver) URL(name string) string { return "http://" + address(r.Port) + "/" + name }

// Answer replaces how calls are answered. The function may run concurrently with itself.
func (r *Receiver) Answer(answer func(Call) Reply) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

// Calls returns every request to URL(name), in the order answered.
func (r *Receiver) Calls(name string) []Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return append([]Call(nil), r.calls["/"+name]...)
}

// Accepted returns the POSTs to URL(name) that were answered 2xx, leaving out validation requests.
func (r *Receiver) Accepted(name string) []Call {
	var accepted []Call
	for _, c := range r.Calls(name) {
		if c.Method == http.MethodPost && c.Status/100 == 2 && !c.Query.Has("validationToken") {
			accepted = append(accepted, c)
		}
	}
	return accepted
}

// Wait returns Accepted(name) once it holds at least n calls.
func (r *Receiver) Wait(name string, n int) (accepted []Call) {
	r.t.Helper()
	if !eventually(func() bool { accepted = r.Accepted(name); return len(accepted) >= n }) {
		r.t.Fatalf("/%s accepted %d calls in %v, want %d", name, len(accepted), patience, n)
	}
	return accepted
}

// Down closes the port and all connections.
func (r *Receiver) Down() {
	r.mu.Lock()
	server := r.server
	r.mu.Unlock()
	server.Close()
}

// Up listens on the same port again after Down.
func (r *Receiver) Up() {
	r.t.Helper()
	Until(r.t, "the receiver's port to be free", func() bool {
		l, err := net.Listen("tcp", address(r.Port))
		if err == nil {
			r.serve(l)
		}
		return err == nil
	})
}

func (r *Receiver) serve(l net.Listener) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.server = serveHTTP(l, http.HandlerFunc(r.handle))
}

// serveHTTP returns a server that is already accepting, so that Close is sure to free the port.
func serveHTTP(l net.Listener, handler http.Handler) *http.Server {
	serving := make(chan struct{})
	server := &http.Server{Handler: handler, BaseContext: func(net.Listener) context.Context {
		close(serving)
		return context.Background()
	}}
	go func() { _ = server.Serve(l) }() // It ends when the server closes.
	<-serving
	return server
}

func (r *Receiver) handle(w http.ResponseWriter, request *http.Request) {
	body, err := io.ReadAll(request.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	call := Call{Method: request.Method, Path: request.URL.Path, Query: request.URL.Query(), Header: request.Header, Body: body, At: time.Now()}
	r.mu.Lock()
	answer := r.answer
	r.mu.Unlock()
	reply := answer(call)
	call.Status = reply.Status
	r.mu.Lock()
	r.calls[call.Path] = append(r.calls[call.Path], call)
	r.mu.Unlock()

	if reply.Status == 0 {
		<-request.Context().Done()
		panic(http.ErrAbortHandler)
	}
	maps.Copy(w.Header(), reply.Header)
	w.WriteHeader(reply.Status)
	_, _ = io.WriteString(w, reply.Body) // The caller may have gone.
}
