package format

import (
	"cmp"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailtext"
	"github.com/imaphook/imaphook/internal/payload"
)

const missivePreview = 140

var missive = Format{
	Name:            "missive",
	Events:          []string{"incoming_email", "outgoing_email", "label_change"},
	Defaults:        []string{"incoming_email"},
	EventName:       missiveName,
	Body:            missiveBody,
	ReadsText:       true,
	ReadsThread:     true,
	SignatureHeader: "X-Hook-Signature",
	Sign:            func(secret, _ string, body []byte) string { return "sha256=" + hexSHA256(secret, "", body) },
	Handshake: &Handshake{
		Method: http.MethodPost, ContentType: "application/json", Timeout: 15 * time.Second,
		Body: func(h Hook) any { return &missiveCallback{Rule: ruleOf(&h, h.Events[0])} },
	},
	Timeout:     15 * time.Second,
	Retry:       doubling(15*time.Second, 4*time.Minute),
	MaxFailures: 50,
}

func missiveName(kind event.Type, e *event.Event) string {
	switch {
	case e.Message == nil:
	case kind == event.MessageCreated && e.Message.Outgoing:
		return "outgoing_email"
	case kind == event.MessageCreated:
		return "incoming_email"
	case kind == event.FolderAdded && !e.Arrival, kind == event.FolderRemoved:
		return "label_change"
	}
	return ""
}

type missiveCallback struct {
	Rule          missiveRule          `json:"rule"`
	Conversation  *missiveConversation `json:"conversation,omitempty"`
	LatestMessage *missiveMessage      `json:"latest_message,omitempty"`
}

type missiveRule struct {
	ID          string `json:"id"`
	Description string `json:"description"`
	Type        string `json:"type"`
}

type missiveConversation struct {
	ID                     string           `json:"id"`
	Subject                string           `json:"subject"`
	LatestMessageSubject   string           `json:"latest_message_subject"`
	Organization           missiveThing     `json:"organization"`
	Team                   missiveThing     `json:"team"`
	Color                  *string          `json:"color"`
	Assignees              [0]struct{}      `json:"assignees"`
	AssigneeNames          string           `json:"assignee_names"`
	AssigneeEmails         string           `json:"assignee_emails"`
	Users                  [1]missiveUser   `json:"users"`
	AttachmentsCount       int              `json:"attachments_count"`
	MessagesCount          int              `json:"messages_count"`
	Authors                []missiveAddress `json:"authors"`
	DraftsCount            int              `json:"drafts_count"`
	SendLaterMessagesCount int              `json:"send_later_messages_count"`
	TasksCount             int              `json:"tasks_count"`
	CompletedTasksCount    int              `json:"completed_tasks_count"`
	SharedLabels           []missiveThing   `json:"shared_labels"`
	SharedLabelNames       string           `json:"shared_label_names"`
	AppURL                 string           `json:"app_url"`
	WebURL                 string           `json:"web_url"`
}

// missiveUser is the mailbox's owner, and what the conversation is to them.
type missiveUser struct {
	ID         string `json:"id"`
	Name       string `json:"name"`
	Email      string `json:"email"`
	Unassigned bool   `json:"unassigned"`
	Closed     bool   `json:"closed"`
	Archived   bool   `json:"archived"`
	Trashed    bool   `json:"trashed"`
	Junked     bool   `json:"junked"`
	Assigned   bool   `json:"assigned"`
	Flagged    bool   `json:"flagged"`
	Snoozed    bool   `json:"snoozed"`
}

type missiveThing struct {
	ID           string `json:"id"`
	Name         string `json:"name"`
	Organization string `json:"organization,omitempty"`
}

type missiveAddress struct {
	Name    *string `json:"name"`
	Address string  `json:"address"`
}

type missiveMessage struct {
	ID             string              `json:"id"`
	Subject        string              `json:"subject"`
	Preview        string              `json:"preview"`
	Type           string              `json:"type"`
	DeliveredAt    int64               `json:"delivered_at"`
	UpdatedAt      int64               `json:"updated_at"`
	CreatedAt      int64               `json:"created_at"`
	EmailMessageID string              `json:"email_message_id"`
	InReplyTo      []string            `json:"in_reply_to"`
	References     []string            `json:"references"`
	FromField      missiveAddress      `json:"from_field"`
	ToFields       []missiveAddress    `json:"to_fields"`
	CcFields       []missiveAddress    `json:"cc_fields"`
	BccFields      []missiveAddress    `json:"bcc_fields"`
	ReplyToFields  []missiveAddress    `json:"reply_to_fields"`
	Attachments    []missiveAttachment `json:"attachments"`
}

type missiveAttachment struct {
	ID        string `json:"id"`
	Filename  string `json:"filename"`
	Extension string `json:"extension"`
	URL       string `json:"url"`
	MediaType string `json:"media_type"`
	SubType   string `json:"sub_type"`
	Size      int64  `json:"size"`
}

func ruleOf(h *Hook, kind string) missiveRule { return missiveRule{h.ID, cmp.Or(h.Name, h.ID), kind} }

func missiveBody(c Call) any {
	item := c.Items[0]
	base := c.Hook.accountURL(item.AccountID)
	return &missiveCallback{ruleOf(c.Hook, item.Name), conversationOf(base, item), missiveMessageOf(base, item)}
}

// conversationOf describes the thread up to the event's message, so that a
// late delivery does not count the replies that came after it. The owner's view of it, and the
// mail that is yet to be sent, are those of the whole thread.
func conversationOf(accountURL string, item Item) *missiveConversation {
	m, link := item.Message, accountURL+"/messages/"+item.Message.ID+"/thread"
	thread, account := item.Thread, cmp.Or(item.Account.Email, item.AccountID)
	c := &missiveConversation{
		ID: m.ThreadID, Subject: thread.Subject, LatestMessageSubject: m.Subject,
		Organization:  missiveThing{ID: item.AccountID, Name: account},
		Team:          missiveThing{ID: item.AccountID, Name: account, Organization: item.AccountID},
		MessagesCount: int(thread.Messages), AttachmentsCount: int(thread.Files),
		DraftsCount: int(thread.Drafts), SendLaterMessagesCount: int(thread.SendLater),
		SharedLabels: []missiveThing{}, AppURL: link, WebURL: link,
	}
	c.Users[0] = missiveUser{
		ID: item.AccountID, Name: account, Email: account, Unassigned: true,
		Archived: thread.Archived, Trashed: thread.Trashed, Junked: thread.Junked, Flagged: thread.Flagged,
	}
	if !thread.Unsent {
		c.MessagesCount++
		c.AttachmentsCount += len(m.Files)
	}
	if thread.Messages == 0 {
		c.Subject = m.Subject
	}
	authors, labels, from := slices.Clip(thread.Authors), slices.Clip(thread.Folders), payload.Sender(m)
	if !slices.ContainsFunc(authors, func(a event.Address) bool { return strings.EqualFold(a.Email, from.Email) }) {
		authors = append(authors, from)
	}
	for _, f := range m.Folders {
		if !slices.Contains(labels, f.Name) {
			labels = append(labels, f.Name)
		}
	}
	for _, name := range labels {
		c.SharedLabels = append(c.SharedLabels, missiveThing{ID: uuidOf(item.AccountID + "\x00" + name), Name: name})
	}
	c.Authors, c.SharedLabelNames = missiveAddresses(authors...), strings.Join(labels, ", ")
	return c
}

func missiveMessageOf(accountURL string, item Item) *missiveMessage {
	m := item.Message
	attachments := make([]missiveAttachment, len(m.Files))
	for i, f := range m.Files {
		media, sub, _ := strings.Cut(f.Type, "/")
		extension := strings.ToLower(strings.TrimPrefix(path.Ext(f.Name), "."))
		attachments[i] = missiveAttachment{f.ID, f.Name, extension, payload.FileURL(accountURL, &f), media, sub, f.Size}
	}
	return &missiveMessage{
		ID: m.ID, Subject: m.Subject, Preview: mailtext.Preview(mailtext.Plain(m.Bodies), missivePreview), Type: "email",
		DeliveredAt: m.Received.Unix(), UpdatedAt: item.Time.Unix(), CreatedAt: m.Indexed.Unix(),
		EmailMessageID: m.EmailMessageID, InReplyTo: payload.OrEmpty(m.InReplyTo), References: payload.OrEmpty(m.References),
		FromField: missiveAddresses(payload.Sender(m))[0], ToFields: missiveAddresses(m.To...), CcFields: missiveAddresses(m.Cc...),
		BccFields: missiveAddresses(m.Bcc...), ReplyToFields: missiveAddresses(m.ReplyTo...),
		Attachments: attachments,
	}
}

func missiveAddresses(people ...event.Address) []missiveAddress {
	fields := make([]missiveAddress, len(people))
	for i, a := range people {
		fields[i].Address = a.Email
		if a.Name != "" {
			fields[i].Name = &a.Name
		}
	}
	return fields
}
