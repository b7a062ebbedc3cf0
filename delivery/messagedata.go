package delivery

import (
	"encoding/json"
	"strings"

	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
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
	hook := format.Hook{PublicURL: strings.TrimRight(publicURL, "/"), IncludeBody: m.Bodies != nil, IncludeHeader: m.Headers != nil}
	item := format.Item{Event: &event.Event{AccountID: accountID, Message: m}, Account: format.Account(account)}
	return format.Encode(format.DescribeMessage(&hook, item))
}

// InvitationData returns an invitation as it appears in callbacks, or nil if v is nil.
func InvitationData(v *event.Invitation) (json.RawMessage, error) {
	if v == nil {
		return nil, nil
	}
	return format.Encode(format.DescribeInvitation(v))
}
