package memory

import "testing"

func TestABatchShrinksAtOnceToWhatFits(t *testing.T) {
	for weight, want := range map[int64]int{0: 64, HeaviestBatch + 1: 64, 16 * HeaviestBatch: 8, 1000 * HeaviestBatch: 1} {
		var size BatchSize
		size.Shrink(128, weight)
		if size.Next() != want {
			t.Errorf("after 128 messages that weigh %d come %d, want %d", weight, size.Next(), want)
		}
	}
}
