package smime

import "io"

// octets reads an OCTET STRING, which BER lets a writer split into chunks that
// may be split again (X.690, section 8.7).
type octets struct {
	decoder *decoder
	// depth is the number of elements that are open around the string.
	depth int
	// left is the number of unread bytes in the current chunk.
	left int64
}

func (o *octets) Read(p []byte) (int, error) {
	d := o.decoder
	for o.left == 0 && d.err == nil {
		if len(d.open) < o.depth {
			// What follows the content is the certificates and signatures.
			d.leave(0)
			d.fail(io.EOF)
			break
		}
		o.nextChunk()
	}
	if d.err != nil {
		return 0, d.err
	}
	n := d.read(p[:min(int64(len(p)), o.left)])
	o.left -= int64(n)
	return n, d.err
}

func (o *octets) nextChunk() {
	switch chunk, found := o.decoder.next(); {
	case !found:
	case chunk.tag == tagOctetString:
		o.left = chunk.length
	case chunk.tag == tagOctetString|constructed:
		o.decoder.descend(chunk)
	default:
		o.decoder.fail(errMalformed)
	}
}
