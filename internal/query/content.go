package query

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/link"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/routing"
)

// smallMessage is the largest whose text or header is read outside a turn.
const smallMessage = 256 << 10

// OpenSource streams a message from its copy in the store, or else from its server. The
// caller closes it.
func (r *Reader) OpenSource(ctx context.Context, m Message) (io.ReadCloser, error) {
	if kept, err := r.store.CopyOf(ctx, m.Message); !errors.Is(err, db.ErrNotFound) {
		claimOf(ctx).leaveTurn()
		return io.NopCloser(kept.Open(ctx)), err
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

func (r *Reader) openKeptFile(ctx context.Context, f File) (io.ReadCloser, error) {
	kept, err := r.store.CopyOf(ctx, f.Of.Message)
	if err != nil {
		return nil, err
	}
	claimOf(ctx).leaveTurn()
	files := mailread.NewFileReader(func() (io.ReadCloser, error) { return io.NopCloser(kept.Open(ctx)), nil })
	content, err := files.Open(f.File)
	if err != nil {
		return nil, errors.Join(err, files.Close())
	}
	return struct {
		io.Reader
		io.Closer
	}{content, files}, nil
}

// Content reads what a message says, from where OpenSource would.
func (r *Reader) Content(ctx context.Context, m Message) (*event.Content, error) {
	source, err := r.OpenSource(ctx, m)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	read, err := imapwatch.ReadMessage(source)
	if err != nil {
		return nil, err
	}
	return read.Content, hold(ctx, weight(&read))
}

// Linked returns the message that a signed link opens and, if the link is to one of its
// files, that file. A link that is forged or has expired is a 403.
func (r *Reader) Linked(ctx context.Context, id, expires, signature string) (Message, *File, error) {
	if err := link.Key(r.store.LinkKey()).Check(id, expires, signature, time.Now()); err != nil {
		return Message{}, nil, &apierr.Error{Status: http.StatusForbidden, Text: err.Error()}
	}
	if err := takeDownload(ctx); err != nil {
		return Message{}, nil, err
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
	weigh := func(headers []event.Header) int { return weight(&event.Message{Headers: headers}) }
	return fetch(ctx, r, m, weigh, func(w *imapwatch.Watcher) ([]event.Header, error) { return w.Headers(ctx, m.Message) })
}

// Bodies reads a message's text parts from its server.
func (r *Reader) Bodies(ctx context.Context, m Message) ([]event.Body, error) {
	weigh := func(bodies []event.Body) int { return weight(&event.Message{Bodies: bodies}) }
	return fetch(ctx, r, m, weigh, func(w *imapwatch.Watcher) ([]event.Body, error) { return w.Bodies(ctx, m.Message) })
}

// fetch reads from a message's server, and says whose fault it is if that fails.
// weigh is nil for a stream.
func fetch[T any](ctx context.Context, r *Reader, m Message, weigh func(T) int, read func(*imapwatch.Watcher) (T, error)) (content T, err error) {
	a, err := r.catalog.Accounts.Defined(m.AccountID)
	if err != nil {
		return content, err
	}
	gaveUp := fromServer(ctx, weigh == nil || m.Size <= smallMessage, func() int {
		content, err = read(r.watcher(a))
		if weigh == nil {
			return 0
		}
		return messageWeight(m) + weigh(content)
	})
	if gaveUp != nil {
		return content, gaveUp
	}
	if _, stored := errors.AsType[*db.Error](err); err == nil || stored {
		return content, err
	}
	if errors.Is(err, imapwatch.ErrGone) {
		return content, &apierr.Error{Status: http.StatusNotFound, Text: "the message is no longer on the mail server"}
	}
	return content, &apierr.Error{Status: http.StatusBadGateway, Text: "read from the mail server: " + err.Error()}
}
