package api

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/internal/testbed"
)

func mailFrom(sender string) []byte {
	return testbed.Mail{Subject: "From " + sender, From: sender}.Bytes()
}

func TestContactsAreAnnouncedAndReadInEachFormat(t *testing.T) {
	r := newRig(t).start(private)
	hook := func(id, more string) {
		r.do("POST /api/v1/webhooks", `{"id": "`+id+`", "callback_url": "$URL/`+id+`", `+more+`}`).is(http.StatusCreated)
	}
	hook("standard", `"format": "standard", "events": ["contact.created", "contact.updated"], "ordered": true, "include_body": true,
		"include_files": "inline", "filter_from": "@example.net", "filter_body": "From"`)
	hook("nylas", `"format": "nylas", "events": ["contact.created"], "filter_from": "@example.net"`)
	r.do("POST /v1/subscriptions", `{"resource": "/contacts", "notificationUrl": "$URL/aurinko", "filter_from": "@example.net"}`).
		is(http.StatusOK).has("resource", "/contacts")
	r.arrive(invoice().Bytes())
	first := r.arrive(mailFrom("Bo Reed <Bo@example.net>"))

	created := r.callback("standard", 0).has("type", "contact.created", "data.contact.email", "Bo@example.net", "data.contact.name", "Bo Reed",
		"data.message.message_id", first.text("message_id"))
	if strings.Contains(created.text("data.message.bodies"), "From") {
		t.Error("the event carries the message's text")
	}
	id := created.text("data.contact.id")
	r.callback("nylas", 0).has("deltas.0.type", "contact.created", "deltas.0.object_data.id", id)
	r.callback("aurinko", 0).has("resource", "/contacts", "payloads", `[{"changeType":"created","id":"`+id+`"}]`)
	r.arrive(mailFrom(`"Stone, Bo" <bo@example.net>`))
	r.callback("standard", 1).has("type", "contact.updated", "data.contact.id", id, "data.contact.name", "Stone, Bo")
	r.callback("aurinko", 1).has("resource", "/contacts", "payloads", `[{"changeType":"updated","id":"`+id+`"}]`)

	received, err := strconv.ParseInt(first.text("date_received"), 10, 64)
	r.ok(err)
	r.get("/api/v1/contacts/"+id).has("account_id", "desk", "email", "Bo@example.net", "name", "Stone, Bo", "received_count", "2", "sent_count", "0",
		"first_mail", time.Unix(received, 0).UTC().Format(time.RFC3339))
	r.get("/contacts/"+id).has("object", "contact", "given_name", "Bo", "surname", "Stone", "emails.0.email", "Bo@example.net", "phone_numbers", "[]")
	r.get("/v1/contacts/"+id, aurinkoAccount, "desk").has("name.displayName", "Stone, Bo", "emailAddresses.0.address", "Bo@example.net")
	contact := r.get(desk+"/contacts/BO@example.net").has("emails", `["Bo@example.net"]`, "count", "2", "last_sent", "null")
	r.get(contact.text("resource_url")+"/messages?limit=1").has("#", "1", "0.subject", `From "Stone, Bo" <bo@example.net>`)
}

func TestContactsAreListed(t *testing.T) {
	r := newRig(t)
	r.box.Add("INBOX", mailFrom("Ann Lee <ann@example.org>"), testbed.Received(time.Unix(1_600_000_000, 0)))
	r.box.Add("Sent", testbed.Mail{From: "desk@example.com", To: "bob@example.org, cy@example.org"}.Bytes())
	r.start(private)
	first := r.arrive(testbed.Mail{From: "cy@example.org", MessageID: "<1@example.org>"}.Bytes())
	r.arrive(testbed.Mail{From: "cy@example.org", InReplyTo: "<1@example.org>"}.Bytes())
	testbed.Until(t, "the older mail is indexed", func() bool { return r.get("/contacts?view=count").text("count") == "3" })

	page := r.get("/api/v1/contacts?limit=2").has("items.*.email", `["ann@example.org","bob@example.org"]`)
	r.get("/api/v1/contacts?limit=2&cursor="+page.text("next_cursor")).has("items.*.email", `["cy@example.org"]`, "next_cursor", "null")
	for _, query := range []string{"email=ANN@example.org", "prefix=A", "search=lee&account=desk"} {
		r.get("/api/v1/contacts?"+query).has("items.*.name", `["Ann Lee"]`)
	}
	r.get("/api/v1/contacts?email=ann").has("items", "[]")
	r.get("/contacts?view=ids&offset=1&limit=1&source=inbox").has("", `["`+page.text("items.1.id")+`"]`)
	r.do("GET /contacts?phone_number=1", "").is(http.StatusBadRequest)
	r.get("/v1/contacts").has("length", "3", "records.0.name.familyName", "Lee", "nextPageToken", "null")

	r.get(desk+"/contacts?sort_by=count&limit=1").has("query.limit", "1", "matches.*.email", `["cy@example.org"]`,
		"matches.0.received_count", "2", "matches.0.sent_count", "1")
	r.get(desk+"/contacts?active_before=1600000001").has("query.active_before", "1600000001", "matches.*.last_received", "[1600000000]")
	r.get(desk+"/contacts?active_after=1600000001&sort_order=desc").has("matches.*.email", `["cy@example.org","bob@example.org"]`)
	threads := r.get(desk+"/contacts/cy@example.org/threads").has("#", "2")
	r.get(threads.text("0")).has("thread_id", first.text("thread_id"), "messages.#", "2")
	r.get(desk+"/contacts/cy@example.org/threads?offset=1").has("", `["`+threads.text("1")+`"]`)
}

func TestAurinkoCalendarHasTheEmailedInvitations(t *testing.T) {
	r := newRig(t).start(private)
	other := r.do("POST /api/v1/accounts", r.accountJSON("sales", r.server.NewMailbox(t))).is(http.StatusCreated).text("number")
	calendar := "/calendars/" + r.get("/v1/calendars").text("records.0.id") + "/events"
	r.do("POST /v1/subscriptions", `{"resource": "`+calendar+`", "notificationUrl": "$URL/by-id"}`).is(http.StatusOK).has("resource", calendar)
	r.do("POST /api/v1/webhooks", `{"id": "primary", "format": "aurinko", "resource": "/calendars/primary/events", "callback_url": "$URL/primary",
		"batch": {"max_size": 2, "timeout": "60s"}}`).is(http.StatusCreated)
	r.do("POST /v1/subscriptions", newSubscription).is(http.StatusOK)
	invite := func(method, lines string) {
		text := "BEGIN:VCALENDAR\nMETHOD:" + method + "\nBEGIN:VEVENT\nUID:1@example.org\n" + lines + "\nEND:VEVENT\nEND:VCALENDAR\n"
		file := testbed.File{Name: "invite.ics", Type: "text/calendar; method=" + method, Content: []byte(strings.ReplaceAll(text, "\n", "\r\n"))}
		r.arrive(testbed.Mail{Files: []testbed.File{file}}.Bytes())
	}
	invite("REQUEST", "SUMMARY:Review\nDTSTART:20260706T100000Z\nDTEND:20260706T110000Z\nRRULE:FREQ=WEEKLY\n"+
		"ORGANIZER;CN=Ann:mailto:ann@example.org\nATTENDEE:mailto:desk@example.com")
	series := r.callback("by-id", 0).has("resource", calendar, "payloads.0.changeType", "created").text("payloads.0.id")
	path := "/v1/calendars/primary/events/"
	r.get(path+series).has("subject", "Review", "start.dateTime", "2026-07-06T10:00:00Z", "organizer.emailAddress.name", "Ann",
		"recurrenceType", "master", "recurrence.ical.rules", `["RRULE:FREQ=WEEKLY"]`,
		"meetingInfo.canceled", "false", "meetingInfo.attendees.0.response", "noResponse")
	r.do("GET "+path+series, "", aurinkoAccount, other).is(http.StatusNotFound)

	invite("CANCEL", "SEQUENCE:1\nRECURRENCE-ID:20260713T100000Z")
	batch := r.callback("primary", 0).has("resource", "/calendars/primary/events", "payloads.*.changeType", `["created","updated"]`)
	r.get(path+batch.text("payloads.1.id")).has("meetingInfo.canceled", "true", "occurrenceInfo.type", "deleted", "occurrenceInfo.masterId", series)
	// A subscription to mail hears of the two messages, and of neither the meetings nor the contact.
	for i := range 2 {
		r.get("/v1/email/messages/" + r.callback("aurinko", i).has("resource", "/email/messages").text("payloads.0.id"))
	}

	r.do("POST /api/v1/webhooks/primary/test", "").is(http.StatusOK)
	r.callback("primary", 1).has("resource", "/calendars/primary/events", "payloads.0.changeType", "created")
}
