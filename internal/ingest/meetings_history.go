package ingest

import (
	"reflect"
	"slices"

	"github.com/imaphook/imaphook/event"
)

const statusCancelled = "cancelled"

// meetingHistory is what earlier invitations said of a meeting. Each field may be nil.
type meetingHistory struct {
	// known is the latest invitation for this very meeting.
	known *event.Invitation
	// series is the latest invitation for the whole series that the meeting is part of.
	series *event.Invitation
	// lastRange is the latest one for a meeting of that series and all that follow it.
	lastRange *event.Invitation
}

// hasNewer reports whether the known invitation replaces told. The higher SEQUENCE holds,
// and of two with the same one, the later DTSTAMP (RFC 5546, section 2.1.5).
func (h meetingHistory) hasNewer(told *event.Invitation) bool {
	known := h.known
	switch {
	case known == nil:
		return false
	case told.Sequence != known.Sequence:
		return told.Sequence < known.Sequence
	case told.Stamp.IsZero():
		return false
	case told.Stamp.Equal(known.Stamp):
		return known.Status == statusCancelled && told.Method != "CANCEL"
	}
	return told.Stamp.Before(known.Stamp) && !accompaniesRemoval(told, known)
}

// accompaniesRemoval reports whether told is the update for the attendees who remain after
// removal. An organizer sends the two at once, in either order.
func accompaniesRemoval(told, removal *event.Invitation) bool {
	removesOthers := removal.Status != statusCancelled && len(removal.RemovedAttendees) > 0
	return removesOthers && told.Method == "REQUEST" && len(without(told.Attendees, removal.RemovedAttendees)) == len(told.Attendees)
}

// seriesHasNewer reports whether an invitation for many meetings replaces told, which is for one of them.
func (h meetingHistory) seriesHasNewer(told *event.Invitation) bool {
	return h.series != nil && overrides(h.series, told) || h.inRange(told) && overrides(h.lastRange, told)
}

func (h meetingHistory) inRange(told *event.Invitation) bool {
	return h.lastRange != nil && h.lastRange.Occurrence.Before(told.Occurrence)
}

func overrides(series, told *event.Invitation) bool {
	writtenLater := told.Stamp.After(series.Stamp)
	dropped := series.Status == statusCancelled || slices.ContainsFunc(series.ExcludedDates, told.Occurrence.Equal)
	if dropped && told.Status != statusCancelled {
		return told.Sequence < series.Sequence || told.Sequence == series.Sequence && !writtenLater
	}
	// An exception may count its SEQUENCE apart from its series, so a later DTSTAMP is enough.
	return told.Sequence < series.Sequence && !writtenLater
}

// describe returns the meeting as it stood before told, or nil if nothing is known of it.
func (h meetingHistory) describe(told *event.Invitation) *event.Invitation {
	switch {
	case h.known != nil:
		return h.known
	case h.inRange(told):
		return occurrenceOf(*h.lastRange, told)
	case h.series != nil:
		return occurrenceOf(*h.series, told)
	}
	return nil
}

// occurrenceOf returns what a series, or a range of it, implies for the one meeting that told names.
func occurrenceOf(series event.Invitation, told *event.Invitation) *event.Invitation {
	meeting := series
	meeting.Start = told.Occurrence
	if series.ThisAndFuture && !series.Start.IsZero() {
		meeting.Start = told.Occurrence.Add(series.Start.Sub(series.Occurrence))
	}
	meeting.End = meeting.Start.Add(series.End.Sub(series.Start))
	meeting.Recurrence = ""
	meeting.AddedDates = nil
	meeting.ExcludedDates = nil
	return &meeting
}

// eventFor returns the event for an invitation that is not outdated, or "" if it changes nothing.
func (h meetingHistory) eventFor(told *event.Invitation) event.Type {
	switch {
	case h.known == nil && h.series == nil && told.Method != "CANCEL" && told.Status != statusCancelled:
		return event.MeetingCreated
	case h.known != nil && saysTheSame(*told, h.known):
		return ""
	}
	return event.MeetingUpdated
}

func saysTheSame(told event.Invitation, known *event.Invitation) bool {
	told.Stamp = known.Stamp
	told.UID = known.UID
	// A meeting that an earlier release stored lacks these two.
	told.SeriesID = known.SeriesID
	if known.TimeZone == "" {
		told.TimeZone = ""
	}
	return reflect.DeepEqual(&told, known)
}
