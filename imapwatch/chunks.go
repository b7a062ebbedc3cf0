package imapwatch

import (
	"bytes"
	"errors"
	"io"

	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/internal/mailread"
)

const (
	chunkSize = 1 << 20
	// tailSize is how much of a multipart's end is searched for its closing boundary.
	tailSize = 4096
)

var errCutShort = errors.New("the server sends less of the message than it has described")

// isWithheld reports whether the server answered, but did not give a message whole.
func isWithheld(err error) bool { return errors.Is(err, errWithheld) || errors.Is(err, errCutShort) }

// extent is how much a message or a part must hold, by the server's own description.
type extent struct {
	least int64
	// multipart makes the closing boundary prove it whole, whatever its length.
	multipart bool
}

// extentOf allows for sizes that are estimates. A multipart needs no such allowance,
// since its end can be seen.
func extentOf(m *client.Message, server *profile.Profile) extent {
	header, root := int64(len(m.Header)), m.Structure
	switch {
	case root != nil && len(root.Children) > 0, (root == nil || contradicts(root, m.Header)) && mailread.IsMultipart(m.Header):
		return extent{least: m.Size - lineEnding, multipart: true}
	case server.EstimatedSizes:
		return extent{least: 1}
	case root == nil:
		return extent{least: max(header+(m.Size-header)/2-1024, 1)} // No second size supports this one.
	}
	return extent{least: max(header+min(m.Size-header, root.Size)*3/4-lineEnding, 1)}
}

// cutShort reports whether something of that length, which ends with those bytes, lacks its end.
func (e extent) cutShort(length int64, end []byte) bool {
	if length >= e.least {
		return false
	}
	end = end[max(len(end)-tailSize, 0):]
	closed := bytes.HasSuffix(end, []byte("--")) || bytes.Contains(end, []byte("--\r\n")) || bytes.Contains(end, []byte("--\n"))
	return !e.multipart || !closed
}

// chunkReader reads a section of any size in bounded memory. If the server gives less
// than its extent, the reader ends with errCutShort.
type chunkReader struct {
	fetch  func(offset int64, n int) ([]byte, error)
	extent extent
	// lenient ends it with io.EOF all the same, and only sets short.
	lenient, short bool

	unread []byte
	offset int64
	// tail is the end of what has been read.
	tail []byte
	last bool
}

// chunksOf returns a reader of the whole of a message in the open folder.
func (c *connection) chunksOf(uid uint32, e extent) *chunkReader {
	return &chunkReader{extent: e, fetch: func(offset int64, n int) ([]byte, error) { return c.conn.ReadAt(uid, "", offset, n) }}
}

// fill reads the next chunk. One that is shorter than was asked for is the last, unless
// more is due: a server may limit how much it sends at once.
func (r *chunkReader) fill() (err error) {
	if r.unread, err = r.fetch(r.offset, chunkSize); err != nil {
		return err
	}
	r.offset += int64(len(r.unread))
	r.tail = append(r.tail[max(len(r.tail)-tailSize, 0):], r.unread[max(len(r.unread)-tailSize, 0):]...)
	if len(r.unread) == chunkSize {
		return nil
	}
	r.short = r.extent.cutShort(r.offset, r.tail)
	r.last = !r.short || len(r.unread) == 0
	return nil
}

func (r *chunkReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		if r.last && r.short && !r.lenient {
			return 0, errCutShort
		} else if r.last {
			return 0, io.EOF
		}
		if err := r.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
