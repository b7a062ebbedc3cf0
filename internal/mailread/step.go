package mailread

import (
	"fmt"
	"strconv"
	"strings"
)

// step leads from a container's bytes to those of one file in it. A File's Encoding lists such
// steps, with spaces, after the transfer encoding of its part. Stores keep them, so their
// forms never change:
//
//	310+2048           these bytes, as in a winmail.dat
//	310+2048/deflate   these bytes, decoded: deflate, bzip2 or uuencode
//	mime:1.2           a part of an attached message
//	msg:2              a part of an Outlook message, once it is converted to MIME
//	smime:1.2          a part of the signed content
//	smime:             all of the signed content
type step struct {
	// wrapper is empty for a range of bytes.
	wrapper, section string

	offset, size int64
	coding       string
}

// The wrappers, and the coding that is not one of zip's.
const (
	mimeWrapper    = "mime"
	outlookWrapper = "msg"
	signedWrapper  = "smime"
	uuencoded      = "uuencode"
)

func (s step) String() string {
	if s.wrapper != "" {
		return s.wrapper + ":" + s.section
	}
	return strings.TrimSuffix(fmt.Sprintf("%d+%d/%s", s.offset, s.size, s.coding), "/")
}

// parseEncodingSteps takes a File's Encoding apart. It fails with ErrNoFile.
func parseEncodingSteps(encoding string) (transfer string, steps []step, err error) {
	transfer, rest, _ := strings.Cut(encoding, " ")
	for text := range strings.FieldsSeq(rest) {
		if wrapper, section, ok := strings.Cut(text, ":"); ok {
			steps = append(steps, step{wrapper: wrapper, section: section})
			continue
		}
		place, coding, _ := strings.Cut(text, "/")
		first, second, _ := strings.Cut(place, "+")
		offset, offsetErr := strconv.ParseUint(first, 10, 63)
		size, sizeErr := strconv.ParseUint(second, 10, 63)
		if offsetErr != nil || sizeErr != nil {
			return "", nil, ErrNoFile
		}
		steps = append(steps, step{offset: int64(offset), size: int64(size), coding: coding})
	}
	return transfer, steps, nil
}
