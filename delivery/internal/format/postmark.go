package format

import (
	"net/http"
	"net/mail"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/payload"
)

var postmark = onNewMail(Format{
	Name:     "postmark",
	Body:     postmarkBody,
	Reads:    func(*Hook) Reads { return Reads{Source: true, Files: true, Headers: true, Content: true} },
	Timeout:  2 * time.Minute,
	Statuses: map[int]Verdict{http.StatusForbidden: Refused},
})

type postmarkMessage struct {
	MessageStream, MessageID string
	From, FromName           string
	FromFull                 postmarkAddress
	To, Cc, Bcc, ReplyTo     string
	ToFull, CcFull, BccFull  []postmarkAddress

	OriginalRecipient string `json:",omitempty"` // Rails refuses an empty recipient.
	MailboxHash       string

	Subject, Date, Tag                    string
	TextBody, HtmlBody, StrippedTextReply string //nolint:revive // The vendor's spelling.

	Headers     []postmarkHeader
	Attachments []postmarkFile
	RawEmail    string
	Truncated   bool `json:"truncated,omitempty"`
}

type postmarkAddress struct{ Email, Name, MailboxHash string }

type postmarkHeader struct{ Name, Value string }

type postmarkFile struct {
	Name, ContentType string
	ContentLength     int64
	// ContentID is left out when empty, because receivers treat any file that has the key as embedded in the text.
	ContentID string `json:",omitempty"`
	Content   string
}

func postmarkBody(c Call) any {
	item := c.Items[0]
	m, from, content := item.Message, payload.Sender(item.Message), contentOf(item.Message)
	_, recipient := envelope(item)
	_, hash := mailread.CutTag(recipient)
	body := &postmarkMessage{
		MessageStream: "inbound", MessageID: uuid(item.ID),
		From: from.Email, FromName: from.Name, FromFull: postmarkAddresses(from)[0],
		To: addressList(m.To), Cc: addressList(m.Cc), Bcc: addressList(m.Bcc), ReplyTo: addressList(m.ReplyTo),
		ToFull: postmarkAddresses(m.To...), CcFull: postmarkAddresses(m.Cc...), BccFull: postmarkAddresses(m.Bcc...),
		OriginalRecipient: recipient, MailboxHash: hash,
		Subject: m.Subject, Date: m.Date.UTC().Format(time.RFC1123Z),
		TextBody: content.Text, HtmlBody: content.HTML, StrippedTextReply: content.Reply,
		Headers: postmarkHeaders(m), Attachments: make([]postmarkFile, len(m.Files)),
		RawEmail: item.Marker(nil, AsJSON), Truncated: m.Truncated,
	}
	if date, ok := firstHeader(m, "Date"); ok {
		if at, err := mail.ParseDate(date); err == nil && at.Equal(m.Date) {
			body.Date = at.Format(time.RFC1123Z) // in the sender's zone
		}
	}
	for i := range m.Files {
		f := &m.Files[i]
		body.Attachments[i] = postmarkFile{Name: fileName(f), ContentType: f.Type, ContentLength: f.Size, Content: item.Marker(f, AsBase64)}
		if f.Embedded {
			body.Attachments[i].ContentID = strings.Trim(f.ContentID, "<>")
		}
	}
	return body
}

func postmarkAddresses(list ...event.Address) []postmarkAddress {
	full := make([]postmarkAddress, len(list))
	for i, a := range list {
		_, hash := mailread.CutTag(a.Email)
		full[i] = postmarkAddress{a.Email, a.Name, hash}
	}
	return full
}

// postmarkHeaders starts with Return-Path, where receivers look for the envelope's sender,
// and leaves out the fields that have keys of their own.
func postmarkHeaders(m *event.Message) []postmarkHeader {
	headers := make([]postmarkHeader, 0, len(m.Headers))
	if path, ok := firstHeader(m, "Return-Path"); ok {
		headers = append(headers, postmarkHeader{"Return-Path", oneLine(path)})
	}
	for _, h := range m.Headers {
		if !slices.Contains([]string{"return-path", "from", "to", "cc", "bcc", "reply-to", "subject", "date"}, strings.ToLower(h.Name)) {
			headers = append(headers, postmarkHeader{h.Name, oneLine(h.Value)})
		}
	}
	return headers
}
