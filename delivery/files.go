package delivery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/link"
	"github.com/imaphook/imaphook/internal/mailread"
)

// unsendable is why a delivery is dead without an attempt.
type unsendable struct{ error }

// errReread says that an event tells too little of its message for a format that
// carries it, as after a change of format, so that the copy must be read for that.
var errReread = errors.New("the message must be read from its copy")

// attach gives an item its message and files, as its format and its webhook ask.
// It returns nil if nothing has to be put into the body afterwards.
func (q *Queue) attach(ctx context.Context, item *format.Item, s supply, r *request) (in *inserts, err error) {
	w := &q.opts.Webhook
	inline := w.IncludeFiles == FilesInline && item.Message != nil && carriesContent(item.Type) && !s.tooLarge
	switch wanted := inline || q.reads.WholeMessage(); {
	case inline && q.nothingToInline(item.Message):
		return nil, nil
	case wanted && s.preview:
		item.Marker = describeInsert(item.Message)
	case wanted && s.copy != nil:
		if in, err = newInserts(ctx, s.copy); err != nil {
			return nil, err
		}
		item.Marker = in.mark
	}
	if q.reads.WholeMessage() && !s.preview {
		if err := q.prepareWhole(item, s, in); err != nil {
			return nil, err
		}
	}
	if insert := item.Marker; inline && insert != nil && !s.misdescribed {
		item.Inline = func(f event.File) *string { return new(insert(&f, format.AsBase64)) }
	} else if w.IncludeFiles != "" {
		r.linksUntil = r.at.Add(w.LinkLifetime + time.Second).Truncate(time.Second)
		item.Link = func(id string) string { return q.hook.PublicURL + q.linkKey().Path(id, r.linksUntil) }
	}
	return in, nil
}

// nothingToInline reports whether a message's copy would serve only for its files, and it has none.
func (q *Queue) nothingToInline(m *event.Message) bool {
	return q.opts.Webhook.IncludeFiles == FilesInline && !q.reads.WholeMessage() && m != nil && len(m.Files) == 0
}

// linkKey opens nothing if there is no store, as in a test.
func (q *Queue) linkKey() link.Key {
	if q.opts.Store == nil {
		return link.Key{}
	}
	return q.opts.Store.LinkKey()
}

// describeInsert is the Insert of a preview.
func describeInsert(m *event.Message) func(*event.File, format.Encoding) string {
	return func(f *event.File, as format.Encoding) string {
		what := ""
		if f != nil {
			what = fmt.Sprintf("%d bytes", f.Size)
		} else if m != nil {
			what = fmt.Sprintf("the message, of %d bytes", m.Size)
		}
		if as == format.AsBase64 {
			what += ", in base64"
		}
		return "(" + what + ")"
	}
}

// prepareWhole sees to it that an item has all that a format reads that carries the message.
func (q *Queue) prepareWhole(item *format.Item, s supply, in *inserts) (err error) {
	m := item.Message
	switch {
	case s.tooLarge:
		return unsendable{fmt.Errorf("the message is larger than max_message_size (%d bytes); raise that, and replay", q.opts.Webhook.MaxMessageSize)}
	case in == nil:
		return unsendable{errors.New("neither the store nor the mail server has the whole message; if it comes back, replay")}
	case s.reread:
		read, err := mailread.Read(in.open())
		if err != nil {
			return err
		}
		whole := read.Message()
		m.Headers, m.Content, m.Files = whole.Headers, whole.Content, whole.Files
	case q.reads.Headers && m.Headers == nil, q.reads.Content && m.Content == nil:
		return errReread
	}
	if !q.reads.Files || len(m.Files) == 0 {
		return nil
	}
	m.Files = slices.Clone(m.Files)
	if item.NotUTF8, err = in.measure(m.Files); errors.Is(err, mailread.ErrNoFile) {
		if s.reread {
			return unsendable{err}
		}
		return errReread
	}
	return err
}
