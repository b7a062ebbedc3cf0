// Package tnef finds the files in a winmail.dat ([MS-OXTNEF]). It reads once
// from start to end, and keeps nothing but their names and places.
package tnef

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"strconv"
	"strings"
)

// File is an attachment, whose bytes lie in the stream as they are.
type File struct {
	Name, Type, ContentID string
	// Inline is set for a picture that the text displays.
	Inline       bool
	Offset, Size int64
}

const (
	signature = 0x223e9f78

	// Attributes, without their types.
	attAttachData     = 0x800f
	attAttachTitle    = 0x8010
	attAttachRendData = 0x9002
	attAttachment     = 0x9005
	attOemCodepage    = 0x9007

	// maxText bounds a name, in bytes.
	maxText = 1024
)

// List returns up to limit files, and whether those are all, undamaged. toUTF8
// converts names from a charset. A stream that is not TNEF has no files.
func List(r io.Reader, limit int, toUTF8 func(text, charset string) string) (files []File, complete bool) {
	s := stream{in: bufio.NewReader(r), end: math.MaxInt64, toUTF8: toUTF8}
	if s.number(4) != signature {
		return nil, false
	}
	s.skip(2)
	var current attachment
	complete = true
	finish := func() {
		if current.Offset > 0 && len(files) < limit {
			files = append(files, current.file())
		} else if current.Offset > 0 {
			complete = false
		}
		current = attachment{}
	}
	for !s.failed && !s.atEnd() {
		s.skip(1) // The level, which the attribute implies.
		id := s.number(4) & 0xffff
		length := s.number(4)
		if s.failed {
			break
		}
		s.end = s.offset + length
		if id == attAttachRendData {
			finish()
		}
		s.attribute(id, length, &current)
		// A fault inside an attribute spoils no other.
		complete, s.failed = complete && !s.failed, false
		s.skip(s.end - s.offset)
		s.end = math.MaxInt64
		s.skip(2) // The checksum, which Outlook itself gets wrong.
	}
	finish()
	return files, complete && !s.failed
}

// attachment gathers the attributes of one file.
type attachment struct {
	File
	title, shortName, displayName string
}

func (a attachment) file() File {
	name := cmp.Or(a.Name, a.title, a.shortName, a.displayName)
	a.Name = name[strings.LastIndexAny(name, `\/`)+1:]
	return a.File
}

func (s *stream) attribute(id, length int64, a *attachment) {
	switch id {
	case attOemCodepage:
		s.charset = charsetOf(s.number(4))
	case attAttachTitle:
		a.title = s.text(length, s.charset)
	case attAttachData:
		s.data(length, a)
	case attAttachment:
		for count := s.number(4); count > 0 && !s.failed; count-- {
			s.property(a)
		}
	}
}

// data notes where a file's bytes are, unless some are missing.
func (s *stream) data(length int64, a *attachment) {
	offset := s.offset
	s.skip(length)
	if !s.failed {
		a.Offset, a.Size = offset, length
	}
}

func charsetOf(codePage int64) string {
	switch {
	case codePage == 65001:
		return "utf-8"
	case codePage == 20866:
		return "koi8-r"
	case codePage > 28590 && codePage <= 28606:
		return "iso-8859-" + strconv.FormatInt(codePage-28590, 10)
	}
	return "cp" + strconv.FormatInt(codePage, 10)
}

// stream reads no further than end. Once it has failed it gives zeros.
type stream struct {
	in          *bufio.Reader
	offset, end int64
	failed      bool
	charset     string
	toUTF8      func(text, charset string) string
}

// atEnd allows for the line end that some gateways add.
func (s *stream) atEnd() bool {
	rest, err := s.in.Peek(4)
	return err != nil && strings.Trim(string(rest), "\r\n\x00") == ""
}

func (s *stream) skip(n int64) {
	s.failed = s.failed || n < 0 || n > s.end-s.offset
	for n > 0 && !s.failed {
		skipped, err := s.in.Discard(int(min(n, math.MaxInt32)))
		s.offset, n, s.failed = s.offset+int64(skipped), n-int64(skipped), err != nil
	}
}

// number reads up to four bytes, the lowest first.
func (s *stream) number(size int) int64 {
	var buffer [4]byte
	data, _ := s.in.Peek(size)
	copy(buffer[:], data)
	s.skip(int64(size))
	if s.failed {
		return 0
	}
	return int64(binary.LittleEndian.Uint32(buffer[:]))
}

func (s *stream) text(length int64, charset string) string {
	data, _ := s.in.Peek(int(min(length, maxText)))
	text := string(data)
	s.skip(length)
	if s.failed {
		return ""
	}
	return strings.TrimSpace(s.toUTF8(text, charset))
}
