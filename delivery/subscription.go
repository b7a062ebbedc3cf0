package delivery

import (
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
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
	contents     Needs
}

// NewSubscription returns a webhook's subscription. folderEvents are those that
// its filters fire on instead of on new mail. Without autoResume, an account's
// mail is held from a db.Failure until it is reset.
func NewSubscription(w Webhook, row db.Webhook, folderEvents []event.Type, autoResume bool) *Subscription {
	w = w.WithDefaults()
	return &Subscription{w, row.Number, w.format(), folderEvents, autoResume, w.contents()}
}

// Needs is what a watcher must read for a webhook, beyond the usual.
type Needs struct {
	Bodies, Headers, Content, Authentication bool
	// MaxCopy, unless zero, is the size up to which messages are copied into the store.
	MaxCopy int64
	// Meetings is set if the events about meetings are wanted.
	Meetings bool
	// Flags is set if changes of flags are wanted.
	Flags bool
}

// Needs returns what the webhook's callbacks are made from.
func (s *Subscription) Needs() Needs {
	needs := s.contents
	wants := func(kind event.Type) bool { return s.wants(s.format.EventName(kind, &event.Event{})) }
	needs.Flags, needs.Meetings = wants(event.MessageUpdated), wants(event.MeetingCreated) || wants(event.MeetingUpdated)
	return needs
}

func (w Webhook) contents() Needs {
	f, reads := w.format(), w.reads()
	needs := Needs{
		Bodies: f.ReadsText || f.HasIncludes && w.IncludeBody, Headers: reads.Headers || f.HasIncludes && w.IncludeHeader,
		Content: reads.Content || f.HasIncludes && w.IncludeContent, Authentication: f.HasIncludes && w.IncludeContent,
	}
	if reads.WholeMessage() || f.HasIncludes && w.IncludeFiles != "" {
		needs.MaxCopy = w.MaxMessageSize
	}
	return needs
}

func (w Webhook) reads() format.Reads {
	if f := w.format(); f.Reads != nil {
		return f.Reads(new(w.hook()))
	}
	return format.Reads{}
}

// CarriesMessage reports whether the webhook's callbacks cannot be made without the whole message.
func (w Webhook) CarriesMessage() bool { return w.reads().WholeMessage() }

// stored reports whether anything is needed that is stored with the event.
func (n Needs) stored() bool { return n.Bodies || n.Headers || n.Content }

// carriesContent reports whether an event of a message is one of its entering a folder,
// which is when its content is read.
func carriesContent(kind event.Type) bool {
	return kind != event.MessageUpdated && kind != event.FolderRemoved && kind != event.MessageDeleted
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
		route.Alarm = !route.AllClear
		return route, true
	}
	route.AsNew = slices.Contains(s.folderEvents, e.Type) && s.wants(f.EventName(event.MessageCreated, e))
	if !route.AsNew && !s.wants(name) {
		return db.Route{}, false
	}
	route.Content = s.contents.stored()
	if carriesContent(e.Type) {
		route.MaxCopy = s.contents.MaxCopy
	}
	// News of the account itself is what tells a receiver why mail has stopped.
	route.HoldIfFailure = !s.autoResume && (e.Message != nil || e.Folder != nil)
	return route, true
}

func (s *Subscription) wants(name string) bool { return slices.Contains(s.webhook.Events, name) }
