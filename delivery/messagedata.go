package delivery

import (
	"encoding/json"

	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/payload"
)

// AccountInfo is what callbacks say about an account.
type AccountInfo struct {
	Number int64
	Email  string
	// Label names the account's mail source, as "<username>::<host>".
	Label string
	// Metadata is a JSON object of the application's own strings, or empty.
	Metadata string `json:",omitempty"`
}

// MessageData returns a message as Context.IO's message_data, with whatever
// bodies and headers it holds.
func MessageData(publicURL, accountID string, account AccountInfo, m *event.Message) (json.RawMessage, error) {
	return format.Encode(payload.DescribeMessage(m, payload.Options{
		AccountURL: payload.AccountURL(publicURL, accountID), SourceLabel: account.Label,
		Bodies: m.Bodies != nil, Headers: m.Headers != nil,
	}))
}

// InvitationData returns an invitation as it appears in callbacks, or nil if v is nil.
func InvitationData(v *event.Invitation) (json.RawMessage, error) {
	if v == nil {
		return nil, nil
	}
	return format.Encode(payload.DescribeInvitation(v))
}
