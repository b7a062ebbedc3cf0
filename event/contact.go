package event

import "time"

// Contact is someone with whom an account has exchanged mail.
type Contact struct {
	// ID is 24 hex digits, and never changes for the account and the address.
	ID string
	// Address has the name that the contact was last known by, if any.
	Address
	// FirstMail and LastMail are when the earliest and the latest of that mail was received.
	FirstMail, LastMail time.Time
}
