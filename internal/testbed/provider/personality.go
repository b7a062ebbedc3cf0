// Package provider is a scripted IMAP server that stands in for the hosted
// services, which tests cannot reach. It follows their published behavior and
// speaks as much IMAP as a watcher needs; any other command is BAD.
package provider

import (
	"slices"
	"strings"
)

// Personality is how a server behaves. Its fields may be changed before Start.
type Personality struct {
	Greeting     string
	Capabilities []string
	Folders      []Folder
	MessageLimit int  // the most messages in one FETCH or SEARCH (RFC 9738)
	Window       int  // a folder shows only this many of its newest messages
	NeedsID      bool // no folder opens before the client has sent ID
	SilentNoop   bool // NOOP reports no changes
	EagerNotices bool // changes are also reported at the end of each command by UID
	Keywords     Keywords
	Lies
}

// Folder is a folder's name and its LIST attributes, such as `\Sent`.
type Folder struct{ Name, Attributes string }

func (p Personality) has(capability string) bool { return slices.Contains(p.Capabilities, capability) }

func (p Personality) hasLabels() bool { return p.has("X-GM-EXT-1") }

func (p Personality) hasModSeq() bool { return p.has("CONDSTORE") || p.has("XYMHIGHESTMODSEQ") }

// Plain is an ordinary server with IDLE.
func Plain() Personality {
	return Personality{
		Capabilities: strings.Fields("IMAP4rev1 IDLE ID SASL-IR UNSELECT SPECIAL-USE"),
		Folders:      []Folder{{"INBOX", ""}, {"Sent", `\Sent`}, {"Drafts", `\Drafts`}, {"Junk", `\Junk`}, {"Trash", `\Trash`}},
	}
}

// Notifying is a server with NOTIFY and CONDSTORE.
func Notifying() Personality {
	p := Plain()
	p.Capabilities, p.EagerNotices = append(p.Capabilities, "NOTIFY", "CONDSTORE", "LIST-EXTENDED", "LIST-STATUS"), true
	return p
}

// AllMail is the folder that WithView adds.
const AllMail = "All Mail"

// WithView adds a folder that shows the mail of all others, junk and drafts too, as Proton Bridge does.
func (p Personality) WithView() Personality {
	p.Folders = append(slices.Clone(p.Folders), Folder{AllMail, `\All`})
	return p
}

// EmailID is a server on which a message keeps its EMAILID across folders (RFC 8474).
func EmailID() Personality {
	p := Plain()
	p.Capabilities = append(p.Capabilities, "OBJECTID", "CONDSTORE", "ENABLE", "LIST-EXTENDED", "LIST-STATUS")
	return p
}

// The system folders of Gmail, as an account set to German names them.
const (
	GmailAll       = "[Gmail]/Alle Nachrichten"
	GmailSent      = "[Gmail]/Gesendet"
	GmailDrafts    = "[Gmail]/Entwürfe"
	GmailSpam      = "[Gmail]/Spam"
	GmailTrash     = "[Gmail]/Papierkorb"
	GmailImportant = "[Gmail]/Wichtig"
	GmailStarred   = "[Gmail]/Markiert"
)

// Gmail shows labels as folders. A message is in GmailAll as well as in each of
// its labels, unless it is in GmailSpam or GmailTrash, and then it is only there.
func Gmail() Personality {
	return Personality{
		Lies:         Lies{AccountModSeq: true},
		Capabilities: strings.Fields("IMAP4rev1 IDLE ID SASL-IR UNSELECT SPECIAL-USE X-GM-EXT-1 MOVE CONDSTORE ENABLE LIST-EXTENDED LIST-STATUS AUTH=XOAUTH2"),
		Folders: []Folder{
			{"INBOX", ""}, {"[Gmail]", `\Noselect`}, {GmailAll, `\All`}, {GmailSent, `\Sent`}, {GmailDrafts, `\Drafts`},
			{GmailSpam, `\Junk`}, {GmailTrash, `\Trash`}, {GmailImportant, `\Important`}, {GmailStarred, `\Flagged`},
		},
	}
}

// Yahoo limits how many messages a command touches and a folder shows.
// See also DropIdlers and AddFaulty.
func Yahoo() Personality {
	return Personality{
		Capabilities: strings.Fields("IMAP4rev1 IDLE ID SASL-IR UNSELECT SPECIAL-USE XYMHIGHESTMODSEQ OBJECTID ENABLE LIST-EXTENDED LIST-STATUS AUTH=XOAUTH2"),
		Folders:      []Folder{{"INBOX", ""}, {"Sent", `\Sent`}, {"Draft", `\Drafts`}, {"Bulk", `\Junk`}, {"Trash", `\Trash`}},
		MessageLimit: 1000,
		Window:       10000,
	}
}

// Microsoft takes only XOAUTH2. See also EndSessions, Throttle and NotConnected.
func Microsoft() Personality {
	return Personality{
		Greeting:     "The Microsoft Exchange IMAP4 service is ready.",
		Capabilities: strings.Fields("IMAP4rev1 IDLE ID SASL-IR UNSELECT LOGINDISABLED AUTH=XOAUTH2"),
		Folders:      []Folder{{"INBOX", ""}, {"Sent Items", `\Sent`}, {"Drafts", `\Drafts`}, {"Junk Email", `\Junk`}, {"Deleted Items", `\Trash`}},
	}
}

// NetEase has no IDLE, wants ID first, and shows new mail only when a folder is opened again.
func NetEase() Personality {
	return Personality{
		Capabilities: strings.Fields("IMAP4rev1 ID SPECIAL-USE"),
		Folders:      []Folder{{"INBOX", ""}, {"已发送", `\Sent`}, {"草稿箱", `\Drafts`}, {"垃圾邮件", `\Junk`}, {"已删除", `\Trash`}},
		NeedsID:      true,
		SilentNoop:   true,
	}
}
