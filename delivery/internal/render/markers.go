package render

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"

	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// LargestUnstreamed is the size of the largest message that is put into a body in memory.
// The body of a larger one is streamed.
const LargestUnstreamed = 128 << 10

// markers lets a format include large data without holding it. The format writes a short marker wherever the
// raw message or one of its files belongs, and the markers are replaced as the body is written out.
// A marker is a random prefix, which a sender cannot guess, followed by an index into targets.
type markers struct {
	// open reads the raw message, which has size bytes, from its start.
	open    func() io.Reader
	size    int64
	prefix  string
	targets []target
	// recoding works out, once, how to convert the message to UTF-8.
	recoding func() (mailread.Recoding, error)
}

// target is what replaces a marker: a file or, if file is nil, the raw message.
type target struct {
	file *event.File
	as   format.Encoding
}

const markerDigits = 6

func newMarkers(ctx context.Context, from rawMessage) (*markers, error) {
	if from.Size() <= LargestUnstreamed {
		small := make(messageBytes, from.Size())
		if _, err := io.ReadFull(from.Open(ctx), small); err != nil {
			return nil, err
		}
		from = small
	}
	m := &markers{open: func() io.Reader { return from.Open(ctx) }, size: from.Size(), prefix: rand.Text()}
	m.recoding = sync.OnceValues(func() (mailread.Recoding, error) { return mailread.PlanRecoding(m.open()) })
	return m, nil
}

// add returns a new marker. It serves as a format.Item's Marker.
func (m *markers) add(file *event.File, as format.Encoding) string {
	m.targets = append(m.targets, target{file, as})
	return fmt.Sprintf("%s%0*d", m.prefix, markerDigits, len(m.targets)-1)
}

func (m *markers) fileReader() *mailread.FileReader {
	return mailread.NewFileReader(func() (io.ReadCloser, error) { return io.NopCloser(m.open()), nil })
}

// measure sets each file's Size to its decoded size, which the mail server only estimated.
// It also finds the attached messages that are not UTF-8.
func (m *markers) measure(files []event.File) (notUTF8 map[int]bool, err error) {
	reader := m.fileReader()
	defer reader.Close()
	notUTF8 = map[int]bool{}
	for i := range files {
		content, err := reader.Open(files[i])
		if err != nil {
			return nil, err
		}
		var size format.ByteCounter
		if strings.HasPrefix(files[i].Type, "message/") {
			var plan mailread.Recoding
			plan, err = mailread.PlanRecoding(io.TeeReader(content, &size))
			notUTF8[i] = plan.Needed
		} else {
			_, err = io.Copy(&size, content)
		}
		if err != nil {
			return nil, err
		}
		files[i].Size = int64(size)
	}
	return notUTF8, nil
}

// expand replaces the markers in a small body, and gives a large one a Stream that does so.
// If m is nil, it does nothing.
func (m *markers) expand(body *Body, signingKeys [][]byte) (err error) {
	if m == nil || !bytes.Contains(body.Bytes, []byte(m.prefix)) {
		return nil
	}
	marked := body.Bytes
	write := func(w io.Writer) error { return m.replace(w, marked, m.write) }
	// Even a small message makes a large body if a template names it many times.
	count := int64(bytes.Count(marked, []byte(m.prefix)))
	if m.size > LargestUnstreamed || m.size*count > 4*LargestUnstreamed {
		body.Stream, err = format.NewStream(write, signingKeys, body.ID, format.Timestamp(body.Time))
		return err
	}
	var expanded bytes.Buffer
	err = write(&expanded)
	body.Bytes = expanded.Bytes()
	return err
}

// replace copies a body to w, and calls put in place of each marker.
func (m *markers) replace(w io.Writer, body []byte, put func(io.Writer, target, *mailread.FileReader) error) error {
	files := m.fileReader()
	defer files.Close()
	for {
		before, after, found := bytes.Cut(body, []byte(m.prefix))
		if _, err := w.Write(before); err != nil || !found {
			return err
		}
		n, err := strconv.ParseUint(string(after[:min(len(after), markerDigits)]), 10, 32)
		body = after
		if err != nil || len(after) < markerDigits || int(n) >= len(m.targets) {
			continue // A template's filter has cut the marker short.
		}
		if err := put(w, m.targets[n], files); err != nil {
			return err
		}
		body = after[markerDigits:]
	}
}

// write writes a target in its encoding.
func (m *markers) write(w io.Writer, what target, files *mailread.FileReader) (err error) {
	content := m.open()
	if what.file != nil {
		if content, err = files.Open(*what.file); err != nil {
			return err
		}
	}
	switch what.as {
	case format.AsBase64:
		encoder := base64.NewEncoder(base64.StdEncoding, w)
		return errors.Join(copyPooled(encoder, content), encoder.Close())
	case format.AsText, format.AsJSON:
		plan, err := m.recoding()
		if err != nil {
			return err
		}
		if what.as == format.AsJSON {
			w = &jsonEscaper{to: w}
		}
		return plan.Apply(w, content)
	default:
		return copyPooled(w, content)
	}
}

var copyBuffers = sync.Pool{New: func() any { return new([24 << 10]byte) }}

func copyPooled(w io.Writer, r io.Reader) error {
	buffer := copyBuffers.Get().(*[24 << 10]byte)
	defer copyBuffers.Put(buffer)
	_, err := io.CopyBuffer(w, r, buffer[:])
	return err
}
