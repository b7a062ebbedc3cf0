package render

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/filelist"
	"github.com/imaphook/imaphook/internal/mailread"
)

// shownBytes is how much of the raw message, and of each file, an abridged body shows.
const shownBytes = 4 << 10

// Sample renders a raw message as if it were new mail of an account. If message is nil, it makes
// one up. abridged is the same body for people to read, with long data cut short and binary
// files only described. Sample needs no store and takes nothing from the memory budget.
func (r *Renderer) Sample(ctx context.Context, accountID string, message []byte) (body Body, abridged []byte, err error) {
	account := r.account(accountID)
	if message == nil {
		message = sampleMessage(account.Email)
	}
	e, err := sampleEvent(accountID, message, mailread.Options{Account: account.Email, Inspection: r.needs.Inspection})
	if err != nil {
		return Body{}, nil, err
	}
	if turn := r.webhook.Format.Sample; turn != nil {
		turn(e, randomID(12))
	}
	o := original{raw: messageBytes(message), parse: true}
	if r.needs.MaxCopy > 0 && e.Message.Size > r.needs.MaxCopy {
		o = original{tooLarge: true}
		e.Message.Truncated = true
	}
	d := db.Delivery{Account: account.Number, Event: e}
	body, marked, err := r.encode(ctx, &d, []member{{item: r.newItem(&d), original: o}})
	if err != nil {
		return Body{}, nil, err
	}
	if len(marked.targets) == 0 {
		return body, body.Bytes, nil
	}
	var shown bytes.Buffer
	if err := marked.replace(&shown, body.Bytes, abridge); err != nil {
		return Body{}, nil, err
	}
	if err := marked.expand(&body, r.signingKeys); err != nil {
		return Body{}, nil, err
	}
	return body, shown.Bytes(), nil
}

// abridge writes the start of a target and, if there is more, its full size.
func abridge(w io.Writer, what target, files *mailread.FileReader) error {
	var (
		size  format.ByteCounter
		start firstBytes
	)
	if err := writeTarget(io.MultiWriter(&size, &start), what, files); err != nil {
		return err
	}
	if int(size) > len(start) && what.as == format.AsBase64 {
		start = start[:64]
	}
	// The cut must not fall inside a character or an escape sequence.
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

// firstBytes is a writer that keeps the first shownBytes and discards the rest.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), shownBytes-len(*b))]...)
	return len(p), nil
}

func sampleEvent(accountID string, message []byte, opts mailread.Options) (*event.Event, error) {
	read, err := opts.Read(bytes.NewReader(message))
	m := read.Message()
	m.ID = randomID(12)
	m.ThreadID = randomID(12)
	m.Folders = []event.Folder{{Name: "INBOX", Role: event.Inbox}}
	for i := range m.Files {
		m.Files[i].ID = randomID(12)
	}
	filelist.Link(m.Files)
	return &event.Event{ID: randomID(16), Time: time.Now(), Type: event.MessageCreated, AccountID: accountID, Message: &m}, err
}

func randomID(bytes int) string {
	random := make([]byte, bytes)
	_, _ = rand.Read(random) // It never fails.
	return hex.EncodeToString(random)
}

// sampleMessage has a new Message-ID each time, because receivers drop a message that they have seen before.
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
