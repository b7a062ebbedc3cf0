package imapwatch

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/internal/mailread"
)

// A message that is not where the index has it is waited for this long.
const longestSearch = 3 * time.Second

// OpenSource streams a message as the server has it. Like the other methods
// that read mail, it works whether or not the watcher is running. While the
// server refuses the account's logins, they fail without trying another.
func (w *Watcher) OpenSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	found, err := w.find(ctx, m, nil)
	if err != nil {
		return nil, err
	}
	r, err := w.open(ctx, found.message, "", found.extent)
	return io.NopCloser(r), err
}

// OpenFile streams one of a message's files, decoded.
func (w *Watcher) OpenFile(ctx context.Context, m *db.Message, file event.File) (io.ReadCloser, error) {
	found, err := w.find(ctx, m, &file)
	if err != nil {
		return nil, err
	}
	if found.part != nil {
		r, err := w.open(ctx, found.message, file.Part, extent{least: found.part.Size - lineEnding})
		return io.NopCloser(mailread.Transfer(file.Encoding, r)), err
	}
	files := mailread.NewFileReader(func() (io.ReadCloser, error) {
		r, err := w.open(ctx, found.message, "", found.extent)
		return io.NopCloser(r), err
	})
	r, err := files.Open(file)
	if err != nil {
		return nil, errors.Join(err, files.Close())
	}
	return struct {
		io.Reader
		io.Closer
	}{r, files}, nil
}

// Headers returns all of a message's header fields.
func (w *Watcher) Headers(ctx context.Context, m *db.Message) ([]event.Header, error) {
	found, err := w.find(ctx, m, nil)
	if err != nil {
		return nil, err
	}
	if !isEmpty(found.header) {
		return mailread.Fields(found.header), nil
	}
	r, err := w.open(ctx, found.message, "", extent{least: 1})
	if err != nil {
		return nil, err
	}
	start, err := io.ReadAll(io.LimitReader(r, mailread.MaxHeader))
	return mailread.Fields(headerOf(start)), err
}

// Bodies returns a message's text.
func (w *Watcher) Bodies(ctx context.Context, m *db.Message) ([]event.Body, error) {
	r, err := w.OpenSource(ctx, m)
	if err != nil {
		return nil, err
	}
	read, err := mailread.Read(r)
	return read.Bodies, err
}

// located is a message that has been found on its server.
type located struct {
	// message has only the place in which it was found.
	message *db.Message
	header  []byte
	extent  extent
	// part is the file that was asked for, if the server can be trusted to give it alone.
	part *mailread.Part
}

// find returns a place whose UID still names a message, and what the server says of it there.
func (w *Watcher) find(ctx context.Context, m *db.Message, file *event.File) (located, error) {
	result := make(chan located, 1)
	err := w.withMessage(ctx, &m, func(c *connection, place db.Placement) error {
		found, err := c.inspect(place, file)
		if err == nil {
			found.message = new(*m)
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

// inspect describes a message of the open folder, or returns client.ErrGone if another
// has its UID. What the server refuses to say of it is left out.
func (c *connection) inspect(place db.Placement, file *event.File) (located, error) {
	indexed, err := c.outlinesOf([]db.Placement{place})
	if err != nil {
		return located{}, err
	} else if indexed[place.Message] == nil {
		return located{}, client.ErrGone
	}
	var told client.Message
	uids, identity := []uint32{place.UID}, unclear
	err = c.conn.Fetch(uids, client.Items{Describe: true, NoStructure: true}, func(m *client.Message) {
		identity = compareMessage(c.opts.Row, indexed[place.Message], m)
		told = client.Message{UID: m.UID, Size: m.Size, Header: bytes.Clone(m.Header)}
	})
	if err == nil && told.UID == 0 {
		return located{}, client.ErrGone
	}
	if identity, err = c.consultBody(identity, place.UID, indexed[place.Message]); err != nil {
		return located{}, err
	} else if identity == different && !isBlank(indexed[place.Message]) {
		c.open.doubt(place.UID)
		return located{}, client.ErrGone
	}
	if file != nil || !mailread.IsMultipart(told.Header) {
		_ = c.conn.Fetch(uids, client.Items{Describe: true, NoHeader: true}, func(m *client.Message) { told.Structure = m.Structure })
	}
	found := located{header: told.Header, extent: extentOf(&told, c.conn.Profile())}
	if file != nil {
		found.part = c.trustedPart(&told, *file)
	}
	return found, c.conn.Err()
}

// trustedPart returns a file's part if all that the server says of it agrees, and else
// nil. A server that misdescribes a message also gives the wrong bytes for its parts.
func (c *connection) trustedPart(m *client.Message, file event.File) *mailread.Part {
	if m.Structure == nil || contradicts(m.Structure, m.Header) || sizesDisagree(m, c.conn.Profile()) {
		return nil
	}
	part := mailread.PartAt(m.Structure, file.Part)
	encoding, _, _ := strings.Cut(file.Encoding, " ")
	// hMailServer gives an attached message without its header.
	if part == nil || part.Encoding != encoding || strings.HasPrefix(part.Type, "message/") {
		return nil
	}
	header := m.Header
	if part != m.Structure {
		header, _ = c.conn.ReadAt(m.UID, mimeSection(file.Part), 0, mailread.MaxHeader) // Without it, nothing contradicts.
	}
	// The part must end where it is said to. That is checked first, as it is streamed.
	nearEnd := max(part.Size-2*lineEnding, 0)
	end, err := c.conn.ReadAt(m.UID, file.Part, nearEnd, 8*lineEnding)
	if err != nil || !hasDescribedSize(int64(len(end)), part.Size-nearEnd) || !agreesWithItsHeader(part, header) {
		return nil
	}
	return part
}

// open reads the start at once, so that a failure shows before any output.
func (w *Watcher) open(ctx context.Context, m *db.Message, section string, e extent) (io.Reader, error) {
	r := &chunkReader{extent: e, fetch: func(offset int64, n int) ([]byte, error) {
		chunk := make(chan []byte, 1)
		err := w.withMessage(ctx, &m, func(c *connection, place db.Placement) error {
			data, err := c.conn.ReadAt(place.UID, section, offset, n)
			if err == nil {
				chunk <- data
			}
			return err
		})
		if err != nil {
			return nil, err
		}
		return <-chunk, nil
	}}
	if err := r.fill(); err != nil || !r.short {
		return r, err
	}
	start, err := io.ReadAll(io.LimitReader(r, chunkSize))
	return io.MultiReader(bytes.NewReader(start), r), err
}

// withMessage runs use with the folder open that holds a message. If the message
// has moved, it waits for the index to follow, and reads *m again.
func (w *Watcher) withMessage(ctx context.Context, m **db.Message, use func(*connection, db.Placement) error) error {
	if w.opts.Store == nil {
		return errNoStore
	}
	deadline := time.Now().Add(longestSearch)
	for pause := 25 * time.Millisecond; ; pause *= 2 {
		err, places := ErrGone, (*m).Placements
		if len(places) > 0 {
			err = w.send(ctx, func(c *connection) error { return c.atFirstPlace(places, use) })
		}
		if !errors.Is(err, ErrGone) || !(*m).Deleted.IsZero() || time.Now().After(deadline) {
			return err
		}
		if err := w.logins.refusal(); err != nil {
			return err // Where it has gone cannot be found out now.
		}
		w.Sync()
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return ctx.Err()
		}
		moved, err := w.opts.Store.Message(ctx, (*m).ID)
		if err != nil {
			return err
		}
		*m = moved
	}
}

// ReadMessage describes a message in a file as a watcher would, with its
// headers, bodies and content, but without ids, folders or its Authentication.
func ReadMessage(r io.Reader) (event.Message, error) {
	read, err := mailread.Read(r)
	if err != nil {
		return event.Message{}, err
	}
	return read.Message(), nil
}
