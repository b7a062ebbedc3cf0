package mailread

import (
	"errors"
	"io"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/smime"
	"github.com/imaphook/imaphook/internal/mailread/ziparchive"
)

// ErrNoFile says that a message lacks the part that a file names.
var ErrNoFile = errors.New("the message has no such file")

// FileReader streams files out of a message. Opened in the order of Files, they cost
// one pass over the message for each depth at which they lie.
type FileReader struct {
	open func() (io.ReadCloser, error)
	// byDepth has a cursor for each number of steps, because a container is read to its end
	// before the files inside it are opened.
	byDepth map[int]*cursor
}

// NewFileReader takes a function that opens the message at its start. The
// caller closes the FileReader.
func NewFileReader(open func() (io.ReadCloser, error)) *FileReader {
	return &FileReader{open, map[int]*cursor{}}
}

// Open returns a file's decoded bytes, which are good until the next call.
func (f *FileReader) Open(file event.File) (io.Reader, error) {
	_, steps, err := parseEncodingSteps(file.Encoding)
	if err != nil {
		return nil, err
	}
	steps = slices.Insert(steps, 0, step{wrapper: mimeWrapper, section: file.Part})
	if f.byDepth[len(steps)] == nil {
		f.byDepth[len(steps)] = &cursor{start: f.open}
	}
	return f.byDepth[len(steps)].follow(steps)
}

// Close closes what Open opened.
func (f *FileReader) Close() (err error) {
	for _, c := range f.byDepth {
		err = errors.Join(err, c.Close())
	}
	return err
}

// OpenInPart streams a file out of its part alone, which is still in its transfer encoding.
func OpenInPart(file event.File, encoded io.Reader) (io.ReadCloser, error) {
	transfer, steps, err := parseEncodingSteps(file.Encoding)
	if err != nil {
		return nil, err
	}
	part := io.NopCloser(Transfer(transfer, encoded))
	if len(steps) == 0 {
		return part, nil
	}
	c := &cursor{start: func() (io.ReadCloser, error) { return part, nil }}
	content, err := c.follow(steps)
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return readCloser{content, c.Close}, nil
}

type readCloser struct {
	io.Reader
	close func() error
}

func (r readCloser) Close() error { return r.close() }

// cursor is a place in one pass over a container. It is always given the same number of steps.
type cursor struct {
	// start opens the outermost container.
	start func() (io.ReadCloser, error)
	// outer takes all the steps but the last. If there is only one, source is used in its place.
	outer  *cursor
	source io.Closer

	// taken are the latest steps, and members is the open container that the last of them was in.
	taken   []step
	members members
}

// members gives the files of an open container, in their order.
type members interface {
	isPast(s step) bool
	open(s step) (io.Reader, error)
	io.Closer
}

// follow returns the bytes that the steps lead to. It reopens as few containers as it can.
func (c *cursor) follow(steps []step) (content io.Reader, err error) {
	n := len(steps) - 1
	last := steps[n]
	if c.members == nil || !slices.Equal(c.taken[:n], steps[:n]) || c.taken[n].wrapper != last.wrapper || c.members.isPast(last) {
		err = c.reopen(steps[:n], last)
	}
	if err == nil {
		c.taken = steps
		content, err = c.members.open(last)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return content, nil
}

// reopen starts a pass over the container that some steps lead to, in order to take next.
func (c *cursor) reopen(container []step, next step) error {
	if err := c.closeContainer(); err != nil {
		return err
	}
	content, err := c.openContainer(container)
	if err != nil {
		return err
	}
	c.members, err = membersOf(content, next)
	return err
}

func (c *cursor) openContainer(steps []step) (io.Reader, error) {
	if len(steps) > 0 {
		if c.outer == nil {
			c.outer = &cursor{start: c.start}
		}
		return c.outer.follow(steps)
	}
	source, err := c.start()
	if err == nil {
		c.source = source
	}
	return source, err
}

func (c *cursor) closeContainer() (err error) {
	for _, open := range [...]io.Closer{c.members, c.source} {
		if open != nil {
			err = errors.Join(err, open.Close())
		}
	}
	c.members, c.source = nil, nil
	return err
}

// Close closes all the containers that the cursor is in. It can be used again.
func (c *cursor) Close() error {
	err := c.closeContainer()
	if c.outer != nil {
		err = errors.Join(err, c.outer.Close())
	}
	return err
}

// membersOf opens a container in the way that a step into it needs.
func membersOf(content io.Reader, next step) (members, error) {
	switch next.wrapper {
	case "":
		return &byteRanges{measuringReader{r: content}}, nil
	case mimeWrapper:
		return newParts(io.NopCloser(content)), nil
	case outlookWrapper:
		converted, err := outlookToMIME(content)
		if err != nil {
			return nil, err
		}
		return newParts(converted), nil
	case signedWrapper:
		signed, err := smime.Content(content)
		if err != nil {
			return nil, err
		}
		if next.section == "" {
			return soleFile{signed}, nil
		}
		return newParts(io.NopCloser(signed)), nil
	}
	return nil, ErrNoFile
}

// byteRanges is a container whose files are ranges of its bytes.
type byteRanges struct{ content measuringReader }

func (r *byteRanges) isPast(s step) bool { return r.content.size > s.offset }
func (r *byteRanges) Close() error       { return nil }

func (r *byteRanges) open(s step) (io.Reader, error) {
	_, err := io.CopyN(io.Discard, &r.content, s.offset-r.content.size)
	if errors.Is(err, io.EOF) {
		return nil, ErrNoFile
	}
	coded := io.LimitReader(&r.content, s.size)
	if s.coding == uuencoded {
		return Transfer(uuencoded, coded), err
	}
	return ziparchive.Decompress(s.coding, coded), err
}

// soleFile is a container that holds one file and nothing else.
type soleFile struct{ content io.Reader }

func (soleFile) isPast(step) bool               { return true }
func (soleFile) Close() error                   { return nil }
func (f soleFile) open(step) (io.Reader, error) { return f.content, nil }

// parts is a container whose files are the parts of a MIME message.
type parts struct {
	message io.Closer
	next    func() (Leaf, error, bool)
	stop    func()
	section string
}

func newParts(message io.ReadCloser) *parts {
	p := &parts{message: message}
	p.next, p.stop = iter.Pull2(Parts(message))
	return p
}

func (p *parts) isPast(s step) bool { return !isBefore(p.section, s.section) }

func (p *parts) open(s step) (io.Reader, error) {
	for {
		leaf, err, ok := p.next()
		if !ok {
			return nil, ErrNoFile
		}
		p.section = leaf.Section
		if err != nil || leaf.Section == s.section {
			return leaf.Content, err
		}
	}
}

func (p *parts) Close() error {
	p.stop()
	return p.message.Close()
}

func isBefore(a, b string) bool {
	return slices.CompareFunc(strings.Split(a, "."), strings.Split(b, "."), func(x, y string) int {
		i, _ := strconv.Atoi(x)
		j, _ := strconv.Atoi(y)
		return i - j
	}) < 0
}
