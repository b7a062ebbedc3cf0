package rtf

import (
	"bufio"
	"encoding/binary"
	"hash/crc32"
	"io"
)

// initialDictionary is what compressed data may refer to before anything has been
// written ([MS-OXRTFCP], section 2.1.2.1).
const initialDictionary = `{\rtf1\ansi\mac\deff0\deftab720{\fonttbl;}{\f0\fnil \froman \fswiss \fmodern \fscript ` +
	`\fdecor MS Sans SerifSymbolArialTimes New RomanCourier{\colortbl\red0\green0\blue0` + "\r\n" +
	`\par \pard\plain\f0\fs20\b\i\u\tab\tx`

const (
	headerSize     = 16
	dictionarySize = 4096
	// shortestMatch is added to the length in a reference.
	shortestMatch = 2
)

// decompressor gives the bytes of the RTF one at a time.
type decompressor struct {
	in           *bufio.Reader
	isCompressed bool
	got, want    checksum

	dictionary [dictionarySize]byte
	// next is where the next byte goes in the dictionary.
	next int
	// flags has a bit for each of the next items, which is set for a reference,
	// and a one above those bits.
	flags uint16
	// matchAt and matchLeft are the part of a reference that is still to be copied.
	matchAt, matchLeft int
}

// newDecompressor reads the header, and reports whether it is one.
func newDecompressor(r io.Reader) (*decompressor, bool) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, false
	}
	switch string(header[8:12]) {
	case "MELA":
		// Writers disagree about the sizes of uncompressed RTF, and it has no checksum.
		return &decompressor{in: bufio.NewReader(r)}, true
	case "LZFu":
		d := &decompressor{isCompressed: true, want: checksum(binary.LittleEndian.Uint32(header[12:]))}
		// The size counts everything after its own four bytes.
		size := int64(binary.LittleEndian.Uint32(header[:])) + 4 - headerSize
		d.in = bufio.NewReader(io.TeeReader(io.LimitReader(r, size), &d.got))
		d.next = copy(d.dictionary[:], initialDictionary)
		return d, true
	}
	return nil, false
}

// ReadByte returns the next byte of the RTF.
func (d *decompressor) ReadByte() (byte, error) {
	if !d.isCompressed {
		return d.in.ReadByte()
	}
	if d.matchLeft == 0 {
		isReference, err := d.nextFlag()
		if err != nil {
			return 0, err
		}
		if !isReference {
			b, err := d.in.ReadByte()
			return d.remember(b), err
		}
		if err := d.startMatch(); err != nil {
			return 0, err
		}
	}
	b := d.dictionary[d.matchAt]
	d.matchAt = (d.matchAt + 1) % dictionarySize
	d.matchLeft--
	return d.remember(b), nil
}

func (d *decompressor) nextFlag() (bool, error) {
	if d.flags <= 1 {
		control, err := d.in.ReadByte()
		if err != nil {
			return false, err
		}
		d.flags = 1<<8 | uint16(control)
	}
	isSet := d.flags&1 != 0
	d.flags >>= 1
	return isSet, nil
}

func (d *decompressor) startMatch() error {
	data, err := d.in.Peek(2)
	if err != nil {
		return err
	}
	reference := int(binary.BigEndian.Uint16(data))
	// A reference to the place of the next byte marks the end.
	if reference>>4 == d.next {
		return io.EOF
	}
	d.matchAt = reference >> 4
	d.matchLeft = reference&0xf + shortestMatch
	_, err = d.in.Discard(2)
	return err
}

func (d *decompressor) remember(b byte) byte {
	d.dictionary[d.next] = b
	d.next = (d.next + 1) % dictionarySize
	return b
}

// checksumMatches reads the rest of the compressed data, and checks all of it.
func (d *decompressor) checksumMatches() bool {
	_, err := io.Copy(io.Discard, d.in)
	return err == nil && d.got == d.want
}

// checksum is CRC-32 without the usual inversions at the start and the end.
type checksum uint32

func (c *checksum) Write(p []byte) (int, error) {
	*c = checksum(^crc32.Update(^uint32(*c), crc32.IEEETable, p))
	return len(p), nil
}
