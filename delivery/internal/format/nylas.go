package format

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/payload"
)

const nylasOpened = "message.opened"

var nylas = Format{
	Name: "nylas",
	Events: []string{
		"message.created", "message.updated", nylasOpened, "thread.replied", "event.created", "event.updated",
		"contact.created", "contact.updated", "job.successful", "job.failed",
		"account.connected", "account.running", "account.invalid", "account.sync_error", "account.stopped",
	},
	Defaults:        []string{"message.created"},
	EventName:       nylasName,
	Body:            nylasBody,
	SignatureHeader: "X-Nylas-Signature",
	Sign:            func(secret, _ string, body []byte) string { return hexSHA256(secret, "", body) },
	Handshake:       &Handshake{Method: http.MethodGet, Parameter: "challenge", Timeout: 10 * time.Second},
	Timeout:         10 * time.Second,
	Retry:           []time.Duration{30 * time.Second, 2 * time.Minute, 5 * time.Minute, 10 * time.Minute, 30 * time.Minute},
	OnePerURL:       true,
	FailingAfter:    15 * time.Minute,
	FailedAfter:     72 * time.Hour,
}

func nylasName(kind event.Type, _ *event.Event) string {
	switch {
	case kind == event.MessageRead:
		return nylasOpened
	case kind == event.MessageCreated, kind == event.MessageUpdated, kind == event.ThreadReplied,
		kind == event.MeetingCreated, kind == event.MeetingUpdated,
		kind == event.ContactCreated, kind == event.ContactUpdated, kind == event.JobSuccessful, kind == event.JobFailed,
		strings.HasPrefix(string(kind), "account."):
		return string(kind)
	}
	return ""
}

type nylasCallback struct {
	Deltas [1]nylasDelta `json:"deltas"`
}

type nylasDelta struct {
	Date       int64       `json:"date"`
	Object     string      `json:"object"`
	Type       string      `json:"type"`
	ObjectData nylasObject `json:"object_data"`
}

type nylasObject struct {
	NamespaceID string           `json:"namespace_id"`
	AccountID   string           `json:"account_id"`
	Object      string           `json:"object"`
	Attributes  *nylasAttributes `json:"attributes"`
	ID          string           `json:"id"`
	Metadata    *nylasMetadata   `json:"metadata"`
}

type nylasAttributes struct {
	ThreadID     string `json:"thread_id"`
	ReceivedDate int64  `json:"received_date"`
	*nylasJob
}

// nylasJob has the fields that Nylas's own clients read from a job's notification.
type nylasJob struct {
	Action      string       `json:"action"`
	JobStatusID string       `json:"job_status_id"`
	MessageID   string       `json:"message_id"`
	Extras      *nylasExtras `json:"extras,omitempty"`
}

type nylasExtras struct {
	Reason string `json:"reason"`
}

func nylasJobAttributes(item Item) *nylasAttributes {
	attributes := &nylasAttributes{nylasJob: &nylasJob{Action: "update_message", JobStatusID: item.ActionID}}
	if m := item.Message; m != nil {
		attributes.MessageID, attributes.ThreadID, attributes.ReceivedDate = m.ID, m.ThreadID, m.Received.Unix()
	}
	if item.Error != "" {
		attributes.Extras = &nylasExtras{item.Error}
	}
	return attributes
}

type nylasMetadata struct {
	MessageID string `json:"message_id"`
	Timestamp int64  `json:"timestamp"`
	*nylasReply
	*nylasReceipt
}

type nylasReply struct {
	ReplyToMessageID string `json:"reply_to_message_id"`
	ThreadID         string `json:"thread_id"`
	FromSelf         bool   `json:"from_self"`
}

type nylasReceipt struct {
	Count     int    `json:"count"`
	Recipient string `json:"recipient"`
}

func nylasBody(c Call) any {
	item := c.Items[0]
	object := nylasObject{NamespaceID: item.AccountID, AccountID: item.AccountID, Object: "account", ID: item.AccountID}
	switch m := item.Message; {
	case item.Contact != nil:
		object.Object, object.ID = "contact", item.Contact.ID
	case item.ActionID != "":
		object.Object, object.ID = "job_status", item.ActionID
		object.Attributes = nylasJobAttributes(item)
	case m == nil:
	case item.Type == event.ThreadReplied:
		fromSelf := m.Outgoing || strings.EqualFold(payload.Sender(m).Email, item.Account.Email)
		object.Object, object.ID = "thread", m.ThreadID
		object.Metadata = &nylasMetadata{m.ID, m.Received.Unix(), &nylasReply{item.RepliedTo, m.ThreadID, fromSelf}, nil}
	case item.Invitation != nil:
		object.Object, object.ID = "event", item.Invitation.ID
	case item.Report != nil:
		object.Object, object.ID = "message", cmp.Or(item.Report.OriginalID, m.ID)
		object.Metadata = &nylasMetadata{object.ID, m.Received.Unix(), nil, &nylasReceipt{1, item.Report.Recipient}}
	default:
		object.Object, object.ID = "message", m.ID
		object.Attributes = &nylasAttributes{ThreadID: m.ThreadID, ReceivedDate: m.Received.Unix()}
	}
	return &nylasCallback{[1]nylasDelta{{item.Time.Unix(), object.Object, item.Name, object}}}
}
