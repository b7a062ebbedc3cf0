package format

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/payload"
)

// MCP returns the variant of the format standard that a subscription of MCP's Events extension gets.
// It is not among All, since a webhook cannot choose it.
func MCP() *Format { return &mcp }

var mcp = Format{
	Name:      standard.Name,
	Events:    standard.Events,
	Defaults:  standard.Defaults,
	EventName: standard.EventName,
	Body:      mcpBody,
	MessageID: mcpMessageID,
	HasCursor: true,
	Reads: func(h *Hook) Reads {
		return Reads{Sender: slices.ContainsFunc(h.Events, func(name string) bool { return payload.IsArrival(event.Type(name)) })}
	},
	Handshake: &Handshake{
		Method: http.MethodPost, ContentType: JSON, IDPrefix: "msg_verification_", Timeout: 10 * time.Second,
		Challenge: func(token string) any { return verification{Type: "verification", Challenge: token} },
		Echo:      echoedChallenge,
	},
	Timeout:  standard.Timeout,
	Retry:    standard.Retry,
	Statuses: map[int]Verdict{http.StatusGone: Refused, http.StatusRequestEntityTooLarge: Refused},
}

func mcpBody(c Call) any {
	item := c.Items[0]
	occurrence := payload.DescribeOccurrence(item.Event, payload.Metadata(item.Account.Metadata), payload.Options{
		AccountURL: c.Hook.accountURL(item.AccountID), SourceLabel: item.Account.Label,
	})
	occurrence.Cursor = c.Cursor
	return occurrence
}

// mcpMessageID differs between the subscriptions that get one event, and between two lives of one subscription.
func mcpMessageID(h *Hook, eventID string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %d %s", h.ID, h.Number, eventID))
	return fmt.Sprintf("msg_%x", sum[:16])
}

type verification struct {
	Type      string `json:"type"`
	Challenge string `json:"challenge"`
}

func echoedChallenge(reply string) string {
	var echo verification
	_ = json.Unmarshal([]byte(reply), &echo) // Any other reply echoes nothing.
	return echo.Challenge
}
