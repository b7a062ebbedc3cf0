package routing

import (
	"slices"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/filelist"
)

// Inspection says how closely a message's files must be examined for a webhook's filters and
// for its callbacks.
func Inspection(w *catalog.Webhook) event.Inspection {
	return filelist.Union(w.Def.Filter.Inspection(), w.Subscription.Inspection(nil))
}

// inspect adds up what the webhooks that may want an event need of its message's files.
func (all groups) inspect(e *event.Event, unknown event.Parts) (wanted event.Inspection) {
	for w := range all.candidates(e, unknown) {
		more := w.Def.Filter.Inspection()
		if _, subscribed := w.Subscription.Route(e); subscribed {
			more = filelist.Union(more, w.Subscription.Inspection(e.Message))
		} else if !hearsLaterEvents(w, e) {
			continue
		}
		if filelist.Union(wanted, more) != wanted && w.Def.Filter.MayMatch(e, unknown) {
			wanted = filelist.Union(wanted, more)
		}
	}
	return wanted
}

// hearsLaterEvents reports whether a webhook may get an event about a message that is not read
// again for it. Its filters then rely on what was found when the message came.
func hearsLaterEvents(w *catalog.Webhook, arrival *event.Event) bool {
	kinds := []event.Type{event.MessageUpdated, event.FolderRemoved, event.MessageDeleted, event.ContactCreated, event.ContactUpdated}
	return slices.ContainsFunc(kinds, func(kind event.Type) bool {
		later := *arrival
		later.Type = kind
		_, subscribed := w.Subscription.Route(&later)
		return subscribed
	})
}
