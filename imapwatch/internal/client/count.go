package client

import (
	"sync/atomic"

	"github.com/imaphook/imaphook/imapwatch/internal/wire"
)

// messageCount tracks how many messages the open folder holds. Only the reader changes it.
type messageCount struct {
	exists atomic.Uint32
	// expunges counts EXPUNGE responses. Sequence numbers are valid only while it stays the same.
	expunges atomic.Uint32
	// unreliable is set once an EXISTS from this server has been found wrong.
	unreliable atomic.Bool
}

// Exists returns how many messages the open folder holds.
func (c *Conn) Exists() uint32 { return c.count.exists.Load() }

func (m *messageCount) observe(r *wire.Response) {
	switch r.Kind {
	case wire.Exists:
		m.exists.Store(r.Number)
	case wire.Expunge:
		m.exists.Store(max(m.exists.Load(), 1) - 1)
		m.expunges.Add(1)
	}
}

// correct replaces the count with the sequence number of the folder's last message.
func (m *messageCount) correct(last uint32) {
	if m.exists.Swap(last) != last {
		m.unreliable.Store(true)
	}
}
