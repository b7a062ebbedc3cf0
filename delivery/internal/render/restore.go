package render

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// concurrentRestores limits the messages that one webhook reads again at a time. The memory budget
// cannot do that: a restore waits for the account's watcher, which may itself be waiting for the budget.
const concurrentRestores = 2

var errMailServer = errors.New("the message could not be read again from its mail server")

// restorer makes sure that the store has what a delivery needs. The store drops a message's
// content and its copy once they have been delivered, so a replay has to read them again.
type restorer struct {
	inputs
	store  *db.Store
	source func(context.Context, *db.Message) (io.ReadCloser, error)
	// slots is a semaphore. It is nil if the webhook needs nothing but events.
	slots chan struct{}
}

func newRestorer(in inputs, store *db.Store, source func(context.Context, *db.Message) (io.ReadCloser, error)) restorer {
	r := restorer{inputs: in, store: store, source: source}
	if in.needs != (Needs{}) {
		r.slots = make(chan struct{}, concurrentRestores)
	}
	return r
}

// restoreAll returns the original of each delivery. It is zero for one that needs only its event.
func (r *restorer) restoreAll(ctx context.Context, deliveries []db.Delivery) (originals []original, err error) {
	originals = make([]original, len(deliveries))
	for i := range deliveries {
		d := &deliveries[i]
		hasMessage := d.Deferred || d.Event.Message != nil // A deferred event is about a message that is not loaded yet.
		if r.needs == (Needs{}) || !hasMessage || !CarriesContent(d.Event.Type) {
			continue
		}
		if originals[i], err = r.restore(ctx, d); err != nil {
			return nil, err
		}
	}
	return originals, nil
}

// restore finds a delivery's original, and puts back into the store whatever is missing there.
func (r *restorer) restore(ctx context.Context, d *db.Delivery) (o original, err error) {
	maxCopy := r.needs.MaxCopy
	wantsCopy := maxCopy > 0 && !r.nothingToInline(d.Event.Message)
	if m := d.Event.Message; maxCopy > 0 && m != nil && m.Size > maxCopy {
		o.tooLarge = true
	} else if wantsCopy {
		if err := r.useCopy(ctx, d, &o); err != nil && !errors.Is(err, db.ErrNotFound) {
			return o, err
		}
		o.tooLarge = o.raw != nil && o.raw.Size() > maxCopy
	}
	lacksCopy := wantsCopy && o.raw == nil && !o.tooLarge
	lacksContent := r.needs.StoredContent() && d.Size.Content == 0
	cannotBeSent := o.tooLarge && r.reads.WholeMessage()
	if !lacksCopy && !lacksContent || cannotBeSent {
		return o, nil
	}
	select {
	case r.slots <- struct{}{}:
		defer func() { <-r.slots }()
	case <-ctx.Done():
		return o, ctx.Err()
	}
	m, err := r.store.MessageOf(ctx, d)
	if err == nil && lacksCopy {
		err = r.restoreCopy(ctx, d, m, &o)
	}
	if err == nil && lacksContent {
		err = r.restoreContent(ctx, d, m)
	}
	if _, storeFailed := errors.AsType[*db.Error](err); err == nil || storeFailed || ctx.Err() != nil {
		return o, err
	}
	// A truncated message is one that the watcher already failed to read, so a retry would not help.
	if errors.Is(err, db.ErrNotFound) || m.Truncated {
		o.lost = true
		return o, nil
	}
	return o, fmt.Errorf("%w: %w", errMailServer, err)
}

// useCopy sets o.raw to the store's copy of the message, or returns db.ErrNotFound.
func (r *restorer) useCopy(ctx context.Context, d *db.Delivery, o *original) error {
	stored, err := r.store.UseCopy(ctx, d)
	if err == nil {
		o.raw = stored
	}
	return err
}

// restoreCopy copies the message from its mail server into the store, and sets o.raw or o.tooLarge.
func (r *restorer) restoreCopy(ctx context.Context, d *db.Delivery, m *db.Message, o *original) error {
	if m.Size > r.needs.MaxCopy {
		o.tooLarge = true
		return nil
	}
	// Another delivery of the same message may have restored it while this one waited for a slot.
	if err := r.useCopy(ctx, d, o); !errors.Is(err, db.ErrNotFound) {
		return err
	}
	source, err := r.openSource(ctx, m)
	if err != nil {
		return err
	}
	defer source.Close()
	stored, err := r.store.SaveCopy(ctx, d, m, source, r.needs.MaxCopy)
	if errors.Is(err, db.ErrTooLarge) {
		o.tooLarge = true
		return nil
	}
	if err == nil {
		o.raw = stored
	}
	return err
}

// restoreContent stores the headers, bodies and content, even those that this webhook does not
// need, because all the deliveries of an event share them.
func (r *restorer) restoreContent(ctx context.Context, d *db.Delivery, m *db.Message) error {
	parsed, err := r.parseAgain(ctx, m)
	if err != nil {
		return err
	}
	content := mailread.ContentOf(parsed.Root, parsed.Bodies)
	content.Invitation = parsed.Invitation
	d.Size.Content, err = r.store.RestoreContent(ctx, &event.Event{
		Sequence: d.Event.Sequence,
		Message:  &event.Message{Headers: mailread.Fields(parsed.Header), Bodies: parsed.Bodies, Content: &content},
	})
	return err
}

// parseAgain parses a message from its copy in the store, or else from its mail server.
func (r *restorer) parseAgain(ctx context.Context, m *db.Message) (parsed mailread.Whole, err error) {
	stored, err := r.store.CopyOf(ctx, m)
	if err == nil {
		// The copy may be kept only for another webhook, and so may vanish while it is read.
		parsed, err = mailread.Read(stored.Open(ctx))
	}
	if !errors.Is(err, db.ErrNotFound) {
		return parsed, err
	}
	source, err := r.openSource(ctx, m)
	if err != nil {
		return parsed, err
	}
	defer source.Close()
	return mailread.Read(source)
}

func (r *restorer) openSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	if r.source == nil {
		return nil, db.ErrNotFound
	}
	return r.source(ctx, m)
}
