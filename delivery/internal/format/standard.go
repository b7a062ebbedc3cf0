package format

import (
	"net/http"
	"slices"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/payload"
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

// standardBody is one callback or, for a webhook with batches, an array of them.
func standardBody(c Call) any {
	if !c.Batch {
		return describeEvent(c.Hook, c.Items[0])
	}
	callbacks := make([]*payload.StandardCallback, len(c.Items))
	for i, item := range c.Items {
		callbacks[i] = describeEvent(c.Hook, item)
	}
	return callbacks
}

func describeEvent(h *Hook, item Item) *payload.StandardCallback {
	data := payload.StandardData{
		EventData: payload.DescribeEvent(item.Event, payload.Metadata(item.Account.Metadata), describeMessage(h, item)),
		WebhookID: h.ID,
	}
	return &payload.StandardCallback{Type: item.Type, Timestamp: payload.ISOTime(item.Time), Data: data}
}

// describeMessage returns nil if the event has no message.
func describeMessage(h *Hook, item Item) *payload.MessageData {
	return payload.DescribeMessage(item.Message, payload.Options{
		AccountURL: h.accountURL(item.AccountID), SourceLabel: item.Account.Label,
		Bodies: h.IncludeBody, BodyType: h.BodyType, Headers: h.IncludeHeader, Content: h.IncludeContent, SafeHTML: h.IncludeSafeHTML,
		Link: item.Link, PictureLink: item.PictureLink, Inline: item.Inline,
	})
}
