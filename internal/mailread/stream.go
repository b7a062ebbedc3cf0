package mailread

import (
	"bufio"
	"io"
	"iter"
)

// Leaf is a part that is not a multipart.
type Leaf struct {
	Section string
	// Part has no Size yet.
	Part *Part
	// Content has its transfer encoding undone, and is good until the next leaf.
	// An attached message is given byte for byte.
	Content io.Reader
}

// Parts streams a message's leaves, in memory that does not grow with their
// size. The only error is r's, and it comes last.
func Parts(r io.Reader) iter.Seq2[Leaf, error] {
	return func(yield func(Leaf, error) bool) {
		m, abandoned := &parser{scanner: scanner{in: bufio.NewReader(r)}}, false
		show := func(p *Part, path []int, content io.Reader) {
			if !abandoned && !yield(Leaf{section(path), p, content}, nil) {
				abandoned, m.err = true, io.EOF
			}
		}
		m.leaf = func(p *Part, path []int, encoded io.Reader) { show(p, path, Transfer(p.Encoding, encoded)) }
		m.attachment = func(p *Part, path []int, parse func() []byte) {
			m.verbatim(parse, func(content io.Reader) { show(p, path, content) })
		}
		m.entity(m.readHeader(), "text/plain", nil)
		if err := m.failure(); err != nil && !abandoned {
			yield(Leaf{}, err)
		}
	}
}

// verbatim runs parse, and lets use read the bytes that it passes over.
func (s *scanner) verbatim(parse func() []byte, use func(content io.Reader)) {
	next, stop := iter.Pull(s.tapped(parse))
	defer stop()
	content := &pieceReader{next: next, end: s.end}
	use(content)
	_, _ = io.Copy(io.Discard, content) // The scanner keeps the error.
}

// tapped yields the bytes that parse passes over, without the boundary that ends them.
func (s *scanner) tapped(parse func() []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		outer, wanted := len(s.boundaries), true
		var piece []byte
		held := ""
		s.tap = func(line []byte) {
			if s.stopped && s.level < outer {
				held = ""
				return
			}
			piece, held = append(append(piece, held...), line[:len(line)-len(s.ending)]...), s.ending
			if len(piece) >= 16<<10 {
				wanted, piece = wanted && yield(piece), piece[:0]
			}
		}
		parse()
		s.tap = nil
		_ = wanted && yield(append(piece, held...))
	}
}

type pieceReader struct {
	next   func() ([]byte, bool)
	end    func() error
	unread []byte
}

func (r *pieceReader) Read(p []byte) (int, error) {
	for len(r.unread) == 0 {
		var ok bool
		if r.unread, ok = r.next(); !ok {
			return 0, r.end()
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
