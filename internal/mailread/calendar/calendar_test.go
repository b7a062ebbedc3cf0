package calendar

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/imaphook/imaphook/event"
)

const customZone = `BEGIN:VTIMEZONE
TZID:(UTC+01:00) Amsterdam\, Berlin
BEGIN:STANDARD
DTSTART:16010101T030000
TZOFFSETTO:+0100
RRULE:FREQ=YEARLY;BYDAY=-1SU;BYMONTH=10
END:STANDARD
BEGIN:DAYLIGHT
DTSTART:16010101T020000
TZOFFSETFROM:+0100
TZOFFSETTO:+0200
RRULE:FREQ=YEARLY;BYDAY=-1SU;BYMONTH=3
END:DAYLIGHT
END:VTIMEZONE
`

const allDay = "X-MICROSOFT-CDO-ALLDAYEVENT:TRUE\n"

func meeting(method, lines string) string {
	return "BEGIN:VCALENDAR\nMETHOD:" + method + "\n" + customZone + "BEGIN:VEVENT\nUID:u\n" + lines + "\nEND:VEVENT\nEND:VCALENDAR\n"
}

func TestRead(t *testing.T) {
	got, complete := Read(meeting("cancel", `SEQUENCE:2
DTSTAMP:20260106T080000Z
STATUS:CANCELLED
SUMMARY:Plan, budget\; more
LOCATION:Room 1
X-MAP;TITLE="a"b:geo
DESCRIPTION;ALTREP="data:`+strings.Repeat("a", 2*maxHead)+`":One\nTwo
RECURRENCE-ID:20260106T090000Z
DTSTART:20260106T100000Z
DURATION:PT30M
ORGANIZER;CN="Byron, Ada":MAILTO:ada@example.org
ATTENDEE;PARTSTAT=ACCEPTED;CN=Bo:mailto:bo@example.org
BEGIN:VALARM
DESCRIPTION:Reminder
END:VALARM`), "")
	start := time.Unix(1767693600, 0).UTC()
	want := &event.Invitation{
		Method: "CANCEL", UID: "u", Sequence: 2, Summary: "Plan, budget; more", Location: "Room 1", Description: "One\nTwo", Status: "cancelled",
		Stamp: start.Add(-2 * time.Hour), TimeZone: "UTC",
		Occurrence: start.Add(-time.Hour), Start: start, End: start.Add(30 * time.Minute),
		Organizer: event.Address{Email: "ada@example.org", Name: "Byron, Ada"},
		Attendees: []event.Attendee{{Address: event.Address{Email: "bo@example.org", Name: "Bo"}, Status: "accepted"}},
	}
	if !complete || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, complete %v", got, complete)
	}
}

func TestTimes(t *testing.T) {
	const custom = `DTSTART;TZID="(UTC+01:00) Amsterdam, Berlin":`
	for lines, want := range map[string]string{
		"DTSTART;TZID=America/New_York:20260706T100000":                    "07-06 14:00 to 07-06 14:00",
		"DTSTART;TZID=/mozilla.org/20050126_1/Asia/Tokyo:20260706T100000":  "07-06 01:00 to 07-06 01:00",
		"DTSTART;TZID=Pacific Standard Time:20260706T100000":               "07-06 17:00 to 07-06 17:00",
		"DTSTART;TZID=India Standard Time:20260106T100000\nDURATION:PT1H":  "01-06 04:30 to 01-06 05:30",
		custom + "20260328T100000\nDURATION:P1D":                           "03-28 09:00 to 03-29 08:00",
		custom + "20261024T100000\nDTEND:20261024T090000Z":                 "10-24 08:00 to 10-24 09:00",
		custom + "20261025T100000":                                         "10-25 09:00 to 10-25 09:00",
		"DTSTART;VALUE=DATE:20260106":                                      "01-06 00:00 to 01-07 00:00 all day",
		"DTSTART:20260106T100000":                                          "01-06 10:00 to 01-06 10:00",
		`DTSTART;TZID="(GMT-05:00) Somewhere":20260106T100000`:             "01-06 15:00 to 01-06 15:00 marked",
		"DTSTART;TZID=../../etc/passwd:20260106T100000":                    "01-06 10:00 to 01-06 10:00 marked",
		"DTSTART;VALUE=DATE:99991231":                                      "01-01 00:00 to 01-01 00:00 marked",
		"DTSTART:tomorrow":                                                 "01-01 00:00 to 01-01 00:00 marked",
		"ATTENDEE;CN=\"a\"b:x\nX;Y=z\nno colon\nDTSTART:20260106T100000Z":  "01-06 10:00 to 01-06 10:00 marked",
		"DTSTART:20260106T100000Z\n" + strings.Repeat("BEGIN:X\n", 100000): "01-06 10:00 to 01-06 10:00 marked",

		"RECURRENCE-ID:20260113T100000Z\nDTSTART:20260114T100000Z\nEND:VEVENT\nBEGIN:VEVENT\nDTSTART:20260106T100000Z": "01-06 10:00 to 01-06 10:00",

		// Local times that the clocks skip, or show twice.
		"DTSTART;TZID=America/New_York:20260308T023000": "03-08 07:30 to 03-08 07:30",
		"DTSTART;TZID=Europe/Berlin:20261025T023000":    "10-25 00:30 to 10-25 00:30",
		custom + "20260329T023000":                      "03-29 01:30 to 03-29 01:30",
		custom + "20261025T023000":                      "10-25 00:30 to 10-25 00:30",

		"DTSTART:20260106T100000Z\nDURATION:P1W":                 "01-06 10:00 to 01-13 10:00",
		"DTSTART:20260106T100000Z\nDURATION:-PT1H":               "01-06 10:00 to 01-06 10:00",
		"DTSTART;VALUE=DATE:20260106\nDURATION:PT1H":             "01-06 00:00 to 01-07 00:00 all day",
		"DTSTART;VALUE=DATE:20260106\nDURATION:long":             "01-06 00:00 to 01-07 00:00 all day marked",
		"DTSTART;VALUE=DATE:20260106\nDTEND;VALUE=DATE:20260106": "01-06 00:00 to 01-07 00:00 all day",
		`DTSTART;TZID="tzone://Microsoft/Utc":20260106T100000`:   "01-06 10:00 to 01-06 10:00",

		allDay + custom + "20260106T000000\nDTEND;TZID=Europe/Berlin:20260108T000000": "01-06 00:00 to 01-08 00:00 all day",
		allDay + "DTSTART:20260105T110000Z\nDTEND:20260106T110000Z":                   "01-06 00:00 to 01-07 00:00 all day",
		allDay + "DTSTART:20260308T080000Z\nDTEND:20260309T070000Z":                   "03-08 00:00 to 03-09 00:00 all day",
		allDay + "DTSTART:20260106T090000Z\nDTEND:20260106T100000Z":                   "01-06 09:00 to 01-06 10:00",
		custom + "20260106T000000\nDURATION:P1D\nX-MICROSOFT-CDO-ALLDAYEVENT:FALSE":   "01-05 23:00 to 01-06 23:00",
	} {
		invitation, complete := Read(meeting("REQUEST", lines), "")
		got := invitation.Start.Format("01-02 15:04 to ") + invitation.End.Format("01-02 15:04")
		if invitation.AllDay {
			got += " all day"
		}
		if !complete {
			got += " marked"
		}
		if got != want {
			t.Errorf("%.80q: got %s, want %s", lines, got, want)
		}
	}
}

func TestEveryWindowsZoneLoads(t *testing.T) {
	for name := range windowsZones {
		if namedZone(name) == nil {
			t.Errorf("%s does not load", name)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(meeting("REQUEST", `DTSTART;TZID="(UTC+01:00) Amsterdam, Berlin":20260328T100000`+"\nDURATION:P1DT2H\nATTENDEE;CN=a,\"b\":mailto:c"))
	f.Add(meeting("REQUEST", berlinWeekly+"EXDATE:20260113T100000,20260120\nRDATE:20260107T090000Z/PT1H"+nextMeeting+"RECURRENCE-ID;RANGE=THISANDFUTURE:20260127"))
	f.Add(meeting("CANCEL", allDay+"DTSTART:20260105T230000Z"+nextMeeting+"UID:"+exchangeUID("07EA010D", "AB")))
	f.Fuzz(func(t *testing.T, text string) {
		invitation, _ := Read(strings.ToValidUTF8(text, ""), "")
		if invitation == nil {
			return
		}
		for _, m := range append([]event.Invitation{*invitation}, invitation.Others...) {
			m.Occurrence = OriginalStart(invitation, &m)
			_, err := json.Marshal(m)
			if err != nil || m.End.Before(m.Start) || !utf8.ValidString(m.Summary+m.Organizer.Name+m.TimeZone) {
				t.Errorf("%+v: %v", m, err)
			}
			CanonicalUID(m.UID)
		}
	})
}
