package fetch

import (
	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/dnscache"
)

// Keys finds an account's DKIM keys. It keeps the look-ups of the messages that are set aside for
// them, so that the next attempt has their outcome and need not wait again.
type Keys struct {
	client  *dnscache.Client
	awaited map[place]*dnscache.Set
}

type place struct {
	folder int64
	uid    uint32
}

// NewKeys returns Keys that one goroutine may use at a time.
func NewKeys(client *dnscache.Client) *Keys { return &Keys{client: client} }

// Ready reports whether a message that awaits db.SigningKeys can be read now.
func (k *Keys) Ready(u db.Unread) bool {
	lookups := k.awaited[place{u.Folder, u.UID}]
	return lookups == nil || lookups.Ready()
}

// ForgetAll is to be called when no message awaits its keys.
func (k *Keys) ForgetAll() { k.awaited = nil }

// Forget is to be called when a message no longer awaits its keys.
func (k *Keys) Forget(folder int64, uid uint32) { delete(k.awaited, place{folder, uid}) }

// begin starts the look-ups that a message of a folder needs, unless an earlier attempt has.
func (k *Keys) begin(folder int64, m *message) {
	if m.keys != nil || m.Undetermined&event.SenderPart == 0 {
		return
	}
	m.keys = k.awaited[place{folder, m.UID}]
	if m.keys == nil {
		m.keys = k.client.Start(m.keyNames)
	}
}

// postpone has a message wait for the look-ups that are still out.
func (k *Keys) postpone(folder int64, m *message) {
	if k.awaited == nil {
		k.awaited = map[place]*dnscache.Set{}
	}
	k.awaited[place{folder, m.UID}] = m.keys
	m.Awaits = db.SigningKeys
}
