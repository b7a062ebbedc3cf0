package outlook

import (
	"errors"
	"io"
	"sync/atomic"
)

const (
	// maxDirectory bounds the bytes that mscfb reads to open a file. It keeps the
	// whole directory in memory, in which each entry of 128 bytes takes several
	// times as much. This allows some 65,000 entries, and an attachment has about ten.
	maxDirectory = 8 << 20

	smallestSector = 512
	// linkSize is the size of the number that leads from one sector to the next.
	linkSize = 4
)

var errHugeDirectory = errors.New("the directory is too large")

// source is the file as mscfb reads it. It bounds the work of opening the file, and
// stops all work once it is closed.
type source struct {
	file   *io.SectionReader
	closed atomic.Bool

	// opened lifts the limits below, which count down while the file is opened.
	opened               bool
	bytesLeft, readsLeft int64

	// links caches the sector of the allocation table at linksOffset, since mscfb
	// reads that table one link at a time.
	links       []byte
	linksOffset int64
}

func newSource(file io.ReaderAt, size int64) *source {
	return &source{
		file:      io.NewSectionReader(file, 0, max(size, 0)),
		bytesLeft: maxDirectory,
		// In a sound file, no sector or link is read twice while opening. The
		// extra reads are for a file that is cut short, so that its error says so.
		readsLeft:   2*(size/smallestSector) + 1024,
		links:       make([]byte, 0, smallestSector),
		linksOffset: -1,
	}
}

func (s *source) ReadAt(p []byte, offset int64) (int, error) {
	if s.closed.Load() {
		return 0, io.ErrClosedPipe
	}
	if !s.opened {
		s.bytesLeft -= int64(len(p))
		s.readsLeft--
		if s.bytesLeft < 0 || s.readsLeft < 0 {
			return 0, errHugeDirectory
		}
	}
	if len(p) == linkSize && s.readLink(p, offset) {
		return len(p), nil
	}
	n, err := s.file.ReadAt(p, offset)
	// A ReaderAt may return io.EOF with its last bytes, which mscfb takes for a failure.
	if n == len(p) {
		return n, nil
	}
	return n, err
}

// readLink fills p from the cache, and reports whether it could.
func (s *source) readLink(p []byte, offset int64) bool {
	within := offset % smallestSector
	if start := offset - within; start != s.linksOffset {
		n, _ := s.file.ReadAt(s.links[:smallestSector], start)
		s.links = s.links[:n]
		s.linksOffset = start
	}
	return within >= 0 && within < int64(len(s.links)) && copy(p, s.links[within:]) == len(p)
}
