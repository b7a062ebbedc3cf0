package imapwatch

import "testing"

func TestABatchShrinksAtOnceToWhatFits(t *testing.T) {
	for weight, want := range map[int64]int{0: 64, heaviestBatch + 1: 64, 16 * heaviestBatch: 8, 1000 * heaviestBatch: 1} {
		var size batchSize
		size.shrink(128, weight)
		if size.next() != want {
			t.Errorf("after 128 messages that weigh %d come %d, want %d", weight, size.next(), want)
		}
	}
}
