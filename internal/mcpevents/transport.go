package mcpevents

import (
	"context"
	"encoding/json"
	"sync/atomic"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"
)

// sender writes a notification to the client of a stream. The context of the stream's request has one under senderKey.
type sender func(context.Context, jsonrpc.Message) error

type senderKey struct{}

// tagStream puts the id of an events/stream request into its _meta, where its handler finds it.
// It reports whether the message is such a request.
func tagStream(message jsonrpc.Message) bool {
	request, ok := message.(*jsonrpc.Request)
	if !ok || request.Method != methodStream || !request.IsCall() {
		return false
	}
	var (
		params map[string]json.RawMessage
		meta   map[string]any
	)
	if json.Unmarshal(request.Params, &params) != nil || params == nil {
		return false // The SDK or the handler refuses it.
	}
	if json.Unmarshal(params["_meta"], &meta) != nil || meta == nil {
		meta = map[string]any{}
	}
	meta[mcp.MetaKeySubscriptionID] = request.ID.Raw()
	// What has just been decoded can be encoded.
	params["_meta"], _ = json.Marshal(meta)
	request.Params, _ = json.Marshal(params)
	return true
}

// Transport lets streams run on a transport that has one connection, such as standard input and output.
// The server must be run on the transport and under the context that it returns.
func Transport(ctx context.Context, inner mcp.Transport) (context.Context, mcp.Transport) {
	t := &transport{inner: inner}
	return context.WithValue(ctx, senderKey{}, sender(t.send)), t
}

type transport struct {
	inner      mcp.Transport
	connection atomic.Pointer[connection]
}

func (t *transport) Connect(ctx context.Context) (mcp.Connection, error) {
	inner, err := t.inner.Connect(ctx)
	if err != nil {
		return nil, err
	}
	t.connection.Store(&connection{inner})
	return t.connection.Load(), nil
}

func (t *transport) send(ctx context.Context, message jsonrpc.Message) error {
	return t.connection.Load().Write(ctx, message)
}

// connection tags the streams that it reads.
type connection struct{ mcp.Connection }

func (c *connection) Read(ctx context.Context) (jsonrpc.Message, error) {
	message, err := c.Connection.Read(ctx)
	tagStream(message)
	return message, err
}
