package format

import (
	"cmp"
	"crypto/sha1"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailtext"
	"github.com/imaphook/imaphook/internal/payload"
)

const (
	comapiInbound = "message.inbound"
	comapiFailed  = "message.failed"
	comapiExpired = "message.expired"
	comapiChannel = "email"
)

var comapi = Format{
	Name:            "comapi",
	Events:          []string{comapiInbound, "message.sent", "message.delivered", "message.read", comapiFailed, comapiExpired},
	Defaults:        []string{comapiInbound},
	EventName:       comapiName,
	Body:            comapiBody,
	ReadsText:       true,
	Batching:        AcrossAccounts,
	SignatureHeader: "X-Comapi-Signature",
	Sign: func(secret, _ string, body []byte) string {
		return hex.EncodeToString(digest(sha1.New, []byte(secret), "", body))
	},
	Timeout:  10 * time.Second,
	Retry:    backOff(5),
	Statuses: map[int]Verdict{http.StatusBadRequest: Refused},
}

func comapiName(kind event.Type, e *event.Event) string {
	switch {
	case e.Message == nil:
	case kind == event.MessageCreated && e.Message.Outgoing:
		return "message.sent"
	case kind == event.MessageCreated:
		return comapiInbound
	case e.Report == nil, kind == event.MessageComplained:
	case kind == event.MessageDelivered, kind == event.MessageRead:
		return string(kind)
	case e.Report.Status == "4.4.7", e.Report.Status == "5.4.7": // RFC 3463: delivery time expired
		return comapiExpired
	case e.Report.Action != "delayed":
		return comapiFailed
	}
	return ""
}

type comapiEvent struct {
	EventID    string          `json:"eventId"`
	AccountID  int64           `json:"accountId"`
	APISpaceID string          `json:"apiSpaceId"`
	Name       string          `json:"name"`
	Payload    json.RawMessage `json:"payload"`
	Revision   int64           `json:"revision"`
	ETag       string          `json:"etag"`
	Timestamp  string          `json:"timestamp"`
}

type comapiMessage struct {
	MessageID    string        `json:"messageId"`
	ReceivedOn   string        `json:"receivedOn"`
	Channel      string        `json:"channel"`
	From         event.Address `json:"from"`
	To           event.Address `json:"to"`
	Title        string        `json:"title"`
	Body         string        `json:"body"`
	MessageParts []comapiPart  `json:"messageParts"`
}

type comapiPart struct {
	Name string `json:"name"`
	Type string `json:"type"`
	URL  string `json:"url"`
	Size int64  `json:"size"`
}

type comapiUpdate struct {
	ID      string `json:"id"`
	Details struct {
		Channel        string     `json:"channel"`
		AdditionalInfo comapiInfo `json:"additionalInfo"`
		ChannelStatus  struct {
			Email comapiStatus `json:"email"`
		} `json:"channelStatus"`
	} `json:"details"`
	UpdatedOn string `json:"updatedOn"`
}

type comapiStatus struct {
	Status    string     `json:"status"`
	Details   comapiInfo `json:"details"`
	UpdatedOn string     `json:"updatedOn"`
}

type comapiInfo struct {
	To             string `json:"to"`
	Successful     bool   `json:"successful"`
	EmailMessageID string `json:"emailMessageId,omitempty"`
	StatusCode     string `json:"statusCode,omitempty"`
	Reason         string `json:"reason,omitempty"`
}

func comapiBody(c Call) any {
	events, space := make([]comapiEvent, len(c.Items)), uuidOf(c.Hook.ApplicationID)
	for i, item := range c.Items {
		encoded, _ := Encode(comapiPayload(c.Hook, item)) // Text, numbers and booleans always encode.
		sum := sha1.Sum(encoded)
		events[i] = comapiEvent{
			EventID: uuid(item.ID), AccountID: item.Account.Number, APISpaceID: space, Name: item.Name,
			Payload: encoded, Revision: item.Sequence, Timestamp: payload.ISOTime(item.Time),
			ETag: fmt.Sprintf(`"%x-%s"`, len(encoded), base64.RawStdEncoding.EncodeToString(sum[:])),
		}
	}
	if c.Batch {
		return events
	}
	return &events[0]
}

func comapiPayload(h *Hook, item Item) any {
	m := item.Message
	to := event.Address{Email: item.Account.Email}
	if len(m.To) > 0 {
		to = m.To[0]
	}
	if item.Name == comapiInbound {
		parts := make([]comapiPart, len(m.Files))
		for i, f := range m.Files {
			parts[i] = comapiPart{f.Name, f.Type, payload.FileURL(h.accountURL(item.AccountID), &f), f.Size}
		}
		return &comapiMessage{m.ID, payload.ISOTime(m.Received), comapiChannel, payload.Sender(m), to, m.Subject, mailtext.Plain(m.Bodies), parts}
	}
	update := &comapiUpdate{ID: m.ID, UpdatedOn: payload.ISOTime(m.Received)}
	info := comapiInfo{To: to.Email, Successful: true, EmailMessageID: m.EmailMessageID}
	if r := item.Report; r != nil {
		update.ID = cmp.Or(r.OriginalID, r.OriginalEmailMessageID, m.ID)
		info = comapiInfo{r.Recipient, item.Name != comapiFailed && item.Name != comapiExpired, r.OriginalEmailMessageID, r.Status, r.Diagnostic}
	}
	update.Details.Channel, update.Details.AdditionalInfo = comapiChannel, info
	update.Details.ChannelStatus.Email = comapiStatus{strings.TrimPrefix(item.Name, "message."), info, update.UpdatedOn}
	return update
}
