package event

import "time"

// Invitation is what a message says of a meeting (RFC 5546).
type Invitation struct {
	// ID is 24 hex digits, the same in all of an account's events about the meeting.
	// Only an Event's Invitation has it.
	ID string
	// SeriesID is the ID of the series, in an Event about one of its meetings.
	SeriesID string
	// Method is in upper case: REQUEST, CANCEL, REPLY, COUNTER and so on.
	Method string
	// UID names the meeting, and Sequence rises as its organizer changes it.
	UID      string
	Sequence int
	// Stamp is when the organizer's program wrote the invitation (DTSTAMP), or zero.
	Stamp time.Time
	// Occurrence is the original start of the one meeting of a series that is
	// meant, or zero. Recurrence is the series' RRULE.
	Occurrence time.Time
	Recurrence string
	// OccurrenceDay is the day of Occurrence, as a midnight in UTC, if the invitation may have
	// named only that day. It is set only on an invitation that has just been parsed.
	OccurrenceDay time.Time
	// ThisAndFuture is set if the invitation also applies to the meetings after Occurrence.
	ThisAndFuture bool
	// AddedDates (RDATE) are the starts of a series' meetings beside those that Recurrence
	// gives. ExcludedDates (EXDATE) are the starts of those that do not take place.
	AddedDates    []time.Time
	ExcludedDates []time.Time

	Summary     string
	Description string
	Location    string
	// Status is confirmed, tentative or cancelled.
	Status string

	// Start and End are in UTC, and zero if they are missing or unreadable. With
	// AllDay they are midnights in UTC, and End is the day after the last.
	Start  time.Time
	End    time.Time
	AllDay bool
	// TimeZone is the zone in which a series repeats: its IANA name if that is known, and
	// otherwise the name that the sender gave it. It is empty with AllDay.
	TimeZone string

	Organizer Address
	Attendees []Attendee
	// RemovedAttendees are those whom a CANCEL uninvites, if it does not end the meeting for all.
	RemovedAttendees []Attendee

	// Others are the message's further VEVENTs, such as the changed meetings of a series.
	// They have no Others themselves. An Event's Invitation has none, as each gets its own Event.
	Others []Invitation
}

// Attendee is someone who is invited.
type Attendee struct {
	Address
	// Status is needs-action, accepted, declined, tentative or delegated.
	Status string `json:"status"`
}
