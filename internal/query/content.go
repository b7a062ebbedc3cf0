package query

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/footprint"
	"github.com/imaphook/imaphook/internal/link"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/routing"
)

// longestFetchedText is about how much of a message is fetched at most to read its header or text.
const longestFetchedText = 4 * mailread.MaxBody

// OpenSource streams a message from its copy in the store, or else from its server. The
// caller closes it.
func (r *Reader) OpenSource(ctx context.Context, m Message) (io.ReadCloser, error) {
	kept, release, err := r.keptCopy(ctx, m, footprint.Stream)
	if err == nil {
		return download{kept.Open(ctx), release}, nil
	}
	if !errors.Is(err, db.ErrNotFound) {
		return nil, err
	}
	return fetch(ctx, r, m, nil, func(w *imapwatch.Watcher) (io.ReadCloser, error) { return w.OpenSource(ctx, m.Message) })
}

// OpenFile streams a file's decoded content, from where OpenSource would. The caller closes it.
func (r *Reader) OpenFile(ctx context.Context, f File) (io.ReadCloser, error) {
	if content, err := r.openKeptFile(ctx, f); !errors.Is(err, db.ErrNotFound) && !errors.Is(err, mailread.ErrNoFile) {
		return content, err
	}
	return fetch(ctx, r, f.Of, nil, func(w *imapwatch.Watcher) (io.ReadCloser, error) { return w.OpenFile(ctx, f.Of.Message, f.File) })
}

// keptCopy returns the store's copy of a message once the request may have so many bytes of buffers, or
// db.ErrNotFound. The copy lasts until release is called.
func (r *Reader) keptCopy(ctx context.Context, m Message, buffers int64) (kept db.Copy, release func(), err error) {
	if _, err := r.store.CopyOf(ctx, m.Message); err != nil {
		return db.Copy{}, nil, err
	}
	if err := beginDownload(ctx, m.AccountID, "", buffers); err != nil {
		return db.Copy{}, nil, err
	}
	return r.store.Copies().Hold(ctx, m.Message) // It may have been released during the wait.
}

func (r *Reader) openKeptFile(ctx context.Context, f File) (io.ReadCloser, error) {
	kept, release, err := r.keptCopy(ctx, f.Of, footprint.Stream)
	if err != nil {
		return nil, err
	}
	files := mailread.NewFileReader(func() (io.ReadCloser, error) { return io.NopCloser(kept.Open(ctx)), nil })
	end := func() {
		_ = files.Close() // Nothing was written that could be lost.
		release()
	}
	content, err := files.Open(f.File)
	if err != nil {
		end()
		return nil, err
	}
	return download{content, end}, nil
}

// download reads from a copy, which it keeps until it is closed.
type download struct {
	io.Reader
	end func()
}

func (d download) Close() error {
	d.end()
	return nil
}

// Content reads what a message says, from where OpenSource would.
func (r *Reader) Content(ctx context.Context, m Message) (*event.Content, error) {
	whole, err := r.parse(ctx, m, needs{parts: event.TextPart, inspection: event.Inspection{Files: true}})
	return whole.Content, err
}

// Linked returns the message that a signed link opens and, if the link is to one of its
// files, that file. A link that is forged or has expired is a 403.
func (r *Reader) Linked(ctx context.Context, id, expires, signature string) (Message, *File, error) {
	if err := link.Key(r.store.LinkKey()).Check(id, expires, signature, time.Now()); err != nil {
		return Message{}, nil, &apierr.Error{Status: http.StatusForbidden, Text: err.Error()}
	}
	if c := claimOf(ctx); c != nil {
		c.owner.Part = budget.Downloading // Those who hold links do not draw on the operator's own share.
	}
	m, err := r.messageWith(ctx, "", id)
	if err != nil {
		return m, nil, apierr.OrNotFound(err, "message or file", id)
	}
	if f, ok := routing.FileOf(&m.Message.Message, id); ok {
		return m, &File{f, m}, nil
	}
	return m, nil, nil
}

// Meeting finds a meeting by the id in its events.
func (r *Reader) Meeting(ctx context.Context, id string) (db.Meeting, error) {
	meeting, err := r.store.Meeting(ctx, id)
	if a := r.catalog.Accounts.ByID(meeting.AccountID); err == nil && (a == nil || a.IsDeleted()) {
		err = db.ErrNotFound
	}
	return meeting, apierr.OrNotFound(err, "event", id)
}

// Headers reads a message's header from its server.
func (r *Reader) Headers(ctx context.Context, m Message) ([]event.Header, error) {
	weigh := func(headers []event.Header) int { return footprint.JSON(&event.Message{Headers: headers}) }
	return fetch(ctx, r, m, weigh, func(w *imapwatch.Watcher) ([]event.Header, error) { return w.Headers(ctx, m.Message) })
}

// Bodies reads a message's text parts from its server.
func (r *Reader) Bodies(ctx context.Context, m Message) ([]event.Body, error) {
	weigh := func(bodies []event.Body) int { return footprint.JSON(&event.Message{Bodies: bodies}) }
	return fetch(ctx, r, m, weigh, func(w *imapwatch.Watcher) ([]event.Body, error) { return w.Bodies(ctx, m.Message) })
}

var errGone error = &apierr.Error{Status: http.StatusNotFound, Text: "the message is no longer on the mail server"}

// fetch reads from a message's server, and says whose fault it is if that fails.
// weigh is nil for a stream.
func fetch[T any](ctx context.Context, r *Reader, m Message, weigh func(T) int, read func(*imapwatch.Watcher) (T, error)) (T, error) {
	buffers := int64(footprint.Stream)
	if weigh != nil {
		buffers = max(buffers, footprint.Text(min(m.Size, longestFetchedText), false))
	}
	return fetchWithin(ctx, r, m, buffers, weigh, read)
}

// fetchWithin is fetch for a reading that takes so many bytes of buffers.
func fetchWithin[T any](
	ctx context.Context, r *Reader, m Message, buffers int64, weigh func(T) int, read func(*imapwatch.Watcher) (T, error),
) (content T, err error) {
	a, err := r.catalog.Accounts.Defined(m.AccountID)
	if err != nil {
		return content, err
	}
	server := budget.Peer(a.Def.IMAP.Host, strconv.Itoa(a.Def.IMAP.Port))
	if err := beginDownload(ctx, a.ID, server, buffers); err != nil {
		return content, err
	}
	content, err = read(r.watcher(a))
	if err == nil && weigh != nil {
		return content, hold(ctx, messageWeight(m)+weigh(content))
	}
	if _, stored := errors.AsType[*db.Error](err); err == nil || stored {
		return content, err
	}
	if errors.Is(err, imapwatch.ErrGone) {
		return content, errGone
	}
	return content, &apierr.Error{Status: http.StatusBadGateway, Text: "read from the mail server: " + err.Error()}
}
