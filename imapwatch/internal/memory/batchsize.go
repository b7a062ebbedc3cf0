package memory

import (
	"cmp"
	"time"
)

// These are numbers of messages.
const (
	// SmallBatch is the most that can be read without one of the budget's LargeBatches.
	SmallBatch   = 16
	FirstBatch   = 128
	LargestBatch = 512
)

// slowestBatch is how long a batch may take before the next is made smaller.
const slowestBatch = 2 * time.Second

// BatchSize adapts the size of batches to what memory and the server can take. Its zero
// value starts at FirstBatch.
type BatchSize int

// Next returns how many messages the next batch may have.
func (s BatchSize) Next() int { return cmp.Or(int(s), FirstBatch) }

// NoteSuccess follows a batch of n messages that was read.
func (s *BatchSize) NoteSuccess(n int, weight int64, took time.Duration) {
	switch size := s.Next(); {
	case took > slowestBatch && n > SmallBatch:
		s.Shrink(n, weight)
	case (n == size || size < FirstBatch) && weight < HeaviestBatch/2:
		*s = BatchSize(min(2*size, LargestBatch))
	}
}

// NoteDisconnect starts again from one message. If the server hangs up over a particular
// message, the growing batches then isolate it.
func (s *BatchSize) NoteDisconnect() { *s = 1 }

// Shrink follows a batch of n messages that was too slow or too heavy. It goes straight to
// a size that should fit, since halving would fetch a very heavy batch many times.
func (s *BatchSize) Shrink(n int, weight int64) {
	*s = BatchSize(max(int64(n)/max(weight/HeaviestBatch, 2), 1))
}
