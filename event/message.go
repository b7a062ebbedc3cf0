package event

import "time"

// Message describes one mail.
type Message struct {
	// ID and ThreadID are 24 hex digits. ID stays the same across folders.
	ID       string
	ThreadID string
	// GmailMessageID and GmailThreadID are hex, and empty on other servers.
	GmailMessageID string
	GmailThreadID  string

	// EmailMessageID, InReplyTo and References keep their angle brackets.
	EmailMessageID string
	InReplyTo      []string
	References     []string

	Subject string
	From    []Address
	To      []Address
	Cc      []Address
	Bcc     []Address
	ReplyTo []Address
	// OriginalFrom is the writer, where a list or group has put its own address in From.
	OriginalFrom Address
	// Recipient is the address that the mail was delivered for, even as a blind copy or through
	// an alias. It is empty for mail that an older release indexed.
	Recipient string

	// Date is the Date header, or Received where that is missing or unreadable.
	Date     time.Time
	Received time.Time
	// Indexed is when imaphook first saw the message.
	Indexed time.Time

	Kind  Kind
	Size  int64
	Files []File
	// Inspected says how closely the message has been searched for Files.
	Inspected Inspection
	// Encrypted is set for S/MIME and PGP mail that cannot be read without a key.
	Encrypted bool

	// Folders are the folders or Gmail labels that hold the message.
	Folders []Folder
	Flags   []string
	// Outgoing is set for mail in Sent, and stays set when it is moved on.
	Outgoing bool
	// Important is set for mail that arrived with Gmail's \Important label or
	// the $Important keyword.
	Important bool

	// Headers, Bodies and Content are read only when a webhook needs them.
	Headers []Header
	Bodies  []Body
	Content *Content
	// Authentication is nil unless a webhook needed it when the message came.
	Authentication *Authentication
	// TextMatches has a digest of each filter_body that the text matched. It answers
	// for the text in later events, since the index keeps none.
	TextMatches []int64

	// Truncated is set when a limit or a server fault kept part of the message
	// from being read.
	Truncated bool
}

// Address is a mailbox in an address header. Either part may be empty.
type Address struct {
	Email string `json:"email"`
	Name  string `json:"name,omitempty"`
}

// Header is one header field, unfolded and decoded. Name is as it was written.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Body is a text part that is not a file. Content is UTF-8, whatever the part
// was written in.
type Body struct {
	// Type is text/plain or text/html.
	Type string `json:"type"`
	// Part is the IMAP section, such as "1.2".
	Part    string `json:"part"`
	Content string `json:"content"`
}
