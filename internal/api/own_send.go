package api

import (
	"cmp"
	"context"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/quantity"
	"github.com/imaphook/imaphook/internal/resend"
)

// sendListing is how many messages the answer to a send lists.
const sendListing = 1000

// sendRequest takes its parameters in the query, like the other actions, or in a body, which can hold many ids.
type sendRequest struct {
	ID         string   `path:"id"`
	Since      string   `query:"since" doc:"Mail received since a time ago, such as 7d, or a date"`
	MessageIDs []string `query:"message_ids" doc:"In place of since: these messages, whatever the filters say"`
	DryRun     bool     `query:"dry_run" doc:"Only say what would be sent"`
	Body       *sendParameters
}

type sendParameters struct {
	Since      string   `json:"since,omitempty"`
	MessageIDs []string `json:"message_ids,omitempty"`
	DryRun     bool     `json:"dry_run,omitempty"`
}

type sendView struct {
	DryRun bool `json:"dry_run"`
	resend.SendReport
	Messages []resend.MissedMessage `json:"messages" nullable:"false" doc:"The first 1,000 of those that are sent"`
}

func (api ownAPI) sendMissed(ctx context.Context, in *sendRequest) (view sendView, err error) {
	body := cmp.Or(in.Body, &sendParameters{})
	view = sendView{DryRun: in.DryRun || body.DryRun, Messages: []resend.MissedMessage{}}
	missed := resend.Missed{MessageIDs: append(in.MessageIDs, body.MessageIDs...), DryRun: view.DryRun, Each: func(m resend.MissedMessage) {
		if len(view.Messages) < sendListing {
			view.Messages = append(view.Messages, m)
		}
	}}
	if since := cmp.Or(in.Since, body.Since); since != "" {
		if missed.Since, err = quantity.ParsePast(since); err != nil {
			return view, apierr.Invalid("since", "%v", err)
		}
	}
	view.SendReport, err = api.Resend.SendMissed(ctx, in.ID, missed)
	return view, err
}
