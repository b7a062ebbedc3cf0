package format

import (
	"net/http"
	"time"

	"github.com/imaphook/imaphook/event"
)

const aurinkoLifecycle = "lifecycle"

var aurinko = Format{
	Name:            "aurinko",
	Events:          []string{"created", "updated", "deleted", aurinkoLifecycle},
	Defaults:        []string{"created", "updated", "deleted"},
	Lifecycle:       aurinkoLifecycle,
	EventName:       aurinkoName,
	Body:            aurinkoBody,
	Batching:        PerAccount,
	SignatureHeader: "X-Aurinko-Signature",
	TimestampHeader: "X-Aurinko-Request-Timestamp",
	Sign: func(secret, timestamp string, body []byte) string {
		return hexSHA256(secret, "v0:"+timestamp+":", body)
	},
	Handshake:       &Handshake{Method: http.MethodPost, ContentType: "text/plain", Parameter: "validationToken", Timeout: 30 * time.Second},
	Timeout:         30 * time.Second,
	Retry:           doubling(time.Second, 10*time.Minute),
	RepeatLastRetry: true,
	Statuses:        map[int]Verdict{http.StatusUnprocessableEntity: End},
	Only200:         true,
}

func doubling(wait, longest time.Duration) (waits []time.Duration) {
	for ; wait < longest; wait *= 2 {
		waits = append(waits, wait)
	}
	return append(waits, longest)
}

func aurinkoName(kind event.Type, e *event.Event) string {
	switch {
	case kind == event.MessageCreated:
		return "created"
	case kind == event.MessageDeleted:
		return "deleted"
	case kind == event.MessageUpdated, kind == event.FolderAdded && !e.Arrival:
		return "updated"
	case kind == event.FolderRemoved && e.Message != nil && len(e.Message.Folders) > 0:
		// A message that leaves its last folder is reported by the next event: a folder added, or its deletion.
		return "updated"
	case kind == event.AccountInvalid, kind == event.AccountSyncError, kind == event.AccountRunning:
		return aurinkoLifecycle
	}
	return ""
}

type aurinkoCallback struct {
	Subscription   int64            `json:"subscription"`
	Resource       string           `json:"resource"`
	AccountID      int64            `json:"accountId"`
	Payloads       []aurinkoPayload `json:"payloads,omitempty"`
	LifecycleEvent string           `json:"lifecycleEvent,omitempty"`
	Error          string           `json:"error,omitempty"`
}

type aurinkoPayload struct {
	ID         string `json:"id"`
	ChangeType string `json:"changeType"`
}

func aurinkoBody(c Call) any {
	body := &aurinkoCallback{Subscription: c.Hook.Number, Resource: "/email/messages", AccountID: c.Items[0].Account.Number}
	for _, item := range c.Items {
		switch {
		case item.Message != nil:
			body.Payloads = append(body.Payloads, aurinkoPayload{item.Message.ID, item.Name})
		case item.Type == event.AccountRunning:
			body.LifecycleEvent = "active"
		default:
			body.LifecycleEvent, body.Error = "error", item.Error
		}
	}
	return body
}
