package content

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/mailread"
)

// longestSearch is how long to wait for the index to follow a message that has moved.
const longestSearch = 3 * time.Second

// ErrGone is imapwatch.ErrGone.
var ErrGone = errors.New("the message is no longer in a watched folder")

// Reader reads one account's messages. It is safe for concurrent use.
type Reader struct {
	Requests *Requests
	Store    *db.Store
	Dialer   *session.Dialer
	// Wakeup is that of the watcher, which is asked to sync when a message has moved.
	Wakeup *mailbox.Wakeup
}

// OpenSource streams a message as the server has it.
func (r Reader) OpenSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	found, err := r.find(ctx, m, nil)
	if err != nil {
		return nil, err
	}
	source, err := r.stream(ctx, found.message, "", found.minimum)
	return io.NopCloser(source), err
}

// OpenFile streams one of a message's files, decoded.
func (r Reader) OpenFile(ctx context.Context, m *db.Message, file event.File) (io.ReadCloser, error) {
	found, err := r.find(ctx, m, &file)
	if err != nil {
		return nil, err
	}
	if found.part != nil {
		encoded, err := r.stream(ctx, found.message, file.Part, fetch.MinimumSizeOfPart(found.part))
		if err != nil {
			return nil, err
		}
		return mailread.OpenInPart(file, encoded)
	}
	files := mailread.NewFileReader(func() (io.ReadCloser, error) {
		source, err := r.stream(ctx, found.message, "", found.minimum)
		return io.NopCloser(source), err
	})
	decoded, err := files.Open(file)
	if err != nil {
		return nil, errors.Join(err, files.Close())
	}
	return struct {
		io.Reader
		io.Closer
	}{decoded, files}, nil
}

// Headers returns all of a message's header fields.
func (r Reader) Headers(ctx context.Context, m *db.Message) ([]event.Header, error) {
	found, err := r.find(ctx, m, nil)
	if err != nil {
		return nil, err
	}
	if !fetch.IsBlank(found.header) {
		return mailread.Fields(found.header), nil
	}
	source, err := r.stream(ctx, found.message, "", fetch.NotEmpty)
	if err != nil {
		return nil, err
	}
	start, err := io.ReadAll(io.LimitReader(source, mailread.MaxHeader))
	return mailread.Fields(fetch.HeaderOf(start)), err
}

// located is a message that has been found on its server.
type located struct {
	// message has only the place in which it was found.
	message *db.Message
	description
}

// find returns a place whose UID still names a message, and what the server says of it there.
func (r Reader) find(ctx context.Context, m *db.Message, file *event.File) (located, error) {
	result := make(chan located, 1) // The request may still be running when ctx ends.
	err := r.follow(ctx, &m, func(s *Source, place db.Placement) error {
		described, err := s.describe(place, file)
		if err == nil {
			found := located{new(*m), described}
			found.message.Placements = []db.Placement{place}
			result <- found
		}
		return err
	})
	if err != nil {
		return located{}, err
	}
	return <-result, nil
}

// stream reads a section of a message, with one request for each chunk.
func (r Reader) stream(ctx context.Context, m *db.Message, section string, minimum fetch.MinimumSize) (io.Reader, error) {
	readAt := func(offset int64, n int) ([]byte, error) {
		chunk := make(chan []byte, 1)
		err := r.follow(ctx, &m, func(s *Source, place db.Placement) error {
			data, err := s.session.Conn().ReadAt(place.UID, section, offset, n)
			if err == nil {
				chunk <- data
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		return <-chunk, nil
	}
	return fetch.Stream(readAt, minimum)
}

// follow runs use in a folder that holds a message. If the message has moved, it waits for
// the index to catch up, and replaces *m with what the index then has.
func (r Reader) follow(ctx context.Context, m **db.Message, use placeFunc) error {
	deadline := time.Now().Add(longestSearch)
	for pause := 25 * time.Millisecond; ; pause *= 2 {
		err := ErrGone
		if places := (*m).Placements; len(places) > 0 {
			err = r.Requests.send(ctx, func(s *Source) error { return s.atFirstPlace(places, use) })
		}
		if !errors.Is(err, ErrGone) || !(*m).Deleted.IsZero() || time.Now().After(deadline) {
			return err
		}
		if err := r.Dialer.LoginBlock(); err != nil {
			return err // Without a login, the watcher cannot find where it has gone.
		}
		r.Wakeup.Raise(mailbox.Requested)
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
		moved, err := r.Store.Message(ctx, (*m).ID)
		if err != nil {
			return err
		}
		*m = moved
	}
}
