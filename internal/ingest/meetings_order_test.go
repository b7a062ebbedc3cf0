package ingest_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
	"github.com/imaphook/imaphook/internal/mailread/calendar"
)

const (
	weekly    = "SUMMARY:Review|DTSTART;TZID=Europe/Berlin:20300107T100000|DURATION:PT1H|RRULE:FREQ=WEEKLY"
	on14th    = "RECURRENCE-ID:20300114T090000Z"
	on21st    = "RECURRENCE-ID:20300121T090000Z"
	from14th  = "RECURRENCE-ID;RANGE=THISANDFUTURE:20300114T090000Z"
	at8, at9  = "DTSTAMP:20300101T080000Z", "DTSTAMP:20300101T090000Z"
	at10      = "DTSTAMP:20300101T100000Z"
	bo, desk  = "ATTENDEE:mailto:bo@example.org", "ATTENDEE:mailto:Desk@example.com"
	cancelled = "STATUS:CANCELLED"
	// exchange is Exchange's UID of a series, and exchange14th that of one of its meetings.
	exchange     = "UID:040000008200E00074C5B7101A82E008" + "00000000" + uidRest
	exchange14th = "UID:040000008200E00074C5B7101A82E008" + "07EE010E" + uidRest
	uidRest      = "0000000000000000000000000000000001000000AB"

	seriesCreated = "created Review 01-07T09 confirmed"
)

// invite returns a calendar. "/" among the properties begins a further VEVENT.
func invite(method string, properties ...string) string {
	const end = "|UID:review|ORGANIZER:mailto:ada@example.org|END:VEVENT"
	meetings := strings.ReplaceAll(strings.Join(properties, "|"), "|/|", end+"|BEGIN:VEVENT|")
	return strings.ReplaceAll("BEGIN:VCALENDAR|METHOD:"+method+"|BEGIN:VEVENT|"+meetings+end+"|END:VCALENDAR", "|", "\n")
}

func invitationMail(calendars []string) (mails []mail) {
	for i, text := range calendars {
		m := letter(fmt.Sprint("mail", i))
		m.fields += "To: desk@example.com\r\n"
		m.invitation, _ = calendar.Read(text, "")
		mails = append(mails, m)
	}
	return mails
}

func describeMeetingEvents(entries []db.Entry) (lines []string) {
	for _, e := range entries {
		m := e.Invitation
		if m == nil {
			continue
		}
		text := fmt.Sprint(strings.TrimPrefix(string(e.Type), "event."), " ", m.Summary, " ", m.Start.Format("01-02T15"), " ", m.Status)
		for _, attendee := range m.Attendees {
			text += " " + strings.ToLower(strings.Split(attendee.Email, "@")[0])
		}
		lines = append(lines, text)
	}
	return lines
}

type meetingCase struct {
	calendars []string
	want      []string
}

// expectMeetings takes each case's mail one by one, and then in one batch.
func expectMeetings(t *testing.T, role event.Role, cases map[string]meetingCase) {
	for name, c := range cases {
		for _, batchSize := range []int{1, len(c.calendars)} {
			t.Run(fmt.Sprint(name, " in batches of ", batchSize), func(t *testing.T) {
				r := newRig(t)
				folder := r.folder("Mail", role)
				var got []string
				for batch := range slices.Chunk(invitationMail(c.calendars), batchSize) {
					got = append(got, describeMeetingEvents(r.take(folder, ingest.Live, batch...))...)
				}
				if !slices.Equal(got, c.want) {
					t.Errorf("got %q, want %q", got, c.want)
				}
			})
		}
	}
}

func TestTheNewestInvitationHolds(t *testing.T) {
	expectMeetings(t, event.Inbox, map[string]meetingCase{
		"the later stamp breaks a tie": {
			[]string{invite("REQUEST", weekly, at9), invite("REQUEST", "SUMMARY:Old", weekly, at8), invite("REQUEST", "SUMMARY:New", weekly, at10)},
			[]string{seriesCreated, "updated New 01-07T09 confirmed"},
		},
		"the sequence beats the stamp": {
			[]string{invite("REQUEST", weekly, at9), invite("REQUEST", "SUMMARY:New", weekly, "SEQUENCE:1", at8), invite("REQUEST", weekly, at10)},
			[]string{seriesCreated, "updated New 01-07T09 confirmed"},
		},
		"a new stamp alone changes nothing": {
			[]string{invite("REQUEST", weekly, at8), invite("REQUEST", weekly, at9)},
			[]string{seriesCreated},
		},
		"a repetition outdates what was written before it": {
			[]string{invite("REQUEST", weekly, at8), invite("REQUEST", weekly, at10), invite("REQUEST", "SUMMARY:Old", weekly, at9)},
			[]string{seriesCreated},
		},
		"a change follows a repetition": {
			[]string{invite("REQUEST", weekly, at8), invite("REQUEST", weekly, at9), invite("CANCEL", at10), invite("CANCEL", at10)},
			[]string{seriesCreated, "updated Review 01-07T09 cancelled"},
		},
		"a cancellation wins a full tie": {
			[]string{invite("REQUEST", weekly, at8), invite("CANCEL", at8), invite("REQUEST", weekly, at8), invite("CANCEL", at8)},
			[]string{seriesCreated, "updated Review 01-07T09 cancelled"},
		},
		"an excluded date is a change": {
			[]string{invite("REQUEST", weekly), invite("REQUEST", weekly, "EXDATE:20300114T090000Z"), invite("REQUEST", weekly, "EXDATE:20300114T090000Z")},
			[]string{seriesCreated, "updated Review 01-07T09 confirmed"},
		},
	})
}

func TestTheMeetingsOfASeries(t *testing.T) {
	const moved = "SUMMARY:Moved|DTSTART:20300122T120000Z"
	expectMeetings(t, event.Inbox, map[string]meetingCase{
		"each VEVENT has its event": {
			[]string{invite("REQUEST", on21st, moved, "/", weekly, "SEQUENCE:2"), invite("CANCEL", on14th, "SEQUENCE:3", "/", on21st, "SEQUENCE:3")},
			[]string{seriesCreated, "updated Moved 01-22T12 confirmed", "updated Review 01-14T09 cancelled", "updated Moved 01-22T12 cancelled"},
		},
		"an exception from before the series": {
			[]string{invite("REQUEST", weekly, "SEQUENCE:2", at9), invite("REQUEST", on21st, moved, "SEQUENCE:1", at8)},
			[]string{seriesCreated},
		},
		"an exception with a count of its own": {
			[]string{invite("REQUEST", weekly, "SEQUENCE:2", at9), invite("REQUEST", on21st, moved, "SEQUENCE:1", at10)},
			[]string{seriesCreated, "updated Moved 01-22T12 confirmed"},
		},
		"an exception of a cancelled series": {
			[]string{invite("REQUEST", weekly, at8), invite("CANCEL", "SEQUENCE:1", at10), invite("REQUEST", on21st, moved, "SEQUENCE:1", at9)},
			[]string{seriesCreated, "updated Review 01-07T09 cancelled"},
		},
		"an exception in a cancelled range": {
			[]string{
				invite("REQUEST", weekly), invite("CANCEL", from14th, "SEQUENCE:2"), invite("REQUEST", on21st, moved, "SEQUENCE:1"),
				invite("REQUEST", "RECURRENCE-ID:20300107T090000Z", moved, "SEQUENCE:1"),
			},
			[]string{seriesCreated, "updated Review 01-14T09 cancelled", "updated Moved 01-22T12 confirmed"},
		},
		"an added meeting leaves the series as it is": {
			[]string{invite("REQUEST", weekly), invite("ADD", moved, "SEQUENCE:1"), invite("CANCEL", "SEQUENCE:2")},
			[]string{seriesCreated, "updated Moved 01-22T12 confirmed", "updated Review 01-07T09 cancelled"},
		},
		"Exchange's names for one meeting": {
			[]string{
				invite("REQUEST", exchange, weekly),
				invite("CANCEL", exchange14th, "SEQUENCE:1", "SUMMARY:Abgesagt: Review"),
				invite("CANCEL", exchange, "SEQUENCE:1", "RECURRENCE-ID;TZID=W. Europe Standard Time:20300114T000000"),
				invite("REQUEST", exchange, weekly),
			},
			[]string{seriesCreated, "updated Review 01-14T09 cancelled"},
		},
	})
}

func TestACancelMayOnlyRemoveAttendees(t *testing.T) {
	const (
		created   = seriesCreated + " bo desk"
		withoutBo = "updated Review 01-07T09 confirmed desk"
	)
	request := invite("REQUEST", exchange, weekly, bo, desk, at8)
	cancel := func(properties ...string) string {
		return invite("CANCEL", append(properties, exchange, "SEQUENCE:1", at10)...)
	}
	expectMeetings(t, event.Inbox, map[string]meetingCase{
		"the account is removed": {[]string{request, cancel(desk)}, []string{created, "updated Review 01-07T09 cancelled desk"}},
		"another is removed":     {[]string{request, cancel(bo), cancel(bo)}, []string{created, withoutBo}},
		"all is cancelled":       {[]string{request, cancel(bo, cancelled)}, []string{created, "updated Review 01-07T09 cancelled bo"}},
	})
	expectMeetings(t, event.Sent, map[string]meetingCase{
		"the organizer removes one":       {[]string{request, cancel(desk)}, []string{created, "updated Review 01-07T09 confirmed bo"}},
		"Exchange removes one":            {[]string{request, cancel(bo, cancelled)}, []string{created, withoutBo}},
		"Exchange cancels":                {[]string{request, cancel(bo, desk, cancelled)}, []string{created, "updated Review 01-07T09 cancelled bo desk"}},
		"all are listed without a status": {[]string{request, cancel(bo, desk)}, []string{created, "updated Review 01-07T09 cancelled bo desk"}},
		"another program cancels": {
			[]string{invite("REQUEST", weekly, bo, desk), invite("CANCEL", bo, cancelled)},
			[]string{created, "updated Review 01-07T09 cancelled bo"},
		},
		"the update for the rest was written first": {
			[]string{request, cancel(bo), invite("REQUEST", exchange, "SUMMARY:New", weekly, desk, "SEQUENCE:1", at9)},
			[]string{created, withoutBo, "updated New 01-07T09 confirmed desk"},
		},
	})
}

func TestAnAccountInCcOfAnothersRemovalKeepsItsMeeting(t *testing.T) {
	mails := invitationMail([]string{invite("REQUEST", weekly, bo, desk, at8), invite("CANCEL", bo, "SEQUENCE:1", at10)})
	mails[1].fields = strings.Replace(mails[1].fields, "To: desk@example.com", "Delivered-To: desk@example.com\r\nTo: bo@example.org\r\nCc: desk@example.com", 1)
	r := newRig(t)
	got := describeMeetingEvents(r.take(r.folder("Mail", event.Inbox), ingest.Live, mails...))
	if want := []string{seriesCreated + " bo desk", "updated Review 01-07T09 confirmed desk"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestACancelOfManyMeetingsRepeatsALongDescriptionOnlyAFewTimes(t *testing.T) {
	const length = 400_000
	var occurrences []string
	for week := range 50 {
		start := time.Date(2030, 1, 14+7*week, 10, 0, 0, 0, time.UTC)
		occurrences = append(occurrences, "RECURRENCE-ID;TZID=Europe/Berlin:"+start.Format("20060102T150405")+"|SEQUENCE:1")
	}
	mails := invitationMail([]string{
		invite("REQUEST", weekly, "DESCRIPTION:"+strings.Repeat("x", length)),
		invite("CANCEL", strings.Join(occurrences, "|/|")),
	})
	r := newRig(t)
	folder := r.folder("Mail", event.Inbox)
	r.take(folder, ingest.Live, mails[0])
	events, stored := 0, 0
	for _, e := range r.take(folder, ingest.Live, mails[1]) {
		if e.Invitation != nil {
			events++
			stored += len(e.Invitation.Description)
		}
	}
	if events != len(occurrences) || stored != 2*length {
		t.Errorf("%d events have %d bytes of description, want %d and %d", events, stored, len(occurrences), 2*length)
	}
}
