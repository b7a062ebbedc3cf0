package render

import (
	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/footprint"
)

// A body of up to uncountedBody bytes costs no more than its connection, and is not counted
// while it is sent. So a receiver that hangs on ordinary mail holds none of the budget.
const uncountedBody = 32 << 10

// ownerOf returns on whose behalf deliveries are rendered and sent. A batch of several accounts
// counts as no account's.
func (r *Renderer) ownerOf(deliveries []db.Delivery) budget.Owner {
	owner := budget.Owner{Account: deliveries[0].Event.AccountID, Peer: r.receiver, Part: budget.Delivering, Webhook: r.webhook.Hook.ID}
	for i := range deliveries {
		if deliveries[i].Account != deliveries[0].Account {
			owner.Account = ""
		}
	}
	return owner
}

// memoryToRender estimates the bytes that rendering takes. first is the first delivery's original.
func (r *Renderer) memoryToRender(deliveries []db.Delivery, first original) int64 {
	var (
		stored    db.Size
		moreFiles int
	)
	for i := range deliveries {
		stored.Event += deliveries[i].Size.Event
		if r.needs.StoredContent() {
			stored.Content += deliveries[i].Size.Content
		}
	}
	if first.found != nil {
		moreFiles = len(first.found.Files)
	}
	bytes := r.repeats * footprint.Callback(stored.Event, stored.Content, moreFiles)
	if first.raw != nil && (r.files == InlineFiles || r.reads.WholeMessage()) {
		bytes += footprint.Streaming(first.raw.Size())
		if first.parse {
			bytes += footprint.Parsing(first.raw.Size())
		}
	}
	return bytes
}

// keepMemory keeps as much of the reservation for rendering as sending the body takes, and releases the rest.
func (b *Body) keepMemory(reserved *budget.Reservation) {
	switch {
	case b.Stream != nil:
		reserved.Shrink(int64(cap(b.Bytes)) + footprint.Stream)
	case len(b.Bytes) > uncountedBody:
		reserved.Shrink(int64(cap(b.Bytes)))
	default:
		reserved.Release()
		return
	}
	b.reserved = reserved
}
