package delivery

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// A message up to this size is put into the body, rather than streamed.
const largestUnstreamed = 128 << 10

// wholeMessage is a copy in the store, or a message in memory.
type wholeMessage interface {
	Size() int64
	Open(context.Context) io.Reader
}

type messageBytes []byte

func (m messageBytes) Size() int64                    { return int64(len(m)) }
func (m messageBytes) Open(context.Context) io.Reader { return bytes.NewReader(m) }

// inserts puts a message and its files into a body, in the places of markers. A format
// thus renders only what is small, and the rest is streamed.
type inserts struct {
	open func() io.Reader
	size int64
	// A marker is the prefix, which no mail can guess, and a number in the list.
	prefix   string
	list     []insert
	recoding func() (mailread.Recoding, error)
}

// insert is a file or, without one, the message.
type insert struct {
	file *event.File
	as   format.Encoding
}

const markerDigits = 6

func newInserts(ctx context.Context, from wholeMessage) (*inserts, error) {
	if from.Size() <= largestUnstreamed {
		small := make(messageBytes, from.Size())
		if _, err := io.ReadFull(from.Open(ctx), small); err != nil {
			return nil, err
		}
		from = small
	}
	s := &inserts{open: func() io.Reader { return from.Open(ctx) }, size: from.Size(), prefix: rand.Text()}
	s.recoding = sync.OnceValues(func() (mailread.Recoding, error) { return mailread.PlanRecoding(s.open()) })
	return s, nil
}

// mark is a format.Item's Insert.
func (s *inserts) mark(file *event.File, as format.Encoding) string {
	s.list = append(s.list, insert{file, as})
	return fmt.Sprintf("%s%0*d", s.prefix, markerDigits, len(s.list)-1)
}

func (s *inserts) fileReader() *mailread.FileReader {
	return mailread.NewFileReader(func() (io.ReadCloser, error) { return io.NopCloser(s.open()), nil })
}

// measure gives files their exact sizes, and finds the attached messages that are not UTF-8.
func (s *inserts) measure(files []event.File) (notUTF8 map[int]bool, err error) {
	reader := s.fileReader()
	defer reader.Close()
	notUTF8 = map[int]bool{}
	for i := range files {
		content, err := reader.Open(files[i])
		if err != nil {
			return nil, err
		}
		var size byteCounter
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

// fill puts the inserts into a request's body, or has them streamed there.
func (s *inserts) fill(c *caller, r *request) error {
	if s == nil || !bytes.Contains(r.body, []byte(s.prefix)) {
		return nil
	}
	marked := r.body
	write := func(w io.Writer) error { return s.replace(w, marked, s.write) }
	// A template may name the message many times.
	if s.size*int64(bytes.Count(marked, []byte(s.prefix))) > 4*largestUnstreamed || s.size > largestUnstreamed {
		return c.streamBody(r, write)
	}
	var body bytes.Buffer
	err := write(&body)
	r.body = body.Bytes()
	return err
}

// replace writes a body, and calls put for each of its markers.
func (s *inserts) replace(w io.Writer, body []byte, put func(io.Writer, insert, *mailread.FileReader) error) error {
	files := s.fileReader()
	defer files.Close()
	for {
		before, after, found := bytes.Cut(body, []byte(s.prefix))
		if _, err := w.Write(before); err != nil || !found {
			return err
		}
		n, err := strconv.ParseUint(string(after[:min(len(after), markerDigits)]), 10, 32)
		body = after
		if err != nil || len(after) < markerDigits || int(n) >= len(s.list) {
			continue // A template has cut it.
		}
		if err := put(w, s.list[n], files); err != nil {
			return err
		}
		body = after[markerDigits:]
	}
}

func (s *inserts) write(w io.Writer, what insert, files *mailread.FileReader) (err error) {
	content := s.open()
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
		plan, err := s.recoding()
		if err != nil {
			return err
		} else if what.as == format.AsJSON {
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

// jsonEscaper writes UTF-8, which must come in whole characters, as the inside of a JSON string.
type jsonEscaper struct {
	to     io.Writer
	quoted bytes.Buffer
}

func (e *jsonEscaper) Write(p []byte) (int, error) {
	const most = 32 << 10 // A character may take six times its bytes.
	for rest := p; len(rest) > 0; {
		end := min(len(rest), most)
		for end < len(rest) && !utf8.RuneStart(rest[end]) {
			end++
		}
		e.quoted.Reset()
		encoder := json.NewEncoder(&e.quoted)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(string(rest[:end])); err != nil {
			return 0, err
		}
		if _, err := e.to.Write(e.quoted.Bytes()[1 : e.quoted.Len()-len("\"\n")]); err != nil {
			return 0, err
		}
		rest = rest[end:]
	}
	return len(p), nil
}
