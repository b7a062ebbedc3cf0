package ingest_test

import (
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
)

func TestOnlyMailThatChangesAMeetingHasAMeetingEvent(t *testing.T) {
	r := newRig(t)
	inbox := r.folder("INBOX", event.Inbox)
	for _, step := range []struct {
		subject, method string
		sequence        int
		want            event.Type
	}{
		{"invitation", "REQUEST", 1, event.MeetingCreated},
		{"acceptance", "REPLY", 1, ""},
		{"repetition", "REQUEST", 1, ""},
		{"change", "REQUEST", 3, event.MeetingUpdated},
		{"outdated", "REQUEST", 2, ""},
		{"cancellation", "CANCEL", 4, event.MeetingUpdated},
	} {
		m := letter(step.subject)
		m.invitation = &event.Invitation{UID: "review", Method: step.method, Sequence: step.sequence}
		want := arrival(step.subject)
		if step.want != "" {
			want = append(want, line(step.want, step.subject))
		}
		r.expect(r.take(inbox, ingest.Live, m), want...)
	}
}
