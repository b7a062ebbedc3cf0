// Package uuencode finds and decodes the files that old programs write into a message's text,
// between the lines "begin 644 name" and "end". It streams, in constant memory and linear time.
package uuencode

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
)

// MayContain reports whether a text has a line that could start a file.
func MayContain(text string) bool {
	if !strings.Contains(text, "begin ") {
		return false
	}
	for line := range strings.Lines(text) {
		if strings.HasPrefix(line, "begin ") && nameIn([]byte(line)) != "" {
			return true
		}
	}
	return false
}

// Block is a file in a text. As an io.Reader it gives the lines of its data, still encoded.
type Block struct {
	// Name is in the text's own charset, and may have folders.
	Name string
	// Offset is where the data starts in the text.
	Offset int64
	// Size and Complete are known once the block has been read. Complete is false if its end line is missing.
	Size     int64
	Complete bool

	lines  *lineReader
	unread []byte
	ended  bool
}

func (b *Block) Read(p []byte) (int, error) {
	for len(b.unread) == 0 {
		if b.ended {
			return 0, io.EOF
		}
		switch line := b.lines.peekLine(); {
		case isData(line):
			b.unread, _ = b.lines.next() // The line is in the buffer.
			b.Size += int64(len(b.unread))
		case isEnd(line):
			_, _ = b.lines.next()
			b.ended, b.Complete = true, true
		default:
			b.ended = true
		}
	}
	n := copy(p, b.unread)
	b.unread = b.unread[n:]
	return n, nil
}

// Without returns a text without its files. As it is read, it calls found for each of them,
// which must read the block to its end.
func Without(text io.Reader, found func(*Block)) io.Reader {
	return &splitter{lines: lineReader{in: bufio.NewReader(text)}, found: found}
}

type splitter struct {
	lines  lineReader
	found  func(*Block)
	unread []byte
	err    error
}

func (s *splitter) Read(p []byte) (int, error) {
	n := 0
	for n < len(p) {
		if len(s.unread) == 0 && s.err != nil {
			return n, s.err
		}
		if len(s.unread) == 0 {
			s.advance()
		}
		copied := copy(p[n:], s.unread)
		n += copied
		s.unread = s.unread[copied:]
	}
	return n, nil
}

// advance takes the next line of text, or passes the next file to found.
func (s *splitter) advance() {
	atLineStart := !s.lines.midLine
	s.unread, s.err = s.lines.next()
	name := nameIn(s.unread)
	if name == "" || !atLineStart || s.lines.midLine {
		return
	}
	s.unread = bytes.Clone(s.unread) // Looking ahead moves the buffer.
	if s.lines.dataFollows() {
		s.unread = nil
		s.found(&Block{Name: name, Offset: s.lines.offset, lines: &s.lines})
	}
}

// nameIn returns the file name of a begin line, or "" for any other line.
func nameIn(line []byte) string {
	rest, ok := bytes.CutPrefix(line, []byte("begin "))
	if !ok {
		return ""
	}
	mode, name, _ := bytes.Cut(rest, []byte(" "))
	if len(mode) < 3 || len(mode) > 4 || len(bytes.Trim(mode, "01234567")) > 0 {
		return ""
	}
	return string(bytes.TrimSpace(name))
}

// isData allows for lost trailing spaces, and for the checksum that some encoders add.
func isData(line []byte) bool {
	if len(line) == 0 {
		return false
	}
	line = bytes.TrimRight(line, "\r\n ")
	return len(line) == 0 || len(line) <= fullLength(line)+2 && !bytes.ContainsFunc(line, func(r rune) bool { return r < ' ' || r > '`' })
}

// fullLength returns the length that a line of data has by its first character.
func fullLength(line []byte) int { return 1 + (int(sextet(line[0]))+2)/3*4 }

// longestLine is more than any line of data takes, with its line end.
const longestLine = 128

// lineReader reads lines, and a long one in pieces.
type lineReader struct {
	in      *bufio.Reader
	offset  int64
	midLine bool
}

// next returns bytes that are good until the next call of any method.
func (r *lineReader) next() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	r.offset += int64(len(line))
	r.midLine = errors.Is(err, bufio.ErrBufferFull)
	if r.midLine {
		err = nil
	}
	return line, err
}

// peekLine returns the next line without taking it, or nothing if that is too long to be data.
func (r *lineReader) peekLine() []byte {
	ahead, _ := r.in.Peek(longestLine)
	if end := bytes.IndexByte(ahead, '\n'); end >= 0 {
		return ahead[:end+1]
	}
	if len(ahead) == longestLine {
		return nil
	}
	return ahead
}

// dataFollows tells a file from prose that starts like one. A file has a line of data of
// the full length, or else nothing but data up to its end line.
func (r *lineReader) dataFollows() bool {
	const lookAhead = 16 * longestLine
	ahead, _ := r.in.Peek(lookAhead)
	hasBytes := false
	for line := range bytes.Lines(ahead) {
		if !isData(line) {
			return hasBytes && isEnd(line)
		}
		line = bytes.TrimRight(line, "\r\n")
		if len(line) > 1 && len(line) >= fullLength(line) {
			return true
		}
		hasBytes = hasBytes || len(line) > 0 && sextet(line[0]) > 0
	}
	return hasBytes && len(ahead) == lookAhead
}
