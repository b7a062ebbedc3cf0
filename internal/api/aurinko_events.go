package api

import (
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
)

type aurinkoCalendar struct {
	ID         string `json:"id"`
	Name       string `json:"name"`
	Primary    bool   `json:"primary"`
	AccessRole string `json:"accessRole"`
}

func onlyCalendar() aurinkoCalendar {
	return aurinkoCalendar{ID: emailedEvents, Name: "Emailed events", Primary: true, AccessRole: "reader"}
}

// aurinkoEvent is a meeting, as its latest invitation describes it.
type aurinkoEvent struct {
	ID               string             `json:"id"`
	CalendarID       string             `json:"calendarId"`
	ICalUID          string             `json:"iCalUid"`
	LastModifiedTime time.Time          `json:"lastModifiedTime,omitzero"`
	Subject          string             `json:"subject"`
	Description      string             `json:"description"`
	Location         string             `json:"location"`
	Start            aurinkoTime        `json:"start,omitzero"`
	End              aurinkoTime        `json:"end,omitzero"`
	Organizer        aurinkoPerson      `json:"organizer,omitzero"`
	MeetingInfo      aurinkoMeetingInfo `json:"meetingInfo"`
	RecurrenceType   string             `json:"recurrenceType"`
	Recurrence       aurinkoRecurrence  `json:"recurrence,omitzero"`
	OccurrenceInfo   aurinkoOccurrence  `json:"occurrenceInfo,omitzero"`
}

type aurinkoTime struct {
	DateOnly string    `json:"dateOnly,omitempty"`
	DateTime time.Time `json:"dateTime,omitzero"`
	TimeZone string    `json:"timezone,omitempty"`
}

// aurinkoPerson is an organizer or, with a Response, an attendee.
type aurinkoPerson struct {
	EmailAddress aurinkoAddress `json:"emailAddress"`
	Response     string         `json:"response,omitempty"`
}

type aurinkoMeetingInfo struct {
	Canceled  bool            `json:"canceled"`
	Attendees []aurinkoPerson `json:"attendees"`
}

type aurinkoRecurrence struct {
	Original string `json:"original"`
	ICal     struct {
		Rules []string    `json:"rules"`
		Start aurinkoTime `json:"recurrenceStart,omitzero"`
	} `json:"ical"`
}

type aurinkoOccurrence struct {
	ID            string      `json:"id"`
	Type          string      `json:"type"`
	OriginalStart aurinkoTime `json:"originalStart"`
	MasterID      string      `json:"masterId"`
}

// onAurinkoCalendar checks that the path names the only calendar.
func onAurinkoCalendar(handle func(c *call, accountID string) error) handler {
	return forAurinkoAccount(func(c *call, accountID string) error {
		if id := c.PathValue("calendar"); id != "primary" && id != emailedEvents {
			return apierr.NotFound("calendar", id)
		}
		return handle(c, accountID)
	})
}

func listAurinkoCalendars(c *call, _ string) error {
	return c.ok(aurinkoPage[aurinkoCalendar]{Length: 1, Records: []aurinkoCalendar{onlyCalendar()}})
}

func readAurinkoCalendar(c *call, _ string) error { return c.ok(onlyCalendar()) }

func readAurinkoEvent(c *call, accountID string) error {
	m, err := c.meeting()
	if err != nil {
		return err
	}
	if accountID != "" && accountID != m.AccountID {
		return apierr.NotFound("event", c.PathValue("event"))
	}
	return c.ok(describeAurinkoEvent(&m.Invitation))
}

func describeAurinkoEvent(v *event.Invitation) aurinkoEvent {
	view := aurinkoEvent{
		ID: v.ID, CalendarID: emailedEvents, ICalUID: v.UID, LastModifiedTime: v.Stamp,
		Subject: v.Summary, Description: v.Description, Location: v.Location,
		Start: describeAurinkoTime(v, v.Start), End: describeAurinkoTime(v, v.End),
		Organizer:      aurinkoPerson{EmailAddress: aurinkoAddress(v.Organizer)},
		MeetingInfo:    aurinkoMeetingInfo{v.Status == "cancelled", each(v.Attendees, describeAurinkoAttendee)},
		RecurrenceType: "single",
	}
	switch series := describeNylasRecurrence(v); {
	case v.SeriesID != "":
		view.RecurrenceType = "occurrence"
		view.OccurrenceInfo = aurinkoOccurrence{v.ID, "modified", describeAurinkoTime(v, v.Occurrence), v.SeriesID}
		if view.MeetingInfo.Canceled {
			view.OccurrenceInfo.Type = "deleted"
		}
	case series != nil:
		view.RecurrenceType = "master"
		view.Recurrence.Original = "ical"
		view.Recurrence.ICal.Rules = series.Rules
		view.Recurrence.ICal.Start = view.Start
	}
	return view
}

func describeAurinkoTime(v *event.Invitation, at time.Time) aurinkoTime {
	switch {
	case at.IsZero():
		return aurinkoTime{}
	case v.AllDay:
		return aurinkoTime{DateOnly: at.Format(time.DateOnly)}
	}
	return aurinkoTime{DateTime: at, TimeZone: v.TimeZone}
}

func describeAurinkoAttendee(a event.Attendee) aurinkoPerson {
	switch a.Status {
	case "accepted", "declined", "tentative":
		return aurinkoPerson{aurinkoAddress(a.Address), a.Status}
	}
	return aurinkoPerson{aurinkoAddress(a.Address), "noResponse"}
}
