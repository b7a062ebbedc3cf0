package render

import (
	"io"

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

// memoryToRender estimates the bytes that rendering takes. originals has an entry for each delivery.
func (r *Renderer) memoryToRender(deliveries []db.Delivery, originals []original) int64 {
	var (
		stored       db.Size
		moreFiles    int
		raw, parsing int64
	)
	for i, o := range originals {
		stored.Event += deliveries[i].Size.Event
		if r.needs.StoredContent() {
			stored.Content += deliveries[i].Size.Content
		}
		if o.found != nil {
			moreFiles += len(o.found.Files)
		}
		if o.raw != nil && (r.files == InlineFiles || r.reads.WholeMessage()) {
			raw += o.raw.Size()
			if o.parse {
				parsing += footprint.Parsing(o.raw.Size())
			}
		}
	}
	// The raw messages of a batch are streamed one after another, so they count as one.
	return r.repeats*footprint.Callback(stored.Event, stored.Content, moreFiles) + footprint.Streaming(raw) + parsing
}

// keepMemory keeps as much of the reservation for rendering as sending the body takes, and releases
// the rest. A stream's buffers are released once it has been written, since the receiver may then
// take long to answer.
func (b *Body) keepMemory(reserved *budget.Reservation) {
	b.reserved = reserved
	held := int64(cap(b.Bytes))
	if len(b.Bytes) <= uncountedBody {
		held = 0
	}
	if b.Stream == nil {
		reserved.Shrink(held)
		return
	}
	reserved.Shrink(held + footprint.Stream)
	write := b.Stream.Write
	b.Stream.Write = func(w io.Writer) error {
		err := write(w)
		if err == nil {
			reserved.Shrink(held)
		}
		return err
	}
}
