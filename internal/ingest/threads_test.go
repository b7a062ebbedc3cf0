package ingest_test

import (
	"testing"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
)

func replyTo(parent, subject string) mail {
	m := letter(subject)
	m.fields += "In-Reply-To: <" + parent + "@example.org>\r\n"
	return m
}

func TestAReplyJoinsTheThreadOfItsParent(t *testing.T) {
	r := newRig(t)
	inbox := r.folder("INBOX", event.Inbox)
	question := r.take(inbox, ingest.Live, letter("question"))[0].Message

	entries := r.take(inbox, ingest.Live, replyTo("question", "answer"), letter("unrelated"))
	r.expect(entries[:3], append(arrival("answer"), line(event.ThreadReplied, "answer"))...)
	if replied := entries[2]; replied.RepliedTo != question.ID || replied.Message.ThreadID != question.ThreadID {
		t.Errorf("the answer replies to %q in the thread %q, want %q in %q", replied.RepliedTo, replied.Message.ThreadID, question.ID, question.ThreadID)
	}
	if entries[3].Message.ThreadID == question.ThreadID {
		t.Error("unrelated mail has joined the thread")
	}
}

func TestAReplyThatComesBeforeItsParentFollowsItIntoItsThread(t *testing.T) {
	r := newRig(t)
	r.take(r.folder("INBOX", event.Inbox), ingest.Live, letter("first"), replyTo("second", "third"), replyTo("first", "second"))
	for _, m := range r.last[1:] {
		if m.ThreadID != r.last[0].ThreadID {
			t.Errorf("%q is in the thread %q, want %q", m.Subject, m.ThreadID, r.last[0].ThreadID)
		}
	}
}
