package budget

import "sync"

// Waits counts the requests that each client keeps open to wait for mail. They hold nothing of
// any Pool, but each has a connection. It is safe for concurrent use, and its zero value is ready.
type Waits struct {
	mu   sync.Mutex
	open map[string]int
}

// Begin counts one more wait of a client, unless it has limit of them already. The caller must call
// end when the wait is over, and may call it more than once.
func (w *Waits) Begin(client string, limit int) (end func(), ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.open[client] >= limit {
		return nil, false
	}
	if w.open == nil {
		w.open = map[string]int{}
	}
	w.open[client]++
	return sync.OnceFunc(func() { w.end(client) }), true
}

func (w *Waits) end(client string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.open[client]--
	if w.open[client] == 0 {
		delete(w.open, client)
	}
}
