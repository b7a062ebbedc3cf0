package mcpevents

import (
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/subscriptions"
)

// The error codes of the extension.
const (
	codeNotFound          = -32023
	codeForbidden         = subscriptions.CodeForbidden
	codeResourceExhausted = -32025
	codeUnsupported       = -32026
	codeCallbackEndpoint  = -32027
)

func rpcError(code int64, message string, data map[string]string) *jsonrpc.Error {
	e := &jsonrpc.Error{Code: code, Message: message}
	if data != nil {
		e.Data, _ = json.Marshal(data) // It holds only text.
	}
	return e
}

func invalid(field, text string) error { return apierr.Invalid(field, "%s", text) }

func notFound(kind, text string) error {
	return rpcError(codeNotFound, text, map[string]string{"kind": kind})
}

// rpcErrorOf gives an error its code. Whatever may pass, such as a fault of the database or of a
// mail server, is an internal error, after which clients try again.
func rpcErrorOf(err error) *jsonrpc.Error {
	if known, ok := errors.AsType[*jsonrpc.Error](err); ok {
		return known
	}
	if refusal, ok := errors.AsType[*delivery.HandshakeError](err); ok {
		// The specification allows only the category, so that a subscriber cannot use the answer to probe other servers.
		reason := failureOf(refusal.Attempt)
		return rpcError(codeCallbackEndpoint, "delivery.url did not pass the challenge ("+reason+"); "+cures[reason], map[string]string{"reason": reason})
	}
	e := apierr.From(err)
	switch e.Status {
	case http.StatusBadRequest:
		return rpcError(jsonrpc.CodeInvalidParams, e.Error(), nil)
	case http.StatusForbidden, http.StatusConflict:
		return rpcError(codeForbidden, e.Error(), nil)
	case http.StatusNotFound:
		return rpcError(codeNotFound, e.Error(), nil)
	case http.StatusTooManyRequests:
		return rpcError(codeResourceExhausted, e.Error(), map[string]string{"limit": cmp.Or(e.Field, "waits")})
	}
	return rpcError(jsonrpc.CodeInternalError, e.Error(), nil)
}

// cures has the advice for each category of failure.
var cures = map[string]string{
	"connection_refused": "check that the URL can be reached from the internet",
	"timeout":            "answer the challenge at once",
	"tls_error":          "serve the URL with a certificate from a public authority",
	"http_4xx":           "answer a verification with 200 and its challenge",
	"http_5xx":           "answer a verification with 200 and its challenge",
	"challenge_failed":   `answer a verification with 200 and {"challenge": "<its challenge>"}`,
}

// failureOf returns the specification's category of an attempt that has failed. An attempt
// without an answer is stored only with the words that explain it.
func failureOf(a db.Attempt) string {
	cause := strings.ToLower(a.Error)
	switch {
	case a.Status >= http.StatusInternalServerError:
		return "http_5xx"
	case a.Status >= http.StatusMultipleChoices: // A redirect is not followed, and has no category of its own.
		return "http_4xx"
	case a.Status != 0:
		return "challenge_failed"
	case strings.Contains(cause, "timeout"):
		return "timeout"
	case strings.Contains(cause, "certificate"), strings.Contains(cause, "tls"), strings.Contains(cause, "https client"):
		return "tls_error"
	}
	return "connection_refused"
}
