package api

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// emailedEvents is the id of an account's only calendar, which holds its emailed invitations.
const emailedEvents = "emailed-events"

// nylasEvent is a meeting. Its calendar is the one that Nylas keeps for emailed events.
type nylasEvent struct {
	ID            string             `json:"id"`
	Object        string             `json:"object"`
	AccountID     string             `json:"account_id"`
	CalendarID    string             `json:"calendar_id"`
	MessageID     string             `json:"message_id"`
	ICalUID       string             `json:"ical_uid"`
	Title         string             `json:"title"`
	Description   string             `json:"description"`
	Location      string             `json:"location"`
	Owner         string             `json:"owner"`
	OwnerEmail    string             `json:"organizer_email"`
	OwnerName     string             `json:"organizer_name"`
	Participants  []nylasParticipant `json:"participants"`
	When          nylasWhen          `json:"when"`
	Status        string             `json:"status"`
	Busy          bool               `json:"busy"`
	ReadOnly      bool               `json:"read_only"`
	Recurrence    *nylasRecurrence   `json:"recurrence,omitempty"`
	OriginalStart int64              `json:"original_start_time,omitempty"`
	MasterEventID string             `json:"master_event_id,omitempty"`
}

type nylasParticipant struct {
	nylasAddress
	Status string `json:"status"`
}

type nylasRecurrence struct {
	// Rules are lines of iCalendar: the RRULE, and then any RDATE and EXDATE.
	Rules    []string `json:"rrule"`
	TimeZone string   `json:"timezone,omitempty"`
}

// describeNylasRecurrence returns nil for a meeting that does not repeat.
func describeNylasRecurrence(v *event.Invitation) *nylasRecurrence {
	var rules []string
	if v.Recurrence != "" {
		rules = append(rules, "RRULE:"+v.Recurrence)
	}
	if len(v.AddedDates) > 0 {
		rules = append(rules, dateListLine("RDATE", v.AddedDates, v.AllDay))
	}
	if len(rules) == 0 {
		return nil
	}
	if len(v.ExcludedDates) > 0 {
		rules = append(rules, dateListLine("EXDATE", v.ExcludedDates, v.AllDay))
	}
	return &nylasRecurrence{Rules: rules, TimeZone: v.TimeZone}
}

func dateListLine(name string, dates []time.Time, allDay bool) string {
	layout := "20060102T150405Z"
	if allDay {
		name += ";VALUE=DATE"
		layout = "20060102"
	}
	return name + ":" + strings.Join(each(dates, func(date time.Time) string { return date.Format(layout) }), ",")
}

// nylasWhen is a time, a timespan, a date or a datespan.
type nylasWhen struct {
	Object    string `json:"object"`
	Time      int64  `json:"time,omitempty"`
	StartTime int64  `json:"start_time,omitempty"`
	EndTime   int64  `json:"end_time,omitempty"`
	Date      string `json:"date,omitempty"`
	StartDate string `json:"start_date,omitempty"`
	EndDate   string `json:"end_date,omitempty"`
}

func describeNylasWhen(v *event.Invitation) nylasWhen {
	switch lastDay := v.End.AddDate(0, 0, -1); {
	case v.Start.IsZero():
		return nylasWhen{Object: "time"}
	case v.AllDay && lastDay.After(v.Start):
		return nylasWhen{Object: "datespan", StartDate: v.Start.Format(time.DateOnly), EndDate: lastDay.Format(time.DateOnly)}
	case v.AllDay:
		return nylasWhen{Object: "date", Date: v.Start.Format(time.DateOnly)}
	case v.End.After(v.Start):
		return nylasWhen{Object: "timespan", StartTime: v.Start.Unix(), EndTime: v.End.Unix()}
	}
	return nylasWhen{Object: "time", Time: v.Start.Unix()}
}

func describeNylasParticipant(a event.Attendee) nylasParticipant {
	status := map[string]string{"accepted": "yes", "declined": "no", "tentative": "maybe"}[a.Status]
	return nylasParticipant{nylasAddress(a.Address), cmp.Or(status, "noreply")}
}

// isDroppedFromSeries reports whether a meeting's series has since been cancelled, or has excluded it.
func isDroppedFromSeries(c *call, meeting *event.Invitation) (bool, error) {
	if meeting.SeriesID == "" {
		return false, nil
	}
	series, err := c.Query.Meeting(c.ctx, meeting.SeriesID)
	if isNotFound(err) {
		return false, nil
	}
	if err != nil || meeting.Stamp.After(series.Stamp) {
		return false, err
	}
	return series.Status == "cancelled" || slices.ContainsFunc(series.ExcludedDates, meeting.Occurrence.Equal), nil
}

// meeting returns the meeting in the path, as cancelled if its series has dropped it.
func (c *call) meeting() (db.Meeting, error) {
	m, err := c.Query.Meeting(c.ctx, c.PathValue("event"))
	if err != nil {
		return m, err
	}
	dropped, err := isDroppedFromSeries(c, &m.Invitation)
	if dropped {
		m.Status = "cancelled"
	}
	return m, err
}

func readNylasEvent(c *call) error {
	m, err := c.meeting()
	if err != nil {
		return err
	}
	view := nylasEvent{
		ID: m.ID, Object: "event", AccountID: m.AccountID, CalendarID: emailedEvents, MessageID: m.MessageID, ICalUID: m.UID,
		Title: m.Summary, Description: m.Description, Location: m.Location,
		Owner: fmt.Sprintf("%s <%s>", m.Organizer.Name, m.Organizer.Email), OwnerEmail: m.Organizer.Email, OwnerName: m.Organizer.Name,
		Participants: each(m.Attendees, describeNylasParticipant), When: describeNylasWhen(&m.Invitation),
		Status: m.Status, Busy: m.Status != "cancelled", ReadOnly: true,
		Recurrence: describeNylasRecurrence(&m.Invitation), MasterEventID: m.SeriesID,
	}
	if !m.Occurrence.IsZero() {
		view.OriginalStart = m.Occurrence.Unix()
	}
	return c.ok(view)
}
