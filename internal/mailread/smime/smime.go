// Package smime streams the content out of a signed or compressed S/MIME part,
// which is CMS SignedData (RFC 5652) or CompressedData (RFC 3274). It does not
// verify the signature.
//
// Memory use is constant, whatever the size of the content. That is why this
// package does not use smallstep/pkcs7, which holds the whole part in memory.
package smime

import (
	"bufio"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
)

var (
	// ErrEncrypted means that the content cannot be read without a key.
	ErrEncrypted = errors.New("the S/MIME content is encrypted")
	// ErrNoContent means that the part is sound but wraps no message. It is a
	// detached signature, a list of certificates or a signed receipt.
	ErrNoContent = errors.New("the S/MIME part has no content")
)

// These object identifiers are in their encoded form.
const (
	oidPKCS7 = "\x2a\x86\x48\x86\xf7\x0d\x01\x07"     // 1.2.840.113549.1.7
	oidSMIME = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10" // 1.2.840.113549.1.9.16

	oidData                   = oidPKCS7 + "\x01"
	oidSignedData             = oidPKCS7 + "\x02"
	oidEnvelopedData          = oidPKCS7 + "\x03"
	oidSignedAndEnvelopedData = oidPKCS7 + "\x04"
	oidEncryptedData          = oidPKCS7 + "\x06"
	oidCompressedData         = oidSMIME + "\x01\x09"
	oidAuthEnvelopedData      = oidSMIME + "\x01\x17"
)

// Content returns the content of the CMS structure in r, which is in DER or BER.
// It reads only as far as the start of the content. The reader that it returns
// reads the rest, and ends with io.EOF only if the whole structure was sound.
//
// Compressed content can be a thousand times as large as r, so the caller should
// limit how much it reads.
func Content(r io.Reader) (io.Reader, error) {
	d := &decoder{in: bufio.NewReader(r)}
	d.enter(tagSequence) // ContentInfo
	contentType := d.objectID()
	switch {
	case d.err != nil:
		return nil, d.err
	case isEncrypted(contentType):
		return nil, ErrEncrypted
	case contentType != oidSignedData && contentType != oidCompressedData:
		return nil, errors.New("the S/MIME part is neither signed nor compressed")
	}
	d.enter(tagExplicit)
	d.enter(tagSequence) // SignedData or CompressedData
	d.skip(d.expect(tagInteger))
	if contentType == oidSignedData {
		d.skip(d.expect(tagSet)) // The digest algorithms.
		return encapsulated(d)
	}
	d.skip(d.expect(tagSequence)) // The compression algorithm, of which zlib is the only one.
	compressed, err := encapsulated(d)
	if err != nil {
		return nil, err
	}
	inflated, err := zlib.NewReader(compressed)
	if err != nil {
		return nil, fmt.Errorf("decompress the S/MIME content: %w", err)
	}
	return io.MultiReader(inflated, drain{compressed}), nil
}

func isEncrypted(contentType string) bool {
	switch contentType {
	case oidEnvelopedData, oidSignedAndEnvelopedData, oidEncryptedData, oidAuthEnvelopedData:
		return true
	}
	return false
}

// encapsulated opens an EncapsulatedContentInfo (RFC 5652, section 5.2).
func encapsulated(d *decoder) (io.Reader, error) {
	d.enter(tagSequence)
	contentType := d.objectID()
	wrapper, found := d.next()
	switch {
	case d.err != nil:
		return nil, d.err
	case isEncrypted(contentType):
		return nil, ErrEncrypted
	case !found || contentType != oidData:
		return nil, ErrNoContent
	case wrapper.tag != tagExplicit:
		return nil, errMalformed
	}
	d.descend(wrapper)
	if d.err != nil {
		return nil, d.err
	}
	return &octets{decoder: d, depth: len(d.open)}, nil
}

// drain gives no bytes. It reads r to its end, so that damage there is reported.
type drain struct{ r io.Reader }

func (d drain) Read([]byte) (int, error) {
	if _, err := io.Copy(io.Discard, d.r); err != nil {
		return 0, err
	}
	return 0, io.EOF
}
