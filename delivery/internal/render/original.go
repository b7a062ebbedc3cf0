package render

import (
	"bytes"
	"context"
	"io"

	"github.com/imaphook/imaphook/event"
)

// original holds the store's copy of the raw message behind a delivery, or says why there is none.
type original struct {
	// raw is nil unless the webhook needs the raw message and it is available.
	raw rawMessage
	// tooLarge is set if the message is larger than the webhook's MaxMessageSize.
	tooLarge bool
	// lost is set if neither the store nor the mail server can give the message, or if the
	// server fails for a message that could not be read in full when it arrived.
	lost bool
	// ended is set if the delivery has been purged, or another node has made it. The rest of its batch is still sent.
	ended bool
	// preview is set if the message was not looked for, because it is only to be described.
	preview bool
	// parse is set if the headers, content and files must be parsed from raw, since the event lacks them.
	parse bool
	// found is set if the message was read again, and has the files that the index lists now.
	found *event.Message
	// filesDiffer is set if raw does not have all the files that the event lists.
	filesDiffer bool
}

// rawMessage is a message in RFC 5322 form that can be read many times: a db.Copy or a messageBytes.
type rawMessage interface {
	Size() int64
	Open(context.Context) io.Reader
}

type messageBytes []byte

func (m messageBytes) Size() int64                    { return int64(len(m)) }
func (m messageBytes) Open(context.Context) io.Reader { return bytes.NewReader(m) }
