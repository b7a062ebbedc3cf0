package db

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/imaphook/imaphook/event"
)

func drawSlice[T any](t *rapid.T) []T {
	return append([]T(nil), rapid.SliceOfN(rapid.Make[T](), 0, 3).Draw(t, "items")...)
}

func drawSummary(t *rapid.T) event.Message {
	text := func() string { return rapid.String().Draw(t, "text") }
	flag := func() bool { return rapid.Bool().Draw(t, "flag") }
	date := func() time.Time { return time.Unix(rapid.Int64Range(-1<<36, 1<<38).Draw(t, "date"), 0).UTC() }
	m := event.Message{
		Subject: text(), EmailMessageID: text(), GmailMessageID: text(), GmailThreadID: text(),
		Date: date(), Received: date(), Indexed: date(), Size: rapid.Int64().Draw(t, "size"),
		Outgoing: flag(), Important: flag(), Truncated: flag(),
		From: drawSlice[event.Address](t), To: drawSlice[event.Address](t), Cc: drawSlice[event.Address](t),
		Bcc: drawSlice[event.Address](t), ReplyTo: drawSlice[event.Address](t),
		InReplyTo: drawSlice[string](t), References: drawSlice[string](t), Flags: drawSlice[string](t),
		Files: drawSlice[event.File](t), Headers: drawSlice[event.Header](t), Folders: drawSlice[event.Folder](t),
		Kind: event.Kind(text()), Authentication: rapid.Make[*event.Authentication]().Draw(t, "proof"), TextMatches: drawSlice[int64](t),
		Recipient: text(), OriginalFrom: event.Address{Email: text(), Name: text()},
		Encrypted: flag(), Inspected: rapid.Make[event.Inspection]().Draw(t, "inspected"),
	}
	for i := range m.Files {
		m.Files[i].ID, m.Files[i].Inside = "", "" // Ids are derived, not stored.
	}
	return m
}

func roundTrip[T any](t *rapid.T, want T, layout func(*record, *T)) {
	var got T
	blob := encode(func(r *record) { layout(r, &want) })
	if err := decode(string(blob), func(r *record) { layout(r, &got) }); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("read %+v, %v; wrote %+v", got, err, want)
	}
}

func TestRecordsRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		roundTrip(t, drawSummary(t), (*record).summary)
		roundTrip(t, event.Message{Headers: drawSlice[event.Header](t), Bodies: drawSlice[event.Body](t)}, (*record).content)
		invitation := &event.Invitation{
			ID: "i", Method: "m", UID: "u", Sequence: rapid.Int().Draw(t, "sequence"), Recurrence: "r", Summary: "s", Description: "d", Location: "l", Status: "t",
			Start: time.Unix(1, 0).UTC(), End: time.Unix(2, 0).UTC(), AllDay: true, Organizer: event.Address{Email: "e", Name: "n"}, Attendees: drawSlice[event.Attendee](t),
		}
		roundTrip(t, event.Message{Content: &event.Content{Text: "t", HTML: "h", Reply: "r", Signature: "s", Invitation: invitation}}, (*record).content)
		roundTrip(t, event.Event{Invitation: invitation}, (*record).detail)
		roundTrip(t, event.Event{
			Arrival: rapid.Bool().Draw(t, "arrival"), History: rapid.Bool().Draw(t, "history"),
			RepliedTo: rapid.String().Draw(t, "replied"), Error: rapid.String().Draw(t, "error"),
			Folder: rapid.Make[*event.Folder]().Draw(t, "folder"), Report: rapid.Make[*event.Report]().Draw(t, "report"),
		}, (*record).detail)
	})
}

// Stores in the field hold these bytes. A layout may only grow at its end.
func TestStoredLayoutsStayTheSame(t *testing.T) {
	person := func(email string) []event.Address { return []event.Address{{Email: email, Name: "N"}} }
	m := event.Message{
		Subject: "s", EmailMessageID: "i", GmailMessageID: "g", GmailThreadID: "h",
		Date: time.Unix(1, 0), Received: time.Unix(2, 0), Indexed: time.Unix(3, 0), Size: 64, Outgoing: true, Truncated: true,
		From: person("f"), To: person("t"), Cc: person("c"), Bcc: person("b"), ReplyTo: person("r"),
		InReplyTo: []string{"p"}, References: []string{"q"}, Flags: []string{"F"},
		Files:   []event.File{{Name: "n", Type: "y", Part: "1", Encoding: "e", Disposition: "d", ContentID: "k", Size: 4, Embedded: true}},
		Headers: []event.Header{{Name: "H", Value: "V"}},
		Bodies:  []event.Body{{Type: "T", Part: "2", Content: "C"}},
		Folders: []event.Folder{{Name: "A", Role: "R", Prefix: "P"}},
	}
	e := event.Event{Message: &m, History: true, RepliedTo: "o", Error: "x", Folder: &m.Folders[0], Report: &event.Report{
		OriginalEmailMessageID: "1", OriginalID: "2", Recipient: "3", Action: "4", Status: "5", Diagnostic: "6", Permanent: true,
	}}
	// A dot stands for the byte 2, which is the varint 1: a length, a count or a switch.
	for want, layout := range map[string]func(*record){
		".s.i.g.h.\x04\x06\x80\x01\x0a..f.N..t.N..c.N..b.N..r.N..p..q..n.y.1.e.d.k\x08...H.V..A.R.P..F": func(r *record) { r.summary(&m) },

		"\x04.o.x..A.R.P..1.2.3.4.5.6\x06..A.R.P..F.": func(r *record) { r.detail(&e) },
		"..H.V..T.2.C": func(r *record) { r.content(&m) },
	} {
		// The fields that were added since are empty here.
		if got := strings.TrimRight(strings.ReplaceAll(string(encode(layout)), "\x02", "."), "\x00"); got != want {
			t.Errorf("stored as %q, want %q", got, want)
		}
	}
}

func TestPublicIDsStayTheSame(t *testing.T) {
	m := Message{Fingerprint: Account{ID: "work"}.Hash([]byte("identity")), Twin: 1, Thread: 7}
	m.Files = make([]event.File, 1)
	m.Identify()
	if got, want := m.ID+" "+m.ThreadID+" "+m.Files[0].ID, "e397baa53914e3e2a64aa49c 000000000000000753845bed e397baa53914e3e2a64aa49d"; got != want {
		t.Errorf("ids %s, want %s", got, want)
	}
}

func TestDamagedRecords(t *testing.T) {
	read := func(blob string) (m event.Message, err error) {
		err = decode(blob, func(r *record) { r.summary(&m) })
		return m, err
	}
	for name, blob := range map[string]string{
		"text past the end": "\x08ab",
		"negative length":   "\x01",
		"unfinished number": "\x80",
		"endless number":    strings.Repeat("\xff", 20),
		"vast count":        strings.Repeat("\x00", 9) + "\xfe\xff\xff\xff\xff\x01",
	} {
		if _, err := read(blob); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	if m, err := read("\x04hi"); err != nil || m.Subject != "hi" {
		t.Errorf("a record that ends early gave %q, %v", m.Subject, err)
	}
	rapid.Check(t, func(t *rapid.T) {
		m := drawSummary(t)
		blob := encode(func(r *record) { r.summary(&m) })
		blob[rapid.IntRange(0, len(blob)-1).Draw(t, "place")] = rapid.Byte().Draw(t, "byte")
		if m, _ = read(string(blob)); len(m.Files) > len(blob) {
			t.Fatalf("%d files from %d bytes", len(m.Files), len(blob))
		}
	})
}
