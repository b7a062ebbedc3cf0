package room

import (
	"maps"
	"time"
)

// awaitedMemory bridges the gap between one call of Await and the next for the same message.
const awaitedMemory = 2 * time.Second

// awaited stands for a message for which Await is waiting.
type awaited struct{ account, bytes int64 }

func (l *Ledger) noteAwaited(a awaited) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.awaited[a] = time.Now()
}

// Awaited returns the sizes of the claims for which Await has just been waiting.
func (l *Ledger) Awaited() (sizes []int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	maps.DeleteFunc(l.awaited, func(_ awaited, at time.Time) bool { return time.Since(at) > awaitedMemory })
	for a := range l.awaited {
		sizes = append(sizes, a.bytes)
	}
	return sizes
}
