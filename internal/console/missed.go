package console

import (
	"cmp"
	"net/http"

	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/quantity"
	"github.com/imaphook/imaphook/internal/resend"
)

type missedView struct {
	ID, Since string
	// Problem is why there is no dry run to show.
	Problem string
	resend.SendReport
	Messages []resend.MissedMessage
}

// showMissed is the dry run.
func (c *console) showMissed(r *http.Request) (reply, error) {
	v := missedView{ID: r.FormValue("id"), Since: cmp.Or(r.FormValue("since"), "7d")}
	p := page{template: "missed", Title: "Missed mail", Section: "webhooks", View: &v}
	since, err := quantity.ParsePast(v.Since)
	if err != nil {
		v.Problem, p.status = err.Error(), http.StatusBadRequest
		return p, nil
	}
	v.SendReport, err = c.Resend.SendMissed(r.Context(), v.ID, resend.Missed{Since: since, DryRun: true, Each: func(m resend.MissedMessage) {
		if len(v.Messages) < pageLength {
			v.Messages = append(v.Messages, m)
		}
	}})
	if err != nil {
		refusal := apierr.From(err)
		if refusal.Status != http.StatusBadRequest && refusal.Status != http.StatusBadGateway {
			return nil, err
		}
		v.Problem = refusal.Text
	}
	return p, nil
}

// sendMissed sends one message, or all since a time.
func (c *console) sendMissed(r *http.Request) (reply, error) {
	id := r.PostFormValue("id")
	missed, back := resend.Missed{MessageIDs: r.PostForm["message"]}, link("message", r.PostFormValue("message"))
	if missed.MessageIDs == nil {
		missed.Since, _ = quantity.ParsePast(r.PostFormValue("since")) // Without a time, it is refused.
		back = link("webhook", id)
	}
	sent, err := c.Resend.SendMissed(r.Context(), id, missed)
	return report(back, err, "Messages queued for %s, behind new mail: %d.", id, sent.Sent)
}
