package mailread

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
)

// scanner reads a message up to the next boundary of any open multipart. As an
// io.Reader it gives the content before that boundary.
//
// go-message's multipart reader cannot serve: it ends at a part's first bad
// header line, misses boundaries once line ends are mixed, reads a part's header
// without limit, and numbers broken parts differently from IMAP servers.
type scanner struct {
	in         *bufio.Reader
	boundaries []string
	// err is what ended the input, be it io.EOF.
	err error

	// stopped is set at a boundary and at the end of the input. level is the
	// index of that boundary, or -1, and closing marks a multipart's last.
	stopped, closing bool
	level            int

	// offset counts the bytes read. contentEnd is where the content stopped,
	// which is before the line end that belongs to the boundary.
	offset, contentEnd int64
	// ending is the line end of the last chunk; it has none in mid-line.
	ending  string
	midLine bool

	// Read gives out due, then text. It holds a line end back until it knows
	// that no boundary follows.
	due, held string
	text      []byte

	// tap, if set, is shown each line that is read, boundaries included.
	tap func(line []byte)
}

// chunk returns the next line, or a piece of a long one, until the next call.
// It returns nothing once the scanner has stopped.
func (s *scanner) chunk() []byte {
	if s.stopped {
		return nil
	}
	var line []byte
	if s.err == nil {
		line, s.err = s.in.ReadSlice('\n')
	}
	if errors.Is(s.err, bufio.ErrBufferFull) {
		// Keep a CR with the LF that may follow it.
		s.err = nil
		if line[len(line)-1] == '\r' && s.in.UnreadByte() == nil {
			line = line[:len(line)-1]
		}
	}
	if len(line) == 0 {
		s.stopped, s.level, s.contentEnd = true, -1, s.offset
		return nil
	}
	if !s.midLine && s.stopAt(line) {
		s.contentEnd, s.held = s.offset-int64(len(s.ending)), ""
	}
	s.offset += int64(len(line))
	s.ending = lineEnding(line)
	s.midLine = s.ending == ""
	if s.tap != nil {
		s.tap(line)
	}
	if s.stopped {
		return nil
	}
	return line
}

func lineEnding(line []byte) string {
	switch {
	case bytes.HasSuffix(line, []byte("\r\n")):
		return "\r\n"
	case bytes.HasSuffix(line, []byte("\n")):
		return "\n"
	}
	return ""
}

// stopAt stops if the line begins with a boundary (RFC 2046, section 5.1.1).
// Like Dovecot it takes the longest, and then the innermost.
func (s *scanner) stopAt(line []byte) bool {
	line, ok := bytes.CutPrefix(line, []byte("--"))
	if !ok {
		return false
	}
	longest := 0
	for level, boundary := range s.boundaries {
		if n := len(boundary); n >= longest && n <= len(line) && string(line[:n]) == boundary {
			longest, s.level, s.stopped = n, level, true
		}
	}
	s.closing = bytes.HasPrefix(line[longest:], []byte("--"))
	return s.stopped
}

func (s *scanner) Read(p []byte) (int, error) {
	n := 0
	for n < len(p) {
		if s.due == "" && len(s.text) == 0 {
			line := s.chunk()
			s.due, s.held = s.held, ""
			if line != nil {
				s.text, s.held = line[:len(line)-len(s.ending)], s.ending
			} else if s.due == "" {
				return n, s.end()
			}
		}
		copied := copy(p[n:], s.due)
		n, s.due = n+copied, s.due[copied:]
		copied = copy(p[n:], s.text)
		n, s.text = n+copied, s.text[copied:]
	}
	return n, nil
}

// end is the error that ends a part: io.EOF, unless the input failed.
func (s *scanner) end() error { return cmp.Or(s.err, io.EOF) }

// skip discards what is left before the next boundary.
func (s *scanner) skip() {
	for !s.stopped {
		s.chunk()
	}
	s.due, s.held, s.text = "", "", nil
}

// header reads up to and including an empty line, and keeps the first MaxHeader bytes.
func (s *scanner) header() (raw []byte, truncated bool) {
	for {
		atStart := !s.midLine
		line := s.chunk()
		kept := min(len(line), MaxHeader-len(raw))
		raw, truncated = append(raw, line[:kept]...), truncated || kept < len(line)
		if line == nil || atStart && startsWithEmptyLine(line) {
			return raw, truncated
		}
	}
}
