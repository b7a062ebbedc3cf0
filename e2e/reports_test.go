package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
)

type standardCall struct {
	Type string
	Data struct {
		Report     event.Report
		Invitation struct {
			ID, Status string
			Start      int64
		}
	}
}

func (o *office) standard(webhook string, n int) (calls []standardCall) {
	o.t.Helper()
	for _, call := range o.app.Wait(webhook, n) {
		var c standardCall
		call.Decode(o.t, &c)
		calls = append(calls, c)
	}
	return calls
}

func rawMail(text string) []byte { return []byte(strings.ReplaceAll(text, "\n", "\r\n")) }

func meetingMail(method string, sequence, hour int) []byte {
	return rawMail(fmt.Sprintf(`From: ada@example.org
Subject: Review
Message-ID: <%[1]s%[2]d@example.org>
Content-Type: text/calendar; method=%[1]s

BEGIN:VCALENDAR
METHOD:%[1]s
BEGIN:VEVENT
UID:review@example.org
SEQUENCE:%[2]d
SUMMARY:Review
DTSTART;TZID=W. Europe Standard Time:20260706T%[3]d0000
END:VEVENT
END:VCALENDAR
`, method, sequence, hour))
}

func TestAMeetingIsCreatedChangedAndCancelled(t *testing.T) {
	onBothEngines(t, func(t *testing.T, o *office) {
		const events = "events: [event.created, event.updated]"
		o.hook("standard", "format: standard", events, "ordered: true")
		o.hook("nylas", "format: nylas", events, "ordered: true")
		o.start(withAPI)
		for _, raw := range [][]byte{
			meetingMail("REQUEST", 0, 10), meetingMail("REQUEST", 2, 11), meetingMail("REQUEST", 1, 15), meetingMail("REPLY", 2, 11), meetingMail("CANCEL", 3, 11),
		} {
			o.box.Add("INBOX", raw)
		}
		calls := o.standard("standard", 3)
		id := calls[0].Data.Invitation.ID
		for i, want := range []string{"event.created {%s confirmed 1783324800}", "event.updated {%s confirmed 1783328400}", "event.updated {%s cancelled 1783328400}"} {
			if got := fmt.Sprint(calls[i].Type, " ", calls[i].Data.Invitation); got != fmt.Sprintf(want, id) {
				t.Errorf("got %s, want %s", got, want)
			}
		}
		if delta := string(o.app.Wait("nylas", 3)[0].Body); !strings.Contains(delta, id) || !strings.Contains(delta, `"event.created"`) {
			t.Errorf("nylas got %s", delta)
		}
		var meeting struct {
			Title, Status string
			When          struct{ Time int64 }
		}
		succeed(t, json.Unmarshal([]byte((&fleet{t: t}).ask(o.Daemon, http.MethodGet, "/events/"+id, "")), &meeting))
		if got := fmt.Sprint(meeting); got != "{Review cancelled {1783328400}}" {
			t.Errorf("/events has %s", got)
		}
	})
}

const seriesMail = `From: ada@example.org
Subject: Review
Message-ID: <series@example.org>
Content-Type: text/calendar; method=REQUEST

BEGIN:VCALENDAR
METHOD:REQUEST
BEGIN:VEVENT
UID:review@example.org
DTSTART;TZID=W. Europe Standard Time:20260706T100000
RRULE:FREQ=WEEKLY
EXDATE;TZID=W. Europe Standard Time:20260713T100000
END:VEVENT
BEGIN:VEVENT
UID:review@example.org
RECURRENCE-ID:20260720T080000Z
DTSTART:20260721T080000Z
END:VEVENT
END:VCALENDAR
`

func TestASeriesHasItsExceptions(t *testing.T) {
	onBothEngines(t, func(t *testing.T, o *office) {
		o.hook("standard", "format: standard", "events: [event.created, event.updated]", "ordered: true", "include_content: true")
		o.start(withAPI)
		o.box.Add("INBOX", rawMail(seriesMail))
		o.box.Add("INBOX", meetingMail("CANCEL", 1, 10))
		calls := o.standard("standard", 3)
		series, exception := calls[0].Data.Invitation.ID, calls[1].Data.Invitation.ID
		bodies := o.app.Wait("standard", 3)
		readEvent := func(id string) string { return (&fleet{t: t}).ask(o.Daemon, http.MethodGet, "/events/"+id, "") }
		for text, pieces := range map[string][]string{
			string(bodies[0].Body): {`"excluded_dates":[1783929600]`, `"time_zone":"Europe/Berlin"`, `"others":[{`},
			string(bodies[1].Body): {`"series_id":"` + series + `"`, `"original_start":1784534400`},
			readEvent(series):      {`"rrule":["RRULE:FREQ=WEEKLY","EXDATE:20260713T080000Z"]`, `"timezone":"Europe/Berlin"`},
			readEvent(exception):   {`"master_event_id":"` + series + `"`, `"status":"cancelled"`},
		} {
			for _, piece := range pieces {
				if !strings.Contains(text, piece) {
					t.Errorf("%s is not in %s", piece, text)
				}
			}
		}
	})
}

func TestBouncesInProseAndComplaintsNameEachRecipient(t *testing.T) {
	o := newOffice(t, "imaphook.db")
	o.hook("app", "format: standard", "events: [message.bounced, message.complained]", "ordered: true")
	o.start()
	o.box.Add("INBOX", testbed.DeliveryReport(testbed.Mail{}, "late@example.net", "4.4.1"))
	o.box.Add("INBOX", testbed.Mail{
		From: "MAILER-DAEMON@example.org", Subject: "failure notice",
		Text: "Your mail could not be delivered.\n\n<gone@example.net>:\nNo such user.\n\n<full@example.net>:\nThe mailbox is full.\n",
	}.Bytes())
	o.box.Add("INBOX", testbed.Mail{Subject: "Abuse report", Files: []testbed.File{
		{Type: "message/feedback-report", Content: rawMail("Feedback-Type: abuse\nOriginal-Rcpt-To: cross@example.net\n")},
	}}.Bytes())
	var got []string
	for _, c := range o.standard("app", 3) {
		got = append(got, fmt.Sprintln(c.Type, c.Data.Report.Recipient, c.Data.Report.Status, c.Data.Report.Permanent))
	}
	want := "message.bounced gone@example.net 5.1.1 true\nmessage.bounced full@example.net 5.2.2 false\nmessage.complained cross@example.net  false\n"
	if strings.Join(got, "") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
