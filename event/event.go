// Package event is the vocabulary that the stages of imaphook share: what
// happened in a mailbox, and to which message. It does no I/O. All its text is
// decoded and valid UTF-8.
//
// Other programs use [Event], its [Type], and the types that it holds, such as [Message],
// [Folder] and [Report]. They give passwords and keys to the other packages as a [Secret].
//
// [Parts], [Fold], [SplitFileName], [NamePart] and [RevisionKey] are exported so that
// imaphook's own packages read and compare mail in the same way. Other programs
// should rarely need them.
package event

import "time"

// Type names a kind of event.
type Type string

// The events of a mailbox.
const (
	MessageCreated    Type = "message.created"
	FolderAdded       Type = "message.folder_added"
	FolderRemoved     Type = "message.folder_removed"
	MessageUpdated    Type = "message.updated"
	MessageDeleted    Type = "message.deleted"
	ThreadReplied     Type = "thread.replied"
	MessageBounced    Type = "message.bounced"
	MessageDelivered  Type = "message.delivered"
	MessageRead       Type = "message.read"
	MessageComplained Type = "message.complained"
	MeetingCreated    Type = "event.created"
	MeetingUpdated    Type = "event.updated"
	ContactCreated    Type = "contact.created"
	ContactUpdated    Type = "contact.updated"
	JobSuccessful     Type = "job.successful"
	JobFailed         Type = "job.failed"
	FolderCreated     Type = "folder.created"
	FolderDeleted     Type = "folder.deleted"
	FolderReset       Type = "folder.reset"
	AccountConnected  Type = "account.connected"
	AccountRunning    Type = "account.running"
	AccountInvalid    Type = "account.invalid"
	AccountSyncError  Type = "account.sync_error"
	AccountStopped    Type = "account.stopped"
)

// WebhookFailure is a failure notification. It goes to one webhook's
// failure_notif_url and cannot be subscribed to.
const WebhookFailure Type = "webhook.failure"

// Types lists every event that a webhook can subscribe to.
func Types() []Type {
	return []Type{
		MessageCreated, FolderAdded, FolderRemoved, MessageUpdated, MessageDeleted,
		ThreadReplied, MessageBounced, MessageDelivered, MessageRead, MessageComplained, MeetingCreated, MeetingUpdated,
		ContactCreated, ContactUpdated, JobSuccessful, JobFailed,
		FolderCreated, FolderDeleted, FolderReset,
		AccountConnected, AccountRunning, AccountInvalid, AccountSyncError, AccountStopped,
	}
}

// Event is one thing that happened to an account.
type Event struct {
	// ID is 32 hex digits and never changes. Sequence rises with every event.
	// Both are given when the event is stored, as is Time if it is zero.
	ID       string
	Sequence int64
	Time     time.Time

	Type      Type
	AccountID string

	// Message is the message as it was just after the event. For a report or a
	// receipt it is the report itself. It is nil for folder and account events.
	Message *Message
	// Folder is the folder that was entered, left, created, deleted or reset.
	Folder *Folder
	// Report is set for MessageBounced, MessageDelivered, MessageRead and MessageComplained.
	Report *Report
	// Invitation is set for MeetingCreated and MeetingUpdated.
	Invitation *Invitation
	// Contact is set for ContactCreated and ContactUpdated, whose Message is the mail that caused them.
	Contact *Contact
	// ActionID names the action that a JobSuccessful or a JobFailed reports on.
	ActionID string
	// RepliedTo is the ID of the message that a ThreadReplied answers.
	RepliedTo string
	// Error is the cause of AccountInvalid, AccountSyncError, JobFailed and WebhookFailure.
	Error string

	// Arrival marks a FolderAdded that is part of the message's first
	// appearance, rather than a later copy or move.
	Arrival bool
	// History marks mail announced because of start_from, or sent afterwards. It is delivered
	// behind new mail.
	History bool
}

// Report is what a delivery report, read receipt or complaint says of one recipient.
type Report struct {
	// OriginalEmailMessageID is the Message-ID of the message reported on, with
	// its angle brackets. OriginalID is that message's ID, if it is known.
	OriginalEmailMessageID string `json:"original_email_message_id,omitempty"`
	OriginalID             string `json:"original_message_id,omitempty"`
	Recipient              string `json:"recipient"`
	// Action is failed, delayed, delivered, relayed or expanded (RFC 3464), a
	// receipt's disposition, such as displayed (RFC 8098), or complained.
	Action string `json:"action"`
	// Status is the enhanced status code, such as 5.1.1. Receipts have none.
	Status     string `json:"status,omitempty"`
	Diagnostic string `json:"diagnostic,omitempty"`
	// Permanent says to stop writing to the recipient: the address takes no mail.
	// A full mailbox, a time-out or a refusal of this one message is not permanent.
	Permanent bool `json:"permanent"`
}
