package api

import (
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/query"
)

type nylasMessage struct {
	ID        string         `json:"id"`
	Object    string         `json:"object"`
	AccountID string         `json:"account_id"`
	ThreadID  string         `json:"thread_id"`
	Subject   string         `json:"subject"`
	From      []nylasAddress `json:"from"`
	To        []nylasAddress `json:"to"`
	Cc        []nylasAddress `json:"cc"`
	Bcc       []nylasAddress `json:"bcc"`
	ReplyTo   []nylasAddress `json:"reply_to"`
	Date      int64          `json:"date"`
	Unread    bool           `json:"unread"`
	Starred   bool           `json:"starred"`
	Snippet   string         `json:"snippet"`
	Body      string         `json:"body"`
	Files     []nylasFile    `json:"files"`
	Events    [0]struct{}    `json:"events"`
	Folder    *nylasFolder   `json:"folder,omitempty"`
	Labels    []nylasFolder  `json:"labels,omitzero"`
	Headers   *nylasHeaders  `json:"headers,omitempty"`
}

type nylasAddress struct {
	Email string `json:"email"`
	Name  string `json:"name"`
}

type nylasHeaders struct {
	MessageID  string   `json:"Message-Id"`
	InReplyTo  *string  `json:"In-Reply-To"`
	References []string `json:"References"`
}

type nylasFolder struct {
	ID          string  `json:"id"`
	Name        *string `json:"name"`
	DisplayName string  `json:"display_name"`
}

type nylasFile struct {
	ID          string    `json:"id"`
	Object      string    `json:"object"`
	AccountID   string    `json:"account_id"`
	MessageIDs  [1]string `json:"message_ids"`
	Filename    string    `json:"filename"`
	ContentType string    `json:"content_type"`
	Disposition string    `json:"content_disposition"`
	ContentID   string    `json:"content_id,omitempty"`
	Size        int64     `json:"size"`
}

type nylasThread struct {
	ID             string         `json:"id"`
	Object         string         `json:"object"`
	AccountID      string         `json:"account_id"`
	Subject        string         `json:"subject"`
	MessageIDs     []string       `json:"message_ids"`
	Participants   []nylasAddress `json:"participants"`
	Folders        []nylasFolder  `json:"folders"`
	First          int64          `json:"first_message_timestamp"`
	Last           int64          `json:"last_message_timestamp"`
	Unread         bool           `json:"unread"`
	Starred        bool           `json:"starred"`
	HasAttachments bool           `json:"has_attachments"`
	Truncated      bool           `json:"truncated,omitempty"`
}

func nylasAddresses(list []event.Address) []nylasAddress {
	return each(list, func(a event.Address) nylasAddress { return nylasAddress(a) })
}

func describeNylasFolder(f event.Folder) nylasFolder {
	folder := nylasFolder{ID: f.Name, DisplayName: f.Name}
	if f.Role == event.Junk {
		folder.Name = new("spam")
	} else if f.Role != "" {
		folder.Name = new(strings.ToLower(string(f.Role[1:])))
	}
	return folder
}

func describeNylasFile(f query.File) nylasFile {
	return nylasFile{f.ID, "file", f.Of.AccountID, [1]string{f.Of.ID}, f.Name, f.Type, f.Disposition, strings.Trim(f.ContentID, "<>"), f.Size}
}

func readNylasMessage(c *call) error {
	f := c.query()
	expanded := f.choice("view", "expanded") != ""
	if err := f.done(); err != nil {
		return err
	}
	m, err := c.Query.Message(c.ctx, "", c.PathValue("message"))
	if err != nil {
		return err
	}
	if strings.Contains(c.Header.Get("Accept"), "message/rfc822") {
		return c.sendSource(m)
	}
	bodies, err := c.Query.Bodies(c.ctx, m)
	if err != nil {
		return err
	}
	view := nylasMessage{
		ID: m.ID, Object: "message", AccountID: m.AccountID, ThreadID: m.ThreadID, Subject: m.Subject, Date: m.Received.Unix(),
		From: nylasAddresses(m.From), To: nylasAddresses(m.To), Cc: nylasAddresses(m.Cc), Bcc: nylasAddresses(m.Bcc), ReplyTo: nylasAddresses(m.ReplyTo),
		Unread: unread(m), Starred: starred(m), Snippet: text(bodies).snippet(), Body: text(bodies).html(),
		Files: each(m.Files, func(f event.File) nylasFile { return describeNylasFile(query.File{File: f, Of: m}) }),
	}
	folders := each(m.Folders, describeNylasFolder)
	if m.GmailMessageID != "" {
		view.Labels = folders
	} else if len(folders) > 0 {
		view.Folder = &folders[0]
	}
	if expanded {
		view.Headers = &nylasHeaders{MessageID: m.EmailMessageID, References: append([]string{}, m.References...)}
		if len(m.InReplyTo) > 0 {
			view.Headers.InReplyTo = &m.InReplyTo[0]
		}
	}
	return c.ok(view)
}

func unread(m query.Message) bool { return !m.HasFlag(`\Seen`) }

func starred(m query.Message) bool { return m.HasFlag(`\Flagged`) }

func readNylasThread(c *call) error {
	first, err := c.Query.FirstOfThread(c.ctx, "", c.PathValue("thread"))
	if err != nil {
		return err
	}
	thread, err := c.Query.Thread(c.ctx, first)
	if err != nil {
		return err
	}
	return c.ok(nylasThread{
		ID: first.ThreadID, Object: "thread", AccountID: first.AccountID, Subject: first.Subject, MessageIDs: thread.IDs,
		Participants: nylasAddresses(thread.Participants), Folders: each(thread.Folders, describeNylasFolder),
		First: first.Received.Unix(), Last: thread.Last.Received.Unix(),
		Unread: thread.Unread, Starred: thread.Starred, HasAttachments: thread.HasFiles, Truncated: thread.Truncated,
	})
}

func onNylasFile(handle func(*call, query.File) error) handler {
	return func(c *call) error {
		f, err := c.Query.File(c.ctx, "", c.PathValue("file"))
		if err != nil {
			return err
		}
		return handle(c, f)
	}
}
