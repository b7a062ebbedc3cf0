package format

import (
	"net/http"
	"time"

	"github.com/imaphook/imaphook/event"
)

const aurinkoLifecycle = "lifecycle"

// aurinko is the format for mail, which is the default resource.
var aurinko = Format{
	Name:      "aurinko",
	Events:    []string{"created", "updated", "deleted", aurinkoLifecycle},
	Defaults:  []string{"created", "updated", "deleted"},
	Lifecycle: aurinkoLifecycle,
	EventName: aurinkoMail.eventName,
	Body:      aurinkoMail.body,
	Resources: []Resource{
		aurinkoMail.resource(), aurinkoContacts.resource(), aurinkoCalendar("primary").resource(), aurinkoCalendar("emailed-events").resource(),
	},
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

// aurinkoResource is one thing that a subscription can be for.
type aurinkoResource struct {
	path string
	// changeType returns "" for an event that is no change of the resource.
	changeType func(kind event.Type, e *event.Event) string
	// id returns the id of what has changed.
	id     func(*event.Event) string
	sample func(e *event.Event, id string)
}

var aurinkoMail = aurinkoResource{
	path:       "/email/messages",
	changeType: aurinkoMailChange,
	id:         func(e *event.Event) string { return e.Message.ID },
}

var aurinkoContacts = aurinkoResource{
	path:       "/contacts",
	changeType: createdOrUpdated(event.ContactCreated, event.ContactUpdated),
	id:         func(e *event.Event) string { return e.Contact.ID },
	sample: func(e *event.Event, id string) {
		e.Type = event.ContactCreated
		e.Contact = &event.Contact{ID: id}
	},
}

// aurinkoCalendar returns the resource of the emailed invitations, under one of their calendar's ids.
func aurinkoCalendar(calendarID string) aurinkoResource {
	return aurinkoResource{
		path:       "/calendars/" + calendarID + "/events",
		changeType: createdOrUpdated(event.MeetingCreated, event.MeetingUpdated),
		id:         func(e *event.Event) string { return e.Invitation.ID },
		sample: func(e *event.Event, id string) {
			e.Type = event.MeetingCreated
			e.Invitation = &event.Invitation{ID: id}
		},
	}
}

func (r aurinkoResource) resource() Resource {
	return Resource{Name: r.path, EventName: r.eventName, Body: r.body, Sample: r.sample}
}

func (r aurinkoResource) eventName(kind event.Type, e *event.Event) string {
	if kind == event.AccountInvalid || kind == event.AccountSyncError || kind == event.AccountRunning {
		return aurinkoLifecycle
	}
	return r.changeType(kind, e)
}

func createdOrUpdated(created, updated event.Type) func(event.Type, *event.Event) string {
	names := map[event.Type]string{created: "created", updated: "updated"}
	return func(kind event.Type, _ *event.Event) string { return names[kind] }
}

func aurinkoMailChange(kind event.Type, e *event.Event) string {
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

func (r aurinkoResource) body(c Call) any {
	body := &aurinkoCallback{Subscription: c.Hook.Number, Resource: r.path, AccountID: c.Items[0].Account.Number}
	for _, item := range c.Items {
		switch {
		case item.Message != nil:
			body.Payloads = append(body.Payloads, aurinkoPayload{r.id(item.Event), item.Name})
		case item.Type == event.AccountRunning:
			body.LifecycleEvent = "active"
		default:
			body.LifecycleEvent, body.Error = "error", item.Error
		}
	}
	return body
}
