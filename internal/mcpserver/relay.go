package mcpserver

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/imaphook/imaphook/event"
)

// Relay passes the calls of one client on a pair of streams to a daemon's /mcp, until the input or ctx ends.
// Each call is a request of its own, so a daemon that is away fails only the calls that are made meanwhile.
func Relay(ctx context.Context, endpoint string, token event.Secret, in io.Reader, out io.Writer) error {
	client, err := streams(in, out).Connect(ctx)
	if err != nil {
		return err
	}
	defer client.Close()
	r := &relay{client: client, endpoint: endpoint, daemon: &daemonTransport{token: token}}
	var calls sync.WaitGroup
	defer calls.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for {
		message, err := client.Read(ctx)
		if errors.Is(err, io.EOF) || ctx.Err() != nil {
			return nil
		} else if err != nil {
			return brokenStreams(err)
		}
		// The daemon keeps no session, so it has no use for any other notification.
		switch request, ok := message.(*jsonrpc.Request); {
		case ok && request.IsCall():
			call, cancelCall := context.WithCancel(ctx)
			r.open.Store(request.ID, cancelCall)
			calls.Go(func() {
				defer cancelCall()
				r.answer(call, request)
			})
		case ok && request.Method == "notifications/cancelled":
			r.cancel(request.Params)
		}
	}
}

type relay struct {
	client   mcp.Connection
	endpoint string
	daemon   *daemonTransport
	// open has the context.CancelFunc of each call that is under way, by its jsonrpc.ID.
	open sync.Map
}

func (r *relay) cancel(params json.RawMessage) {
	var cancelled mcp.CancelledParams
	if json.Unmarshal(params, &cancelled) != nil {
		return
	}
	id, _ := jsonrpc.MakeID(cancelled.RequestID) // No call has an invalid id.
	if cancel, ok := r.open.Load(id); ok {
		cancel.(context.CancelFunc)()
	}
}

// answer gives a call the daemon's response, or else an error that says why there is none.
func (r *relay) answer(ctx context.Context, call *jsonrpc.Request) {
	response, err := r.forward(ctx, call)
	r.open.Delete(call.ID)
	if err != nil {
		response = &jsonrpc.Response{ID: call.ID, Error: asRPCError(err)}
	}
	if call.Method == "initialize" {
		r.daemon.noteVersion(response.Result)
	}
	if ctx.Err() == nil {
		_ = r.client.Write(ctx, response) // The input of a client that has left ends too.
	}
}

// forward returns the response to a call, and meanwhile passes on the notifications that come before it.
func (r *relay) forward(ctx context.Context, call *jsonrpc.Request) (*jsonrpc.Response, error) {
	transport := &mcp.StreamableClientTransport{Endpoint: r.endpoint, HTTPClient: &http.Client{Transport: r.daemon}, MaxRetries: -1}
	daemon, err := transport.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer daemon.Close()
	if err := daemon.Write(ctx, call); err != nil {
		return nil, err
	}
	for {
		message, err := daemon.Read(ctx)
		if err != nil {
			return nil, err
		}
		if response, ok := message.(*jsonrpc.Response); ok {
			return response, nil
		}
		if err := r.client.Write(ctx, message); err != nil {
			return nil, err
		}
	}
}

// asRPCError keeps an error that the daemon gave with an HTTP status, since its code may tell a client to try another revision.
func asRPCError(err error) *jsonrpc.Error {
	if failure, ok := errors.AsType[*daemonError](err); ok {
		return &jsonrpc.Error{Code: jsonrpc.CodeInternalError, Message: failure.text}
	}
	if given, ok := errors.AsType[*jsonrpc.Error](err); ok {
		return given
	}
	return &jsonrpc.Error{Code: jsonrpc.CodeInternalError, Message: err.Error()}
}
