package format

import (
	"cmp"

	"github.com/imaphook/imaphook/event"
)

type contentData struct {
	Text           string                `json:"text"`
	HTML           *string               `json:"html"`
	Reply          string                `json:"reply"`
	Signature      string                `json:"signature"`
	Authentication *event.Authentication `json:"authentication"`
	Invitation     *InvitationData       `json:"invitation,omitempty"`
}

// describeContent returns nil if the message has no Content.
func describeContent(m *event.Message) *contentData {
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
	return d
}
