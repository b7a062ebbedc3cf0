package event

import "time"

// Kind says what sort of mail a message is. It is empty where that is not
// known, as for mail that an older release indexed.
type Kind string

// The kinds of mail.
const (
	// KindNormal is mail from a person, and any mail in doubt.
	KindNormal Kind = "normal"
	// KindAutoReply is an automatic answer, such as an out-of-office note.
	KindAutoReply Kind = "auto_reply"
	// KindBounce says that mail was not delivered, or is delayed.
	KindBounce Kind = "bounce"
	// KindComplaint is a provider's feedback report, as of mail marked as spam.
	KindComplaint Kind = "complaint"
	// KindReceipt says that mail was delivered or read.
	KindReceipt Kind = "receipt"
	// KindInvitation invites to a meeting, or changes, cancels or answers that.
	KindInvitation Kind = "invitation"
	// KindBulk is mail from a list, and mail that says that a program wrote it.
	KindBulk Kind = "bulk"
)

// Kinds lists every kind.
func Kinds() []Kind {
	return []Kind{KindNormal, KindAutoReply, KindBounce, KindComplaint, KindReceipt, KindInvitation, KindBulk}
}

// Content is what a message says.
type Content struct {
	// Text is made from the HTML if there is no plain text. Its lines end in LF.
	Text string
	// HTML is as it was sent, or empty.
	HTML string
	// Reply is Text without quoted history and without Signature.
	Reply     string
	Signature string

	// Invitation is nil unless the message is of KindInvitation.
	Invitation *Invitation
	// Forwarded is the first forwarded message, in the text or attached, or nil.
	Forwarded *Forwarded
}

// Forwarded is a message that another passes on. Anyone can write all of it.
type Forwarded struct {
	From    Address
	Subject string
	// Date is zero if it is missing or unreadable.
	Date time.Time
	Text string
}

// Authentication says whether a message is from the domain in its From field.
type Authentication struct {
	// Authenticated is set if DMARC passed, or a DKIM signature of that domain did.
	Authenticated bool `json:"authenticated"`
	// SPF, DKIM and DMARC are results of RFC 8601, such as pass, fail and
	// temperror. What was not checked is none.
	SPF   string `json:"spf"`
	DKIM  string `json:"dkim"`
	DMARC string `json:"dmarc"`
}
