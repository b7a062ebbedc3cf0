package delivery

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/delivery/internal/render"
	"github.com/imaphook/imaphook/event"
)

// Subscription says which events a webhook's format and event names ask for.
// Its filters are not applied here. It is safe for concurrent use.
type Subscription struct {
	webhook      Webhook
	number       int64
	format       *format.Format
	folderEvents []event.Type
	autoResume   bool
	content      render.Needs
}

// NewSubscription returns a webhook's subscription. folderEvents come from its filter's
// FolderEvents; if there are any, they are sent in place of new mail. Unless autoResume is set,
// an account's mail is held back after a failure notification about the account, until the
// webhook is resumed.
func NewSubscription(w Webhook, row db.Webhook, folderEvents []event.Type, autoResume bool) *Subscription {
	w = w.WithDefaults()
	s := &Subscription{webhook: w, number: row.Number, format: w.format(), folderEvents: folderEvents, autoResume: autoResume}
	// The events about contacts carry no content, so none is read for a webhook that has only those.
	if slices.ContainsFunc(w.Events, func(name string) bool { return !strings.HasPrefix(name, "contact.") }) {
		s.content = w.renderSettings().Needs()
	}
	return s
}

// Needs is what a watcher must read for a webhook, in addition to each message's summary.
type Needs struct {
	// These ask for the fields of event.Message with the same names.
	Bodies, Headers, Content, Authentication bool
	// MaxCopy, unless zero, is the size up to which messages are copied into the store.
	MaxCopy int64
	// Meetings is set if the events about meetings are wanted.
	Meetings bool
	// Contacts is set if the events about contacts are wanted.
	Contacts bool
	// Flags is set if changes of flags are wanted.
	Flags bool
}

// Needs returns what the webhook's callbacks are made from.
func (s *Subscription) Needs() Needs {
	wants := func(kind event.Type) bool { return s.wants(s.format.EventName(kind, &event.Event{})) }
	c := s.content
	return Needs{
		Bodies: c.Bodies, Headers: c.Headers, Content: c.Content, Authentication: c.Authentication, MaxCopy: c.MaxCopy,
		Meetings: wants(event.MeetingCreated) || wants(event.MeetingUpdated),
		Contacts: wants(event.ContactCreated) || wants(event.ContactUpdated),
		Flags:    wants(event.MessageUpdated),
	}
}

// Inspection returns how closely one message's files are examined for the webhook's callbacks.
// If m is nil, it returns the most that any message needs.
func (s *Subscription) Inspection(m *event.Message) event.Inspection {
	return s.content.InspectionOf(m)
}

// Route returns the delivery that an event causes, if the webhook wants it.
func (s *Subscription) Route(e *event.Event) (db.Route, bool) {
	if account := s.webhook.Account; account != "" && account != e.AccountID || e.Type == event.WebhookFailure ||
		e.Type == event.MessageCreated && len(s.folderEvents) > 0 {
		return db.Route{}, false
	}
	f, name := s.format, s.format.EventName(e.Type, e)
	route := db.Route{Webhook: s.number, SkipIfPaused: f.SkipsPaused}
	if name != "" && name == f.Lifecycle {
		route.AllClear = e.Type == event.AccountRunning
		// The store sends the end of an account's trouble only to a webhook that was told of its start.
		route.Alarm = !route.AllClear
		return route, true
	}
	route.AsNew = slices.Contains(s.folderEvents, e.Type) && s.wants(f.EventName(event.MessageCreated, e))
	if !route.AsNew && !s.wants(name) {
		return db.Route{}, false
	}
	if render.CarriesContent(e.Type) {
		route.Content = s.content.StoredContent()
		route.Parts = s.content.Parts()
		route.MaxCopy = s.content.MaxCopy
	}
	// Events about the account itself are never held back, because they tell the receiver why mail has stopped.
	route.HoldIfFailure = !s.autoResume && (e.Message != nil || e.Folder != nil)
	return route, true
}

func (s *Subscription) wants(name string) bool { return slices.Contains(s.webhook.Events, name) }
