// Package calendar reads the meetings in an iCalendar text (RFC 5545 and 5546), also in the
// forms that Exchange writes (MS-OXCICAL). It reads what it can of a damaged or oversized
// text, and says that the result is incomplete.
package calendar

import (
	"slices"
	"strings"

	"github.com/emersion/go-ical"

	"github.com/imaphook/imaphook/event"
)

// These limits apply to a whole calendar.
const (
	maxMeetings = 100
	maxDates    = 2000
)

// Read returns the first meeting with the rest in its Others, or nil if there is none, and
// whether all of the text could be read. A series comes before its exceptions. text is unfolded.
// method is the one that the MIME part declares, or "". It counts if the text has no scheduling method.
func Read(text, method string) (invitation *event.Invitation, complete bool) {
	mended, complete := mend(text)
	cal, err := ical.NewDecoder(strings.NewReader(mended)).Decode()
	if err != nil {
		return nil, false
	}
	components := seriesFirst(cal.Events())
	if len(components) == 0 {
		return nil, complete
	}
	if own := strings.ToUpper(textOf(cal.Props, ical.PropMethod)); method == "" || IsScheduling(own) {
		method = own
	}
	r := reader{method: method, zones: zonesOf(cal), datesLeft: maxDates}
	invitation = new(r.meeting(components[0].Props))
	for _, component := range components[1:min(len(components), maxMeetings)] {
		invitation.Others = append(invitation.Others, r.meeting(component.Props))
	}
	return invitation, complete && !r.incomplete && len(components) <= maxMeetings
}

// IsScheduling holds for the methods of RFC 5546 but PUBLISH, which invites nobody.
func IsScheduling(method string) bool {
	return slices.Contains([]string{"REQUEST", "REPLY", "CANCEL", "ADD", "REFRESH", "COUNTER", "DECLINECOUNTER"}, method)
}

// reader holds what the meetings of one calendar share.
type reader struct {
	method    string
	zones     *zones
	datesLeft int
	// incomplete is set once a value has been left out or guessed.
	incomplete bool
}

func seriesFirst(components []ical.Event) []ical.Event {
	var series, exceptions []ical.Event
	for _, component := range components {
		if component.Props.Get(ical.PropRecurrenceID) == nil {
			series = append(series, component)
		} else {
			exceptions = append(exceptions, component)
		}
	}
	return slices.Concat(series, exceptions)
}

// textOf unescapes a value. go-ical would cut it at a comma that is not escaped.
func textOf(props ical.Props, name string) string {
	prop := props.Get(name)
	if prop == nil {
		return ""
	}
	return strings.TrimSpace(escapes.Replace(prop.Value))
}

var escapes = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\N`, "\n", `\,`, ",", `\;`, ";")
