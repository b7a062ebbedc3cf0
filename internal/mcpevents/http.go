package mcpevents

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// Handler stands in front of the SDK's handler of Streamable HTTP. It checks the routing header of the
// extension's requests, and lets streams run. The size of a request's body must be bounded already.
func Handler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !slices.Contains([]string{methodPoll, methodStream, methodSubscribe, methodUnsubscribe}, r.Header.Get("Mcp-Method")) {
			next.ServeHTTP(w, r)
			return
		}
		body, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, "the request's body cannot be read", http.StatusBadRequest)
			return
		}
		message, _ := jsonrpc.DecodeMessage(body) // The SDK refuses what cannot be decoded.
		request, ok := message.(*jsonrpc.Request)
		if ok && !namesItsEvent(r.Header, request) {
			refuseHeader(w, request.ID)
			return
		}
		if !tagStream(message) {
			next.ServeHTTP(w, withBody(r.Context(), r, body))
			return
		}
		body, _ = jsonrpc.EncodeMessage(message) // It has just been decoded.
		stream := &eventStream{w: w}
		answer := &heldResponse{header: http.Header{}, status: http.StatusOK}
		next.ServeHTTP(answer, withBody(context.WithValue(r.Context(), senderKey{}, sender(stream.send)), r, body))
		stream.finish(request.ID, answer)
	})
}

func withBody(ctx context.Context, r *http.Request, body []byte) *http.Request {
	r = r.WithContext(ctx)
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return r
}

// namesItsEvent reports whether a request's Mcp-Name, if it has one, is the name in its body. The specification
// demands the header, but clients whose SDK does not know the extension cannot set it.
func namesItsEvent(header http.Header, request *jsonrpc.Request) bool {
	var params struct {
		Name string `json:"name"`
	}
	_ = json.Unmarshal(request.Params, &params) // Without a name, it matches no header.
	named := header.Get("Mcp-Name")
	return named == "" || named == params.Name
}

func refuseHeader(w http.ResponseWriter, id jsonrpc.ID) {
	refusal := rpcError(mcp.CodeHeaderMismatch, "the header Mcp-Name differs from params.name; give the event's name in both", nil)
	body, _ := jsonrpc.EncodeMessage(&jsonrpc.Response{ID: id, Error: refusal}) // It holds only text and numbers.
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(http.StatusBadRequest)
	_, _ = w.Write(body) // A client that has left needs no answer.
}

// eventStream writes a stream's notifications as server-sent events. It is safe for concurrent use.
type eventStream struct {
	mu sync.Mutex
	// w is nil once the request has been answered.
	w       http.ResponseWriter
	started bool
}

func (s *eventStream) send(_ context.Context, message jsonrpc.Message) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.w == nil {
		return io.ErrClosedPipe
	}
	return s.write(message)
}

// write is for a caller that holds mu.
func (s *eventStream) write(message jsonrpc.Message) error {
	data, err := jsonrpc.EncodeMessage(message)
	if err != nil {
		return err
	}
	if !s.started {
		s.started = true
		s.w.Header().Set("Content-Type", "text/event-stream")
		s.w.Header().Set("X-Accel-Buffering", "no") // Otherwise nginx holds the events back.
	}
	if _, err := fmt.Fprintf(s.w, "event: message\ndata: %s\n\n", data); err != nil {
		return err
	}
	return http.NewResponseController(s.w).Flush()
}

// finish ends the answer to the request that has this id. If the stream never started, it passes on the SDK's
// refusal. Otherwise it writes the result itself, since the SDK writes none while the daemon stops, and a
// client that gets none may not connect again until it misses the heartbeats.
func (s *eventStream) finish(id jsonrpc.ID, refusal *heldResponse) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A client that has left needs no answer.
	if s.started {
		final, _ := json.Marshal(streamResult(id.Raw())) // An id is a text or a number.
		_ = s.write(&jsonrpc.Response{ID: id, Result: final})
	} else {
		maps.Copy(s.w.Header(), refusal.header)
		s.w.WriteHeader(refusal.status)
		_, _ = refusal.body.WriteTo(s.w)
	}
	s.w = nil
}

// heldResponse keeps what the SDK answers to a stream's request.
type heldResponse struct {
	header http.Header
	status int
	body   bytes.Buffer
}

func (h *heldResponse) Header() http.Header    { return h.header }
func (h *heldResponse) WriteHeader(status int) { h.status = status }

// Write drops the comments with which the SDK keeps a connection open, which would pile up.
func (h *heldResponse) Write(p []byte) (int, error) {
	if bytes.HasPrefix(p, []byte(":")) {
		return len(p), nil
	}
	return h.body.Write(p)
}
