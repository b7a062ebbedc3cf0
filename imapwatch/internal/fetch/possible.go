package fetch

import (
	"iter"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
)

// possibleEvents yields the events that a message which has entered a folder may cause, to ask
// what webhooks want of it. With each it yields unknown, and the other parts that may yet change.
func (m *message) possibleEvents(needs *settings.Needs, accountID string, folder *event.Folder, unknown event.Parts) iter.Seq2[*event.Event, event.Parts] {
	unknown |= event.IndexPart
	if m.mustParse {
		unknown |= event.FilesPart | event.KindPart
	}
	if m.innerHeader {
		unknown |= event.HeaderPart
	}
	return func(yield func(*event.Event, event.Parts) bool) {
		e := event.Event{AccountID: accountID, Message: m.ForEvent(needs.Bodies), Folder: folder}
		for _, e.Type = range m.possibleTypes() {
			if !yield(&e, unknown) {
				return
			}
		}
	}
}

func (m *message) possibleTypes() []event.Type {
	types := []event.Type{event.FolderAdded}
	if !m.Created {
		return types
	}
	types = append(types, event.MessageCreated)
	if len(m.InReplyTo)+len(m.References) > 0 {
		types = append(types, event.ThreadReplied)
	}
	if m.Undetermined&event.KindPart != 0 || m.mustParse || m.Kind == event.KindInvitation {
		types = append(types, event.MessageBounced, event.MessageDelivered, event.MessageRead, event.MessageComplained,
			event.MeetingCreated, event.MeetingUpdated)
	}
	return types
}
