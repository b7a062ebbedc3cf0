package ingest

import (
	"bytes"
	"io"

	"github.com/cespare/xxhash/v2"
)

// BodyHasher takes a whole message and hashes what follows its header. It ignores line
// endings, which mail stores and clients convert. Its sums are stored, so they must never change.
type BodyHasher struct {
	digest *xxhash.Digest
	// inBody is set after the empty line that ends the header.
	inBody bool
	// lineBegun is set while a line of the header is incomplete.
	lineBegun bool
}

// NewBodyHasher returns a hasher for one message.
func NewBodyHasher() *BodyHasher { return &BodyHasher{digest: xxhash.New()} }

// Write never fails.
func (h *BodyHasher) Write(p []byte) (int, error) {
	for line := range bytes.Lines(p) {
		text := bytes.TrimRight(line, "\r\n")
		switch ended := line[len(line)-1] == '\n'; {
		case h.inBody:
			_, _ = h.digest.Write(text) // A digest never fails.
		case ended:
			h.inBody = !h.lineBegun && len(text) == 0
			h.lineBegun = false
		default:
			h.lineBegun = h.lineBegun || len(text) > 0
		}
	}
	return len(p), nil
}

// Sum never returns zero, which stands for a hash that is not known.
func (h *BodyHasher) Sum() int64 { return int64(h.digest.Sum64() | 1) }

// HashBody returns the hash of a message's body, or zero if the message cannot be read.
func HashBody(message io.Reader) int64 {
	hasher := NewBodyHasher()
	if n, err := io.Copy(hasher, message); err != nil || n == 0 {
		return 0
	}
	return hasher.Sum()
}
