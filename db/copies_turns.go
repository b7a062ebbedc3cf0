package db

import (
	"context"
	"sync"
)

// Turn waits until no other caller in this process is putting a message back into the
// store, so that the first reads it from its server and the others find it. done ends the turn.
func (c Copies) Turn(ctx context.Context, m *Message) (done func(), err error) {
	return c.store.turns.take(ctx, m.Key)
}

// messageTurns has a lock for each message that is in use. Its zero value is ready.
type messageTurns struct {
	mu    sync.Mutex
	byKey map[int64]*messageTurn
}

type messageTurn struct {
	taken chan struct{}
	// users counts the one who has the turn and those who wait for it.
	users int
}

func (t *messageTurns) take(ctx context.Context, key int64) (done func(), err error) {
	turn := t.join(key)
	select {
	case turn.taken <- struct{}{}:
		return func() {
			<-turn.taken
			t.leave(key)
		}, nil
	case <-ctx.Done():
		t.leave(key)
		return nil, ctx.Err()
	}
}

func (t *messageTurns) join(key int64) *messageTurn {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey == nil {
		t.byKey = map[int64]*messageTurn{}
	}
	if t.byKey[key] == nil {
		t.byKey[key] = &messageTurn{taken: make(chan struct{}, 1)}
	}
	t.byKey[key].users++
	return t.byKey[key]
}

func (t *messageTurns) leave(key int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.byKey[key].users--
	if t.byKey[key].users == 0 {
		delete(t.byKey, key)
	}
}
