package format

import (
	"crypto/md5"
	"encoding/hex"
	"net/url"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// MessageData is Context.IO's description of a message.
type MessageData struct {
	MessageID      string              `json:"message_id"`
	EmailMessageID string              `json:"email_message_id"`
	ThreadID       string              `json:"thread_id"`
	GmailMessageID string              `json:"gmail_message_id,omitempty"`
	GmailThreadID  string              `json:"gmail_thread_id,omitempty"`
	Subject        string              `json:"subject"`
	Kind           event.Kind          `json:"kind,omitempty"`
	Addresses      addresses           `json:"addresses"`
	Recipient      *recipientData      `json:"recipient,omitempty"`
	PersonInfo     map[string]person   `json:"person_info"`
	Date           int64               `json:"date"`
	DateReceived   int64               `json:"date_received"`
	DateIndexed    int64               `json:"date_indexed"`
	Folders        []string            `json:"folders"`
	Flags          []string            `json:"flags"`
	InReplyTo      *string             `json:"in_reply_to"`
	References     []string            `json:"references"`
	Files          []fileData          `json:"files"`
	Sources        [1]source           `json:"sources"`
	ResourceURL    string              `json:"resource_url"`
	SourceURL      string              `json:"source_url,omitempty"`
	Content        *contentData        `json:"content,omitempty"`
	Bodies         []bodyData          `json:"bodies,omitzero"`
	Headers        map[string][]string `json:"headers,omitzero"`
	Encrypted      bool                `json:"encrypted,omitempty"`
	Truncated      bool                `json:"truncated,omitempty"`
}

type addresses struct {
	From         event.Address   `json:"from"`
	To           []event.Address `json:"to,omitempty"`
	Cc           []event.Address `json:"cc,omitempty"`
	Bcc          []event.Address `json:"bcc,omitempty"`
	ReplyTo      []event.Address `json:"reply_to,omitempty"`
	OriginalFrom event.Address   `json:"original_from,omitzero"`
}

type recipientData struct {
	Email string `json:"email"`
	Tag   string `json:"tag"`
}

type person struct {
	Thumbnail string `json:"thumbnail"`
}

type source struct {
	Label       string `json:"label"`
	ResourceURL string `json:"resource_url"`
}

type fileData struct {
	FileID             string      `json:"file_id"`
	FileName           string      `json:"file_name"`
	FileNameStructure  [][2]string `json:"file_name_structure"`
	Type               string      `json:"type"`
	DetectedType       string      `json:"detected_type,omitempty"`
	Size               int64       `json:"size"`
	BodySection        int         `json:"body_section"`
	Part               string      `json:"part"`
	IsEmbedded         bool        `json:"is_embedded"`
	ContentDisposition string      `json:"content_disposition"`
	ContentID          string      `json:"content_id,omitempty"`
	NameGenerated      bool        `json:"name_generated,omitempty"`
	Inside             string      `json:"inside,omitempty"`
	Unopened           string      `json:"unopened,omitempty"`
	SHA256             string      `json:"sha256,omitempty"`
	ResourceURL        string      `json:"resource_url"`
	DownloadURL        string      `json:"download_url,omitempty"`
	Content            *string     `json:"content,omitempty" template:"content"`
}

type bodyData struct {
	Type        string `json:"type"`
	Charset     string `json:"charset"`
	BodySection string `json:"body_section"`
	Content     string `json:"content"`
}

// DescribeMessage converts an item's message for a callback. It returns nil if the event has no message.
func DescribeMessage(h *Hook, item Item) *MessageData {
	m := item.Message
	if m == nil {
		return nil
	}
	base, label := h.accountURL(item.AccountID), item.Account.Label
	d := &MessageData{
		MessageID: m.ID, EmailMessageID: m.EmailMessageID, ThreadID: m.ThreadID,
		GmailMessageID: m.GmailMessageID, GmailThreadID: m.GmailThreadID,
		Subject: m.Subject, Kind: m.Kind,
		Addresses:  addresses{sender(m), m.To, m.Cc, m.Bcc, m.ReplyTo, m.OriginalFrom},
		PersonInfo: people(m),
		Date:       m.Date.Unix(), DateReceived: m.Received.Unix(), DateIndexed: m.Indexed.Unix(),
		Folders: make([]string, len(m.Folders)), Flags: orEmpty(m.Flags), References: orEmpty(m.References),
		Files:       make([]fileData, len(m.Files)),
		Sources:     [1]source{{label, base + "/sources/" + url.PathEscape(label)}},
		ResourceURL: base + "/messages/" + m.ID,
		Encrypted:   m.Encrypted,
		Truncated:   m.Truncated,
	}
	if m.Recipient != "" {
		_, tag := mailread.CutTag(m.Recipient)
		d.Recipient = &recipientData{m.Recipient, tag}
	}
	if len(m.InReplyTo) > 0 {
		d.InReplyTo = &m.InReplyTo[0]
	}
	for i, f := range m.Folders {
		d.Folders[i] = f.Name
	}
	for i := range m.Files {
		d.Files[i] = describeFile(base, &m.Files[i])
		if item.Link != nil || item.Inline != nil {
			d.Files[i].SHA256 = m.Files[i].SHA256
		}
		if item.Link != nil {
			d.Files[i].DownloadURL = item.Link(m.Files[i].ID)
		}
		if item.Inline != nil {
			d.Files[i].Content = item.Inline(m.Files[i])
		}
	}
	if item.Link != nil {
		d.SourceURL = item.Link(m.ID)
	}
	if h.IncludeContent {
		d.Content = describeContent(h, item)
	}
	if h.IncludeBody {
		d.Bodies = describeBodies(m.Bodies, h.BodyType)
	}
	if h.IncludeHeader {
		d.Headers = groupHeaders(m.Headers)
	}
	return d
}

func sender(m *event.Message) event.Address {
	if len(m.From) == 0 {
		return event.Address{}
	}
	return m.From[0]
}

func people(m *event.Message) map[string]person {
	info := map[string]person{}
	for _, list := range [...][]event.Address{m.From[:min(1, len(m.From))], m.To, m.Cc, m.Bcc, m.ReplyTo, {m.OriginalFrom}} {
		for _, a := range list {
			if a.Email != "" {
				sum := md5.Sum([]byte(strings.ToLower(a.Email)))
				info[a.Email] = person{"https://secure.gravatar.com/avatar/" + hex.EncodeToString(sum[:]) + "?s=50"}
			}
		}
	}
	return info
}

func describeFile(accountURL string, f *event.File) fileData {
	top, _, _ := strings.Cut(f.Part, ".")
	section, _ := strconv.Atoi(top) // A part without a number is the message's only part, which counts as 1.
	structure := [][2]string{}
	for _, piece := range event.SplitFileName(f.Name) {
		structure = append(structure, [2]string{piece.Text, piece.Kind})
	}
	return fileData{
		FileID: f.ID, FileName: f.Name, FileNameStructure: structure, Type: f.Type, Size: f.Size,
		BodySection: max(section, 1), Part: f.Part,
		IsEmbedded: f.Embedded, ContentDisposition: f.Disposition, ContentID: f.ContentID,
		NameGenerated: f.NameGenerated, DetectedType: f.DetectedType, Inside: f.Inside, Unopened: f.Unopened,
		ResourceURL: fileURL(accountURL, f),
	}
}

func describeBodies(bodies []event.Body, only string) []bodyData {
	described := []bodyData{}
	for _, b := range bodies {
		if only == "" || b.Type == only {
			described = append(described, bodyData{b.Type, "UTF-8", b.Part, b.Content})
		}
	}
	return described
}

// groupHeaders lists each field's values under the first spelling of its name, since names ignore case.
func groupHeaders(fields []event.Header) map[string][]string {
	grouped, spelling := map[string][]string{}, map[string]string{}
	for _, field := range fields {
		folded := strings.ToLower(field.Name)
		if _, seen := spelling[folded]; !seen {
			spelling[folded] = field.Name
		}
		grouped[spelling[folded]] = append(grouped[spelling[folded]], field.Value)
	}
	return grouped
}
