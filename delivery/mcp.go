package delivery

import (
	"context"
	"crypto/rand"
	"net/http"
	"time"

	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/delivery/internal/post"
)

// HandshakeError is the error of a handshake that was sent. Its Attempt says what the receiver answered.
type HandshakeError = post.HandshakeError

// Terminate tells the receiver of an MCP subscription that the subscription has ended, with the
// JSON-RPC error that says why. It tries once, and reports whether the receiver accepted that.
func (s *Sender) Terminate(ctx context.Context, w Webhook, restricted bool, rpcError any) bool {
	body, err := format.Encode(map[string]any{"type": "terminated", "error": rpcError})
	if err != nil {
		return false
	}
	result := s.poster(w, w.callbackTLS(), restricted).Do(ctx, post.Request{
		Format: format.MCP(), Method: http.MethodPost, URL: w.CallbackURL, Timeout: format.MCP().Handshake.Timeout,
		ID: "msg_terminated_" + rand.Text(), Time: time.Now(), ContentType: format.JSON, Body: body,
	})
	return result.Verdict == format.Done
}
