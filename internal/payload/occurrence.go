package payload

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// largestOccurrence bounds the data of an Occurrence, in bytes of JSON.
const largestOccurrence = 64 << 10

// Occurrence is an event as the Events extension of MCP delivers it.
type Occurrence struct {
	EventID   string     `json:"eventId"`
	Name      event.Type `json:"name"`
	Timestamp string     `json:"timestamp"`
	// Data is the JSON of an OccurrenceData.
	Data json.RawMessage `json:"data"`
	// Cursor is empty in the answer to a poll, which has one cursor for all its events.
	Cursor string `json:"cursor,omitempty"`
}

// OccurrenceData is the data of a standard callback, without any text of the message.
type OccurrenceData struct {
	EventData
	Authenticated *bool `json:"sender_authenticated,omitempty" doc:"Whether DMARC or DKIM proves the From domain. Missing if the sender was not checked"`
	Shortened     bool  `json:"shortened,omitempty" doc:"Long texts and lists have been cut, to keep the event small"`
}

// IsArrival reports whether events of a type are made when a message enters a folder, which is when
// its text, header and sender can be examined.
func IsArrival(kind event.Type) bool {
	return slices.Contains([]event.Type{
		event.MessageCreated, event.FolderAdded, event.ThreadReplied, event.MeetingCreated, event.MeetingUpdated,
		event.MessageBounced, event.MessageDelivered, event.MessageRead, event.MessageComplained,
	}, kind)
}

// DescribeOccurrence converts an event. Of opts, only AccountURL and SourceLabel are used.
func DescribeOccurrence(e *event.Event, metadata Metadata, opts Options) Occurrence {
	message := DescribeMessage(e.Message, Options{AccountURL: opts.AccountURL, SourceLabel: opts.SourceLabel})
	data := OccurrenceData{EventData: DescribeEvent(e, metadata, message)}
	if e.Message != nil && e.Message.Authentication != nil {
		data.Authenticated = &e.Message.Authentication.Authenticated
	}
	return Occurrence{EventID: e.ID, Name: e.Type, Timestamp: ISOTime(e.Time), Data: data.bounded()}
}

// bounded returns the data's JSON, with ever shorter texts and lists until it fits.
func (d OccurrenceData) bounded() json.RawMessage {
	encoded, _ := json.Marshal(d) // None of its types can fail, here or below.
	if len(encoded) <= largestOccurrence {
		return encoded
	}
	d.Shortened = true
	if d.Message != nil {
		d.Message.PersonInfo = map[string]Person{}
	}
	encoded, _ = json.Marshal(d)
	var tree any
	_ = json.Unmarshal(encoded, &tree)
	// The last limits keep every id whole, and the pairs in file_name_structure.
	for items := 128; items >= 2 && len(encoded) > largestOccurrence; items /= 2 {
		tree = shorten(tree, 32*items, items)
		encoded, _ = json.Marshal(tree)
	}
	return encoded
}

// shorten cuts every text in decoded JSON to a number of bytes, and every list to a number of items.
func shorten(value any, bytes, items int) any {
	switch v := value.(type) {
	case string:
		if len(v) > bytes {
			return strings.ToValidUTF8(v[:bytes], "") + "…"
		}
	case []any:
		v = v[:min(len(v), items)]
		for i := range v {
			v[i] = shorten(v[i], bytes, items)
		}
		return v
	case map[string]any:
		for name := range v {
			v[name] = shorten(v[name], bytes, items)
		}
	}
	return value
}
