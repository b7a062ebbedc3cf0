package format

import (
	"cmp"

	"github.com/imaphook/imaphook/event"
)

type contentData struct {
	Text           string                `json:"text"`
	HTML           *string               `json:"html"`
	SafeHTML       *string               `json:"safe_html,omitempty"`
	Reply          string                `json:"reply"`
	Signature      string                `json:"signature"`
	Authentication *event.Authentication `json:"authentication"`
	Invitation     *InvitationData       `json:"invitation,omitempty"`
	Forwarded      *forwardedData        `json:"forwarded,omitempty"`
}

type forwardedData struct {
	From    event.Address `json:"from"`
	Subject string        `json:"subject"`
	Date    *int64        `json:"date"`
	Text    string        `json:"text"`
}

// describeContent returns nil if the message has no Content.
func describeContent(h *Hook, item Item) *contentData {
	m := item.Message
	c := m.Content
	if c == nil {
		return nil
	}
	d := &contentData{
		Text: c.Text, Reply: c.Reply, Signature: c.Signature, Invitation: DescribeInvitation(c.Invitation),
		Authentication: cmp.Or(m.Authentication, &event.Authentication{SPF: "none", DKIM: "none", DMARC: "none"}),
	}
	if c.HTML != "" {
		d.HTML = &c.HTML
	}
	if h.IncludeSafeHTML {
		d.SafeHTML = safeHTML(item)
	}
	if f := c.Forwarded; f != nil {
		d.Forwarded = &forwardedData{f.From, f.Subject, unixOrNull(f.Date), f.Text}
	}
	return d
}
