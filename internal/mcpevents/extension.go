// Package mcpevents speaks the Events extension of the Model Context Protocol: it lists the events,
// and delivers them by poll, by push and by webhook.
//
// It only translates, and reaches package subscriptions through package scope. The SDK can neither send
// a notification of an extension nor tell a handler its request's id, and push needs both. So a
// server that has the extension must be served through [Handler] or [Transport].
package mcpevents

import (
	"context"
	"errors"
	"sync"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/imaphook/imaphook/internal/payload"
	"github.com/imaphook/imaphook/internal/scope"
)

// ExtensionID is the key under which a server declares the extension among its capabilities.
const ExtensionID = "io.modelcontextprotocol/events"

const (
	methodList        = "events/list"
	methodPoll        = "events/poll"
	methodStream      = "events/stream"
	methodSubscribe   = "events/subscribe"
	methodUnsubscribe = "events/unsubscribe"
)

// nextPollMs is how long a client is asked to wait after a poll that has reached the end of the log.
const nextPollMs = 2000

// extension holds the handlers of the methods.
type extension struct {
	parts       scope.Parts
	descriptors func() []descriptor
}

// Add gives a server the extension's methods. The server must declare ExtensionID.
func Add(server *mcp.Server, parts scope.Parts) {
	x := &extension{parts: parts, descriptors: sync.OnceValue(describeEvents)}
	err := errors.Join(
		addMethod(server, methodList, x.list),
		addMethod(server, methodPoll, x.poll),
		addMethod(server, methodStream, x.stream),
		addMethod(server, methodSubscribe, x.subscribe),
		addMethod(server, methodUnsubscribe, x.unsubscribe),
	)
	if err != nil {
		panic(err) // The SDK refuses only the name of one of its own methods.
	}
}

// addMethod gives a handler empty parameters if the request has none, and turns its error into the extension's.
func addMethod[T any, P interface {
	*T
	mcp.Params
}, R mcp.Result](server *mcp.Server, method string, handle func(context.Context, P) (R, error)) error {
	return mcp.AddReceivingCustomMethod(server, method, func(ctx context.Context, _ *mcp.ServerSession, params P) (R, error) {
		if params == nil {
			params = new(T)
		}
		answer, err := handle(ctx, params)
		if err != nil {
			return answer, rpcErrorOf(err)
		}
		return answer, nil
	})
}

// result is the part that all results have.
type result struct {
	mcp.ResultBase
	ResultType string `json:"resultType"`
}

func complete() result { return result{ResultType: "complete"} }

type listParams struct {
	mcp.ParamsBase
	Cursor string `json:"cursor"`
}

type listResult struct {
	result
	Events []descriptor `json:"events"`
}

func (x *extension) list(_ context.Context, params *listParams) (*listResult, error) {
	if params.Cursor != "" {
		return nil, invalid("cursor", "the list has only one page; leave cursor out")
	}
	return &listResult{complete(), x.descriptors()}, nil
}

type pollParams struct {
	resumeParams
	MaxEvents *int `json:"maxEvents"`
}

type pollResult struct {
	result
	Events     []payload.Occurrence `json:"events"`
	Cursor     string               `json:"cursor"`
	Truncated  bool                 `json:"truncated"`
	HasMore    bool                 `json:"hasMore"`
	NextPollMs int                  `json:"nextPollMs"`
}

func (x *extension) poll(ctx context.Context, params *pollParams) (*pollResult, error) {
	limit := 0
	if params.MaxEvents != nil {
		limit = *params.MaxEvents
		if limit < 1 {
			return nil, invalid("maxEvents", "must be at least 1; leave it out for 100")
		}
	}
	selection, start, err := params.read()
	if err != nil {
		return nil, err
	}
	reader, gap, err := x.parts.Subscriptions.Open(ctx, selection, start)
	if err != nil {
		return nil, err
	}
	page, err := reader.Next(ctx, limit)
	if err != nil {
		return nil, err
	}
	answer := &pollResult{
		result: complete(), Events: make([]payload.Occurrence, len(page.Items)),
		Cursor: page.Cursor, Truncated: gap || page.Gap, HasMore: page.More,
	}
	for i, item := range page.Items {
		answer.Events[i] = item.Occurrence
	}
	if !page.More {
		answer.NextPollMs = nextPollMs
	}
	return answer, nil
}
