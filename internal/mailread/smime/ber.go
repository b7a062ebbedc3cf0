package smime

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
)

// These are the first bytes of the elements that CMS uses (X.690, section 8.1.2).
const (
	constructed = 0x20

	tagEndOfContents = 0x00
	tagInteger       = 0x02
	tagOctetString   = 0x04
	tagObjectID      = 0x06
	tagSequence      = 0x10 | constructed
	tagSet           = 0x11 | constructed
	tagExplicit      = 0x80 | constructed // [0]
)

const (
	// indefinite is the length of an element that ends with two zero bytes.
	indefinite = -1
	// maxDepth bounds how deeply elements nest, and with that the decoder's memory.
	maxDepth = 64
	// maxObjectID bounds an object identifier, in bytes.
	maxObjectID = 64
)

var errMalformed = errors.New("the S/MIME part is malformed")

// element is the header of a BER value.
type element struct {
	tag    byte
	length int64
}

// container is a constructed element that the decoder is inside.
type container struct {
	// end is the offset that nothing inside may pass.
	end        int64
	indefinite bool
}

// decoder walks through BER from start to end. After its first error it does nothing.
type decoder struct {
	in     *bufio.Reader
	offset int64
	open   []container
	err    error
}

func (d *decoder) fail(err error) {
	if d.err == nil {
		d.err = err
	}
}

func (d *decoder) failReading(err error) {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		d.fail(fmt.Errorf("read the S/MIME part: %w", err))
	}
}

func (d *decoder) read(p []byte) int {
	n, err := io.ReadFull(d.in, p)
	d.offset += int64(n)
	d.failReading(err)
	return n
}

func (d *decoder) readByte() byte {
	if d.err != nil {
		return 0
	}
	b, err := d.in.ReadByte()
	d.offset++
	d.failReading(err)
	return b
}

func (d *decoder) innermost() container {
	if len(d.open) == 0 {
		return container{end: math.MaxInt64}
	}
	return d.open[len(d.open)-1]
}

// next reads the header of the next element in the innermost container. If there
// is none, it closes that container and returns false.
func (d *decoder) next() (e element, found bool) {
	parent := d.innermost()
	if parent.indefinite || d.offset < parent.end {
		e = element{tag: d.tag(), length: d.length()}
		isEnd := e.tag == tagEndOfContents
		if max(e.length, 0) > parent.end-d.offset || e.length == indefinite && e.tag&constructed == 0 ||
			isEnd && (e.length != 0 || !parent.indefinite) {
			d.fail(errMalformed)
		}
		if d.err != nil || !isEnd {
			return e, d.err == nil
		}
	}
	d.open = d.open[:len(d.open)-1]
	return e, false
}

// tag returns the first byte of a tag, and passes over the rest of a long one.
func (d *decoder) tag() byte {
	const longForm = 0x1f
	first := d.readByte()
	for more := first&longForm == longForm; more; {
		more = d.readByte()&0x80 != 0
	}
	return first
}

func (d *decoder) length() int64 {
	first := d.readByte()
	if first < 0x80 {
		return int64(first)
	}
	if first == 0x80 {
		return indefinite
	}
	var length int64
	for range first & 0x7f {
		if length > math.MaxInt64>>8 {
			d.fail(errMalformed)
			return 0
		}
		length = length<<8 | int64(d.readByte())
	}
	return length
}

// expect reads the header of an element that must come next.
func (d *decoder) expect(tag byte) element {
	if d.err != nil {
		return element{}
	}
	e, found := d.next()
	if !found || e.tag != tag {
		d.fail(errMalformed)
	}
	return e
}

// enter goes into a constructed element that must come next.
func (d *decoder) enter(tag byte) { d.descend(d.expect(tag)) }

// descend goes into the constructed element whose header was just read.
func (d *decoder) descend(e element) {
	switch {
	case len(d.open) == maxDepth:
		d.fail(errMalformed)
	case e.length == indefinite:
		d.open = append(d.open, container{end: d.innermost().end, indefinite: true})
	default:
		d.open = append(d.open, container{end: d.offset + e.length})
	}
}

// skip passes over the element whose header was just read.
func (d *decoder) skip(e element) {
	if e.length == indefinite {
		depth := len(d.open)
		d.descend(e)
		d.leave(depth)
		return
	}
	for left := e.length; left > 0 && d.err == nil; {
		n, err := d.in.Discard(int(min(left, math.MaxInt32)))
		d.offset += int64(n)
		left -= int64(n)
		d.failReading(err)
	}
}

// leave passes over everything until only depth containers are open.
func (d *decoder) leave(depth int) {
	for len(d.open) > depth && d.err == nil {
		if e, found := d.next(); found {
			d.skip(e)
		}
	}
}

// objectID reads an object identifier that must come next, and leaves it encoded.
func (d *decoder) objectID() string {
	e := d.expect(tagObjectID)
	if e.length > maxObjectID {
		d.fail(errMalformed)
	}
	if d.err != nil {
		return ""
	}
	id := make([]byte, e.length)
	d.read(id)
	return string(id)
}
