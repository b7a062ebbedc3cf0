package payload

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/event"
)

func dataOf(t *testing.T, e *event.Event) (data OccurrenceData, size int) {
	t.Helper()
	encoded := DescribeOccurrence(e, nil, Options{}).Data
	if err := json.Unmarshal(encoded, &data); err != nil {
		t.Fatal(err)
	}
	return data, len(encoded)
}

func TestAnOccurrenceHasNoHiddenText(t *testing.T) {
	const hidden = "\U000e0068\U000e0069"
	data, _ := dataOf(t, &event.Event{Sequence: 123456789012, Message: &event.Message{
		Subject: "Lunch" + hidden, From: []event.Address{{Email: "b\u200boss@example.org", Name: "\u202eAnn"}},
		Content: &event.Content{Text: "The body."}, Bodies: []event.Body{{Content: "The body."}},
	}})
	m := data.Message
	if want := (event.Address{Email: "b\ufffdoss@example.org", Name: "Ann"}); m.Subject != "Lunch" || m.Addresses.From != want {
		t.Errorf("got %q from %q", m.Subject, m.Addresses.From)
	}
	if m.Content != nil || m.Bodies != nil || len(m.PersonInfo) > 0 || data.Shortened || data.Sequence != 123456789012 {
		t.Errorf("got %+v with %+v", data, m)
	}
}

func TestAnOccurrenceIsBoundedAndKeepsItsIDs(t *testing.T) {
	long, id := strings.Repeat("<é", 200), strings.Repeat("a", 32)
	people := slices.Repeat([]event.Address{{Email: long, Name: long}}, 200)
	meeting := event.Invitation{Summary: long, Description: long, Attendees: slices.Repeat([]event.Attendee{{}}, 200)}
	data, size := dataOf(t, &event.Event{ID: id, Invitation: &meeting, Message: &event.Message{
		ID: id, Subject: strings.Repeat(long, 1000), From: people, To: people, Cc: people, Bcc: people, ReplyTo: people,
		References: slices.Repeat([]string{long}, 200), Files: slices.Repeat([]event.File{{ID: id, Name: long, Type: long}}, 200),
	}})
	if size > largestOccurrence || !data.Shortened || data.EventID != id || data.Message.MessageID != id || data.Message.Files[0].FileID != id {
		t.Errorf("got %d bytes: %+v", size, data)
	}
}
