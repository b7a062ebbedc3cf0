package format

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/imaphook/imaphook/event"
)

var standard = Format{
	Name:        "standard",
	Events:      everyEvent(),
	Defaults:    slices.DeleteFunc(everyEvent(), isOptIn),
	EventName:   func(kind event.Type, _ *event.Event) string { return string(kind) },
	Body:        standardBody,
	HasIncludes: true,
	Batching:    AcrossAccounts,
	Timeout:     contextIO.Timeout,
	Retry:       contextIO.Retry,
	Statuses:    map[int]Verdict{http.StatusGone: Disable},
}

func everyEvent() (names []string) {
	for _, kind := range event.Types() {
		names = append(names, string(kind))
	}
	return names
}

// isOptIn reports whether an event goes only to the webhooks that name it.
func isOptIn(name string) bool {
	return slices.Contains([]event.Type{
		event.MessageComplained, event.MeetingCreated, event.MeetingUpdated,
		event.ContactCreated, event.ContactUpdated, event.JobSuccessful, event.JobFailed,
	}, event.Type(name))
}

type standardCallback struct {
	Type      event.Type   `json:"type"`
	Timestamp string       `json:"timestamp"`
	Data      standardData `json:"data"`
}

type standardData struct {
	EventID    string          `json:"event_id"`
	AccountID  string          `json:"account_id"`
	Metadata   json.RawMessage `json:"account_metadata,omitempty"`
	WebhookID  string          `json:"webhook_id"`
	Sequence   int64           `json:"sequence"`
	Message    *MessageData    `json:"message,omitempty"`
	Folder     string          `json:"folder,omitempty"`
	FolderRole event.Role      `json:"folder_role,omitempty"`
	Report     *event.Report   `json:"report,omitempty"`
	Invitation *InvitationData `json:"invitation,omitempty"`
	Contact    *contactData    `json:"contact,omitempty"`
	ActionID   string          `json:"action_id,omitempty"`
	RepliedTo  string          `json:"reply_to_message_id,omitempty"`
	Error      string          `json:"error,omitempty"`
	History    bool            `json:"history,omitempty"`
}

type contactData struct {
	ID    string `json:"id"`
	Email string `json:"email"`
	Name  string `json:"name"`
}

// standardBody is one callback or, for a webhook with batches, an array of them.
func standardBody(c Call) any {
	if !c.Batch {
		return describeEvent(c.Hook, c.Items[0])
	}
	callbacks := make([]*standardCallback, len(c.Items))
	for i, item := range c.Items {
		callbacks[i] = describeEvent(c.Hook, item)
	}
	return callbacks
}

func describeEvent(h *Hook, item Item) *standardCallback {
	data := standardData{
		EventID: item.ID, AccountID: item.AccountID, WebhookID: h.ID, Sequence: item.Sequence,
		Message: DescribeMessage(h, item), Report: item.Report, RepliedTo: item.RepliedTo,
		Error: item.Error, History: item.History, Metadata: json.RawMessage(item.Account.Metadata),
		Invitation: DescribeInvitation(item.Invitation), ActionID: item.ActionID,
	}
	if contact := item.Contact; contact != nil {
		data.Contact = &contactData{contact.ID, contact.Email, contact.Name}
	}
	if item.Folder != nil {
		data.Folder, data.FolderRole = item.Folder.Name, item.Folder.Role
	}
	return &standardCallback{item.Type, isoTime(item.Time), data}
}
