package format

import (
	"time"

	"github.com/imaphook/imaphook/event"
)

// InvitationData is an invitation in a callback. Its times are Unix seconds.
type InvitationData struct {
	ID            string           `json:"id,omitempty"`
	Method        string           `json:"method"`
	UID           string           `json:"uid"`
	Sequence      int              `json:"sequence"`
	Status        string           `json:"status"`
	Summary       string           `json:"summary"`
	Description   string           `json:"description,omitempty"`
	Location      string           `json:"location,omitempty"`
	Start         *int64           `json:"start"`
	End           *int64           `json:"end"`
	AllDay        bool             `json:"all_day"`
	Recurrence    string           `json:"recurrence,omitempty"`
	OriginalStart *int64           `json:"original_start,omitempty"`
	Organizer     event.Address    `json:"organizer"`
	Attendees     []event.Attendee `json:"attendees"`

	SeriesID         string            `json:"series_id,omitempty"`
	Stamp            *int64            `json:"stamp,omitempty"`
	TimeZone         string            `json:"time_zone,omitempty"`
	AddedDates       []int64           `json:"added_dates,omitempty"`
	ExcludedDates    []int64           `json:"excluded_dates,omitempty"`
	ThisAndFuture    bool              `json:"this_and_future,omitempty"`
	RemovedAttendees []event.Attendee  `json:"removed_attendees,omitempty"`
	Others           []*InvitationData `json:"others,omitempty"`
}

// DescribeInvitation converts an invitation for a callback. It returns nil if v is nil.
func DescribeInvitation(v *event.Invitation) *InvitationData {
	if v == nil {
		return nil
	}
	data := &InvitationData{
		ID: v.ID, Method: v.Method, UID: v.UID, Sequence: v.Sequence, Status: v.Status,
		Summary: v.Summary, Description: v.Description, Location: v.Location,
		Start: unixOrNull(v.Start), End: unixOrNull(v.End), AllDay: v.AllDay,
		Recurrence: v.Recurrence, OriginalStart: unixOrNull(v.Occurrence),
		Organizer: v.Organizer, Attendees: orEmpty(v.Attendees),
		SeriesID: v.SeriesID, Stamp: unixOrNull(v.Stamp), TimeZone: v.TimeZone,
		AddedDates: unixTimes(v.AddedDates), ExcludedDates: unixTimes(v.ExcludedDates),
		ThisAndFuture: v.ThisAndFuture, RemovedAttendees: v.RemovedAttendees,
	}
	for i := range v.Others {
		data.Others = append(data.Others, DescribeInvitation(&v.Others[i]))
	}
	return data
}

func unixTimes(times []time.Time) (seconds []int64) {
	for _, t := range times {
		seconds = append(seconds, t.Unix())
	}
	return seconds
}

func unixOrNull(t time.Time) *int64 {
	if t.IsZero() {
		return nil
	}
	return new(t.Unix())
}
