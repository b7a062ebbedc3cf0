package tnef

import (
	"bufio"
	"encoding/binary"
	"math"
	"strings"
)

// maxText bounds the string in an attribute, in bytes.
const maxText = 1024

// stream reads no further than end. Once it has failed it gives zeros.
type stream struct {
	in          *bufio.Reader
	offset, end int64
	failed      bool
}

// atEnd allows for the line end that some gateways add.
func (s *stream) atEnd() bool {
	rest, err := s.in.Peek(4)
	return err != nil && strings.Trim(string(rest), "\r\n\x00") == ""
}

// Read leaves it to the caller to stay before end.
func (s *stream) Read(p []byte) (int, error) {
	n, err := s.in.Read(p)
	s.offset += int64(n)
	s.failed = s.failed || err != nil && n < len(p)
	return n, err
}

func (s *stream) skip(n int64) {
	s.failed = s.failed || n < 0 || n > s.end-s.offset
	for n > 0 && !s.failed {
		skipped, err := s.in.Discard(int(min(n, math.MaxInt32)))
		s.offset += int64(skipped)
		n -= int64(skipped)
		s.failed = err != nil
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

// prefix passes over length bytes, and returns up to maxText of them.
func (s *stream) prefix(length int64) string {
	data, _ := s.in.Peek(int(min(length, maxText, s.end-s.offset)))
	text := string(data)
	s.skip(length)
	if s.failed {
		return ""
	}
	return text
}
