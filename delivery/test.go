package delivery

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// shownBytes is how much an Exchange keeps of the reply, the message and each file.
const shownBytes = 4 << 10

// Exchange is a test's request and what came of it. It shows no secret.
type Exchange struct {
	db.Attempt
	Header http.Header
	// Body is as it was sent, but that a long message or file is cut short, and a
	// binary one only described.
	Body []byte
	// ReplyHeader is nil if there was no answer.
	ReplyHeader http.Header
}

// SendTest is Test with the sample message.
func (q *Queue) SendTest(ctx context.Context, accountID string) (db.Attempt, error) {
	exchange, err := q.Test(ctx, accountID, nil)
	return exchange.Attempt, err
}

// Test posts a message as new mail of an account, once, and stores nothing. For nil it
// makes up a sample that has a file. The error says why the receiver did not accept
// it; if there is no Header, why it was not sent. The queue need not be running, and needs
// no Store.
func (q *Queue) Test(ctx context.Context, accountID string, message []byte) (Exchange, error) {
	var account AccountInfo
	if q.opts.Accounts != nil {
		account = q.opts.Accounts(accountID)
	}
	if message == nil {
		message = sampleMessage(account.Email)
	}
	e, err := testEvent(accountID, message)
	if err != nil {
		return Exchange{}, err
	}
	s := supply{copy: messageBytes(message), reread: true}
	if q.needs.MaxCopy > 0 && e.Message.Size > q.needs.MaxCopy {
		s, e.Message.Truncated = supply{tooLarge: true}, true
	}
	d := db.Delivery{Account: account.Number, Event: e}
	r, in, err := q.compose(ctx, &d, []format.Item{q.item(&d)}, s)
	if err != nil {
		return Exchange{}, err
	}
	x := Exchange{Body: r.body}
	if in != nil {
		var shown bytes.Buffer
		err = cmp.Or(in.replace(&shown, r.body, in.abridge), in.fill(&q.caller, r))
		x.Body = shown.Bytes()
	}
	if err != nil {
		return Exchange{}, err
	}
	r.exchange = &x
	a := q.caller.call(ctx, q.format, r)
	if q.format.VerdictOf(a.Status) != format.Done {
		a.Error = a.explain()
		err = errors.New(a.Error)
	}
	x.Attempt = a.Attempt
	return x, err
}

// noteRequest masks the webhook's own headers, and the credentials of its URL.
func (x *Exchange) noteRequest(c *caller, req *http.Request) {
	if x == nil {
		return
	}
	x.Header = req.Header.Clone()
	mask := event.Secret("secret").String()
	for name := range c.headers {
		if name != "User-Agent" {
			x.Header.Set(name, mask)
		}
	}
	if req.URL.User != nil && x.Header.Get("Authorization") == "" {
		x.Header.Set("Authorization", "Basic "+mask)
	}
	x.Header.Set("Content-Length", fmt.Sprint(req.ContentLength))
}

func (x *Exchange) noteReply(c *caller, header http.Header) {
	if x == nil {
		return
	}
	x.ReplyHeader = http.Header{}
	for name, values := range header {
		for _, value := range values {
			if name == "Set-Cookie" {
				value = event.Secret(value).String()
			}
			x.ReplyHeader.Add(name, c.conceal(value))
		}
	}
}

// abridge writes the start of an insert.
func (s *inserts) abridge(w io.Writer, what insert, files *mailread.FileReader) error {
	var (
		size  byteCounter
		start firstBytes
	)
	if err := s.write(io.MultiWriter(&size, &start), what, files); err != nil {
		return err
	}
	if int(size) > len(start) && what.as == format.AsBase64 {
		start = start[:64]
	}
	for int(size) > len(start) && what.as == format.AsJSON && (!utf8.Valid(start) || !json.Valid([]byte(`"`+string(start)+`"`))) {
		start = start[:len(start)-1]
	}
	if what.file != nil && (!utf8.Valid(start) || bytes.IndexByte(start, 0) >= 0) {
		start = nil
	}
	_, err := w.Write(start)
	if int(size) > len(start) && err == nil {
		_, err = fmt.Fprintf(w, "… (%d bytes in all)", size)
	}
	return err
}

type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), shownBytes-len(*b))]...)
	return len(p), nil
}

func testEvent(accountID string, message []byte) (*event.Event, error) {
	read, err := mailread.Read(bytes.NewReader(message))
	m := read.Message()
	m.ID, m.ThreadID, m.Folders = randomID(12), randomID(12), []event.Folder{{Name: "INBOX", Role: event.Inbox}}
	for i := range m.Files {
		m.Files[i].ID = randomID(12)
	}
	return &event.Event{ID: randomID(16), Time: time.Now(), Type: event.MessageCreated, AccountID: accountID, Message: &m}, err
}

func randomID(bytes int) string {
	random := make([]byte, bytes)
	_, _ = rand.Read(random) // It never fails.
	return hex.EncodeToString(random)
}

// sampleMessage is new each time, since receivers drop a message that they have had.
func sampleMessage(recipient string) []byte {
	if !strings.Contains(recipient, "@") {
		recipient = "you@imaphook.invalid"
	}
	return []byte(strings.ReplaceAll(`From: imaphook <test@imaphook.invalid>
To: `+recipient+`
Subject: A test from imaphook
Date: `+time.Now().Format(time.RFC1123Z)+`
Message-ID: <`+randomID(16)+`@imaphook.invalid>
MIME-Version: 1.0
Content-Type: multipart/mixed; boundary=part

--part
Content-Type: text/plain; charset=utf-8

This message is in no mailbox.
--part
Content-Type: text/plain; charset=utf-8
Content-Disposition: attachment; filename="test.txt"

This is its file.
--part--
`, "\n", "\r\n"))
}
