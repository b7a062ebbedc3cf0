package event

import "time"

// Invitation is what a message says of a meeting (RFC 5546).
type Invitation struct {
	// ID is 24 hex digits, the same in all of an account's events about the meeting.
	// Only an Event's Invitation has it.
	ID string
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

	Organizer Address
	Attendees []Attendee
}

// Attendee is someone who is invited.
type Attendee struct {
	Address
	// Status is needs-action, accepted, declined, tentative or delegated.
	Status string `json:"status"`
}
