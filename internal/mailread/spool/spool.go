// Package spool gives random access to a stream, for the formats that cannot be read from start
// to end. A small stream is held in memory, and a larger one in a temporary file.
package spool

import (
	"bytes"
	"errors"
	"io"
	"os"
)

// largestInMemory is the size up to which no temporary file is made.
const largestInMemory = 256 << 10

// Spool holds all the bytes of a stream.
type Spool struct {
	*io.SectionReader
	file *os.File
}

// New reads r to its end. It fails if r does, or with an *os.PathError if the temporary file
// cannot be written. That wraps syscall.ENOSPC if there is no Room for it. The caller closes the Spool.
func New(r io.Reader) (*Spool, error) {
	start, err := io.ReadAll(io.LimitReader(r, largestInMemory))
	if err != nil {
		return nil, err
	}
	if len(start) < largestInMemory {
		return &Spool{SectionReader: io.NewSectionReader(bytes.NewReader(start), 0, int64(len(start)))}, nil
	}
	file, err := os.CreateTemp("", "imaphook-")
	if err != nil {
		return nil, err
	}
	// A file without a name leaves no mail behind after a crash. Windows refuses to remove an
	// open file, so Close tries again.
	_ = os.Remove(file.Name())
	s := &Spool{file: file}
	size, err := copyWithinRoom(file, io.MultiReader(bytes.NewReader(start), r))
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.SectionReader = io.NewSectionReader(file, 0, size)
	return s, nil
}

// Close frees the temporary file, if there is one.
func (s *Spool) Close() error {
	if s.file == nil {
		return nil
	}
	err := s.file.Close()
	_ = os.Remove(s.file.Name())
	return err
}
