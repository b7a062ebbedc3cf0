package delivery

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/imaphook/imaphook/db"
)

// MarkVerified stores that a Handshake has succeeded. The webhook's queue then repeats
// the handshake only for another URL, or when the webhook is resumed after a stop.
func MarkVerified(ctx context.Context, store *db.Store, row db.Webhook, w Webhook) error {
	if w.format().Handshake == nil {
		return nil
	}
	return store.SetVerified(ctx, row.Number, w.receiverID())
}

// receiverID identifies the receiver of a handshake. It is a hash, so that storing it does not reveal the URL.
func (w Webhook) receiverID() string {
	sum := sha256.Sum256([]byte(w.format().Name + " " + w.CallbackURL))
	return hex.EncodeToString(sum[:16])
}

// handshake tracks whether a running queue's receiver has agreed to callbacks and, if not, when to ask again.
type handshake struct {
	required   bool
	receiverID string

	// done is set if callbacks may be sent.
	done bool
	// running is set while a worker is asking the receiver.
	running bool
	retryAt time.Time
	backoff time.Duration
}

// load takes the id of the receiver that the store knows to have agreed.
func (h *handshake) load(verified string) { h.done = !h.required || verified == h.receiverID }

func (h *handshake) succeed() {
	h.done = true
	h.backoff = 0
}

func (h *handshake) fail(now time.Time) {
	h.done = false
	h.backoff = nextBackoff(h.backoff)
	h.retryAt = now.Add(h.backoff)
}
