package calendar

import (
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
)

const (
	berlinWeekly = "DTSTART;TZID=W. Europe Standard Time:20260106T100000\nRRULE:FREQ=WEEKLY\n"
	nextMeeting  = "\nEND:VEVENT\nBEGIN:VEVENT\n"
)

// exchangeUID takes the instance date and the data in hex.
func exchangeUID(date, data string) string {
	return globalIDPrefix + date + strings.Repeat("0", 32) + fmt.Sprintf("%02X000000", len(data)/2) + data
}

// readAll reads a calendar whose VEVENT has only the given lines.
func readAll(t *testing.T, method, lines string) *event.Invitation {
	t.Helper()
	invitation, complete := Read(strings.Replace(meeting(method, lines), "UID:u\n", "", 1), "")
	if !complete {
		t.Fatalf("%q is incomplete", lines)
	}
	return invitation
}

func brief(times ...time.Time) string {
	var words []string
	for _, t := range times {
		words = append(words, t.Format("01-02T15:04"))
	}
	return strings.Join(words, " ")
}

func TestDatesOfASeries(t *testing.T) {
	for lines, want := range map[string]string{
		berlinWeekly + "EXDATE:20260120T090000Z,20260113T090000Z\nEXDATE:20260113T090000Z":      "+ -01-13T09:00 01-20T09:00",
		berlinWeekly + "EXDATE;TZID=Europe/Berlin:20260707T100000":                              "+ -07-07T08:00",
		berlinWeekly + "EXDATE:20260707T100000":                                                 "+ -07-07T08:00",
		berlinWeekly + "EXDATE;VALUE=DATE:20260707":                                             "+ -07-07T08:00",
		berlinWeekly + "EXDATE;TZID=W. Europe Standard Time:20260707T000000":                    "+ -07-07T08:00",
		berlinWeekly + "RDATE;VALUE=PERIOD:20260108T120000Z/PT1H\nRDATE;VALUE=DATE:20260109":    "+01-08T12:00 01-09T09:00 -",
		"DTSTART:20260106T100000\nRRULE:FREQ=HOURLY\nEXDATE:20260107T000000":                    "+ -01-07T00:00",
		"DTSTART;VALUE=DATE:20260106\nRRULE:FREQ=DAILY\nEXDATE;TZID=Asia/Tokyo:20260107T000000": "+ -01-07T00:00",
	} {
		series := readAll(t, "REQUEST", lines)
		if got := "+" + brief(series.AddedDates...) + " -" + brief(series.ExcludedDates...); got != want {
			t.Errorf("%q: got %s, want %s", lines, got, want)
		}
	}
	if zone := readAll(t, "REQUEST", berlinWeekly).TimeZone; zone != "Europe/Berlin" {
		t.Errorf("the zone is %q", zone)
	}
}

func TestEveryFormOfAnOccurrenceHasTheSameOriginalStart(t *testing.T) {
	for _, c := range []struct {
		series, want string
		forms        []string
	}{
		{berlinWeekly, "07-07T08:00", []string{
			"RECURRENCE-ID:20260707T080000Z",
			"RECURRENCE-ID;TZID=Europe/Berlin:20260707T100000",
			"RECURRENCE-ID;TZID=W. Europe Standard Time:20260707T000000",
			"RECURRENCE-ID;VALUE=DATE:20260707",
			"RECURRENCE-ID:20260707T080000Z\nDTSTART;VALUE=DATE:20260708",
			"RECURRENCE-ID:20260707T100000\nDTSTART;TZID=Europe/Berlin:20260708T150000",
			"UID:" + exchangeUID("07EA0707", "AB") + "\nDTSTART;TZID=Europe/Berlin:20260708T150000",
		}},
		{"DTSTART;TZID=America/Los_Angeles:20260106T160000\nRRULE:FREQ=DAILY", "01-08T00:00", []string{
			"RECURRENCE-ID:20260108T000000Z",
			"RECURRENCE-ID;TZID=Europe/London:20260108T000000Z",
			"RECURRENCE-ID;VALUE=DATE:20260107",
			"RECURRENCE-ID;TZID=Pacific Standard Time:20260107T000000",
		}},
		{allDay + "DTSTART;TZID=Asia/Tokyo:20260106T000000\nRRULE:FREQ=WEEKLY", "01-13T00:00", []string{
			"RECURRENCE-ID;VALUE=DATE:20260113",
			"RECURRENCE-ID;TZID=Tokyo Standard Time:20260113T000000",
			"RECURRENCE-ID:20260112T150000Z",
		}},
	} {
		series := readAll(t, "REQUEST", c.series)
		for _, form := range c.forms {
			if got := brief(OriginalStart(series, readAll(t, "CANCEL", form))); got != c.want {
				t.Errorf("%q: got %s, want %s", form, got, c.want)
			}
		}
	}
}

func TestAllMeetingsAreReadWithTheSeriesFirst(t *testing.T) {
	text := meeting("", "RECURRENCE-ID;RANGE=ThisAndFuture:20260113T090000Z"+nextMeeting+berlinWeekly+"X-MICROSOFT-CDO-APPT-SEQUENCE:4")
	series, complete := Read(text, "CANCEL")
	if !complete || series.Sequence != 4 || series.Recurrence == "" || len(series.Others) != 1 {
		t.Fatalf("got %+v, complete %v", series, complete)
	}
	if other := series.Others[0]; !other.ThisAndFuture || other.Method != "CANCEL" || other.Status != "cancelled" {
		t.Errorf("the exception is %+v", other)
	}
}

func TestACalendarPastALimitIsIncomplete(t *testing.T) {
	many, complete := Read(meeting("REQUEST", strings.Repeat(nextMeeting, maxMeetings)), "")
	if complete || len(many.Others) != maxMeetings-1 {
		t.Errorf("%d further meetings, complete %v", len(many.Others), complete)
	}
	if _, complete := Read(meeting("REQUEST", berlinWeekly+"EXDATE:"+strings.Repeat("20260113,", maxDates+1)), ""); complete {
		t.Error("too many dates count as complete")
	}
}

func TestStatuses(t *testing.T) {
	const bo = "ATTENDEE;PARTSTAT=X-MAYBE;CN=Bo ^'B^':mailto:bo@example.org\n"
	for _, c := range [][3]string{
		{"REQUEST", "STATUS:TENTATIVE", "tentative 0"},
		{"REQUEST", "STATUS:CANCELED", "cancelled 0"},
		{"REQUEST", "STATUS:NEEDS-ACTION", "confirmed 0"},
		{"CANCEL", "STATUS:CANCELLED", "cancelled 0"},
		{"CANCEL", "", "cancelled 1"},
	} {
		m := readAll(t, c[0], bo+c[1])
		if got := fmt.Sprint(m.Status, " ", len(m.RemovedAttendees)); got != c[2] {
			t.Errorf("%q: got %s", c, got)
		}
		if got := m.Attendees[0]; got.Status != "needs-action" || got.Name != `Bo "B"` {
			t.Errorf("the attendee is %+v", got)
		}
	}
}

func TestCanonicalUID(t *testing.T) {
	series := exchangeUID("00000000", "AB")
	for uid, want := range map[string]string{
		series: series,
		strings.ToLower(exchangeUID("07EA010D", "AB")):                                           series,
		exchangeUID("00000000", hex.EncodeToString([]byte(foreignMarker+"one@example.org\x00"))): "one@example.org",
		globalIDPrefix + "07EA010D":                                                              globalIDPrefix + "07EA010D",
		"One@example.org":                                                                        "One@example.org",
	} {
		if got := CanonicalUID(uid); got != want {
			t.Errorf("%s: got %s, want %s", uid, got, want)
		}
	}
}
