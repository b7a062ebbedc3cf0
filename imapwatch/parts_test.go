package imapwatch_test

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

var (
	attachedMessage = "Subject: inner\r\nFrom: billing@example.net\r\n\r\nThe bill."
	largeFile       = strings.Repeat("0123456789ABCDEF\r\n", 400)
	withParts       = "Date: Mon, 05 Jan 2026 10:00:00 +0100\r\nFrom: billing@example.net\r\n" +
		"Subject: parts\r\nMessage-ID: <parts@example.org>\r\nMIME-Version: 1.0\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n" +
		"--b\r\nContent-Type: text/plain; charset=iso-8859-2\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n=A3=F3d=BC\r\n" +
		"--b\r\nContent-Type: message/rfc822\r\nContent-Disposition: attachment; filename=bill.eml\r\n\r\n" + attachedMessage + "\r\n" +
		"--b\r\nContent-Type: text/csv\r\nContent-Disposition: attachment; filename=large.csv\r\n\r\n" + largeFile + "\r\n--b--\r\n"
)

// expectParts checks all that can be read of withParts.
func (r *rig) expectParts() {
	r.t.Helper()
	created := only(r.t, r.expect(arrival("INBOX", "parts")...), event.MessageCreated)
	equal(r.t, "the text", created.Message.Bodies[0].Content, "Łódź")
	m := r.stored(created)
	if len(m.Files) != 2 {
		r.t.Fatalf("the files are %+v", m.Files)
	}
	for i, want := range []string{attachedMessage, largeFile} {
		file, err := r.watcher.OpenFile(r.t.Context(), m, m.Files[i])
		if err != nil {
			r.t.Fatal(err)
		}
		got, err := io.ReadAll(file)
		if string(got) != want || err != nil || file.Close() != nil {
			r.t.Errorf("%s has %d of %d bytes: %v", m.Files[i].Name, len(got), len(want), err)
		}
	}
}

// parts is a part of the behaviour suite.
func parts(_ *testing.T, box *testbed.Mailbox, r *rig) {
	r.needs.Bodies = true
	r.start()
	box.Add("INBOX", []byte(withParts))
	r.expectParts()
}

func TestAWrongDescriptionOfAPartIsNotBelieved(t *testing.T) {
	t.Parallel()
	for name, lie := range map[string][2]string{
		"its charset":     {`"charset" "iso-8859-2"`, `"charset" "iso-8859-1"`},
		"its encoding":    {`"quoted-printable"`, `"7bit"`},
		"a part left out": {`\("text" "csv".*"large.csv"\)\) NIL NIL\)`, ``},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			box, r, link := throughLink(t, shared.Dovecot(t))
			told, pattern := make(chan struct{}, 100), regexp.MustCompile(lie[0])
			link.Rewrite(func(data []byte) []byte {
				if !bytes.Contains(data, []byte("BODYSTRUCTURE")) || !pattern.Match(data) {
					return data
				}
				told <- struct{}{}
				return pattern.ReplaceAll(data, []byte(lie[1]))
			})
			parts(t, box, r)
			equal(t, "the lie was told", len(told) > 0, true)
		})
	}
}

func TestAPartThatComesShortIsReadFromTheMessage(t *testing.T) {
	p := provider.Plain()
	p.ShortParts = true
	s, r := onProvider(t, p)
	r.needs.Bodies = true
	r.start()
	s.Add("INBOX", []byte(withParts))
	r.expectParts()
}

func TestAMessageThatComesShortIsSetAside(t *testing.T) {
	for subject, raw := range map[string]string{"parts": withParts, "single": "Subject: single\r\nMessage-ID: <a@b>\r\n\r\n" + largeFile} {
		t.Run(subject, func(t *testing.T) {
			virtually(t, provider.Plain(), func(t *testing.T, s *provider.Server, r *virtualRig) {
				r.needs.Bodies = true
				r.start()
				onServer := s.AddFaulty("INBOX", []byte(raw), provider.CutShort)
				r.within(time.Minute)
				equal(t, "the cause is shown", strings.Contains(r.folder("INBOX").Warning, "less of the message"), true)
				s.SetFault(onServer, provider.Sound)
				created := only(t, r.within(time.Minute, arrival("INBOX", subject)...), event.MessageCreated)
				equal(t, "truncated", created.Message.Truncated, false)

				for _, fault := range []provider.Fault{provider.CutShort, provider.Blank} {
					s.SetFault(onServer, fault)
					_, err := r.watcher.OpenSource(t.Context(), r.stored(created))
					equal(t, "reading it fails at once", strings.Contains(fmt.Sprint(err), "less of the message"), true)
				}

				s.AddFaulty("Sent", []byte("X-Second: yes\r\n"+raw), provider.CutShort)
				late := r.within(2*time.Hour, arrival("Sent", subject)...)[0].Message
				equal(t, "in the end, truncated with its first text", fmt.Sprint(late.Truncated, len(late.Bodies)), "true 1")
			})
		})
	}
}
