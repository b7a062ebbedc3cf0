package render

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/delivery/internal/format"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/filelist"
	"github.com/imaphook/imaphook/internal/footprint"
	"github.com/imaphook/imaphook/internal/mailread"
	"github.com/imaphook/imaphook/internal/room"
)

var errMailServer = errors.New("the message could not be read again from its mail server")

// restorer makes sure that the store has what a delivery needs. The store drops a message's
// content and its copy once they have been delivered, so a replay has to read them again.
type restorer struct {
	inputs
	store  *db.Store
	source func(context.Context, *db.Message) (io.ReadCloser, error)
	// accounts describes the account that has this id.
	accounts func(id string) format.Account
	// mailServer names the server of the account that has this id. It may be nil.
	mailServer func(id string) string
	// memory is apart from the memory for rendering, because a restore waits for the
	// account's watcher, which may itself be waiting for that.
	memory *budget.Pool
}

func newRestorer(in inputs, opts Options) restorer {
	return restorer{
		inputs: in, store: opts.Store, source: opts.Source, accounts: opts.Accounts,
		mailServer: opts.MailServer, memory: opts.Budget.Restores,
	}
}

// restoreAll returns the original of each delivery. It is zero for one that needs only its event.
func (r *restorer) restoreAll(ctx context.Context, deliveries []db.Delivery) (originals []original, err error) {
	originals = make([]original, len(deliveries))
	for i := range deliveries {
		if originals[i], err = r.originalOf(ctx, &deliveries[i], true); err != nil {
			return nil, err
		}
	}
	return originals, nil
}

// originalOf is restore for any delivery.
func (r *restorer) originalOf(ctx context.Context, d *db.Delivery, mayRead bool) (original, error) {
	hasMessage := d.Deferred || d.Event.Message != nil // A deferred event is about a message that is not loaded yet.
	if r.needs == (Needs{}) || !hasMessage || !CarriesContent(d.Event.Type) {
		return original{}, nil
	}
	o, err := r.restore(ctx, d, mayRead)
	if errors.Is(err, db.ErrDeliveryEnded) {
		return original{ended: true}, nil
	}
	return o, err
}

// restore finds a delivery's original, and puts back into the store whatever is missing there.
// Unless mayRead is set, it returns ErrNotStored instead of reading the message again.
func (r *restorer) restore(ctx context.Context, d *db.Delivery, mayRead bool) (o original, err error) {
	maxCopy := r.needs.MaxCopy
	wantsCopy := r.needsCopy(d.Event.Message)
	if m := d.Event.Message; maxCopy > 0 && m != nil && m.Size > maxCopy {
		o.tooLarge = r.files != NoFiles || r.reads.WholeMessage()
		wantsCopy = false
	} else if wantsCopy {
		if err := r.useCopy(ctx, d, &o); err != nil && !errors.Is(err, db.ErrNotFound) {
			return o, err
		}
		o.tooLarge = o.raw != nil && o.raw.Size() > maxCopy
	}
	lacksCopy := wantsCopy && o.raw == nil && !o.tooLarge
	lacksContent := !d.Keeps(r.needs.Parts())
	cannotBeSent := o.tooLarge && r.reads.WholeMessage()
	if !lacksCopy && !lacksContent && !r.lacksFiles(d.Event.Message) || cannotBeSent {
		return o, nil
	}
	m, err := r.store.MessageOf(ctx, d)
	switch {
	case err != nil:
	case mayRead:
		err = r.putBack(ctx, d, m, &o, wantsCopy)
	case lacksCopy, lacksContent, r.lacksFiles(&m.Message), !wantsCopy && r.comesToNeedCopy(m):
		return o, ErrNotStored
	}
	if err == nil {
		o.found = new(event.Message)
		filelist.Adopt(o.found, &m.Message)
	}
	if _, storeFailed := errors.AsType[*db.Error](err); err == nil || storeFailed || ctx.Err() != nil {
		return o, err
	}
	if errors.Is(err, db.ErrDeliveryEnded) || errors.Is(err, room.ErrFull) {
		return o, err
	}
	// A truncated message is one that the watcher already failed to read, so a retry would not help.
	if errors.Is(err, db.ErrNotFound) || m.Truncated {
		o.lost = true
		return o, nil
	}
	return o, fmt.Errorf("%w: %w", errMailServer, err)
}

// putBack gives a delivery what it lacks. Of the deliveries that lack the same message at one
// time, the first reads it, and the others find what that one has stored.
func (r *restorer) putBack(ctx context.Context, d *db.Delivery, m *db.Message, o *original, wantsCopy bool) error {
	done, err := r.store.Copies().Turn(ctx, m)
	if err != nil {
		return err
	}
	defer done()
	// Whoever had the turn before may have found more files.
	current, err := r.store.MessageOf(ctx, d)
	if err != nil {
		return err
	}
	*m = *current
	parts := r.needs.Parts()
	if !d.Keeps(parts) {
		if err := r.store.Contents().Use(ctx, d, parts); err != nil && !errors.Is(err, db.ErrNotFound) {
			return err
		}
	}
	if wantsCopy && o.raw == nil {
		if err := r.restoreCopy(ctx, d, m, o); err != nil {
			return err
		}
	}
	if !d.Keeps(parts) || r.lacksFiles(&m.Message) {
		claim := r.store.Room().NewClaim(d.Account)
		defer claim.Close()
		if !d.Keeps(parts) {
			if err := claim.Await(ctx, room.Content, min(m.Size, mailread.MaxBody)); err != nil {
				return err
			}
		}
		if err := r.readAgain(ctx, d, m); err != nil {
			return err
		}
	}
	if !wantsCopy && r.comesToNeedCopy(m) {
		return r.restoreCopy(ctx, d, m, o)
	}
	return nil
}

// comesToNeedCopy is for a message whose event needs no copy. A later reading may have shown files that do.
func (r *restorer) comesToNeedCopy(m *db.Message) bool {
	return m.Size <= r.needs.MaxCopy && r.needsCopy(&m.Message)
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
	// Another delivery of the same message may have restored it while this one waited for its turn.
	if err := r.useCopy(ctx, d, o); !errors.Is(err, db.ErrNotFound) {
		return err
	}
	claim := r.store.Room().NewClaim(d.Account)
	defer claim.Close()
	if err := claim.Await(ctx, room.Copy, m.Size); err != nil {
		return err
	}
	reserved, err := r.reserve(ctx, d, true, footprint.Fetching(m.Size, m.Size))
	if err != nil {
		return err
	}
	defer reserved.Release()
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

// lacksFiles reports whether a message has not been unpacked or hashed as the webhook asks, as
// happens when it is sent afterwards or the webhook has been changed. If m is nil, it may not have been.
func (r *restorer) lacksFiles(m *event.Message) bool {
	if m == nil {
		return r.needs.Inspection.Hashes || r.needs.Inspection.Unpack > 0
	}
	wanted := r.needs.InspectionOf(m)
	return filelist.NeedsSource(m, event.Inspection{Hashes: wanted.Hashes, Unpack: wanted.Unpack})
}

// readAgain parses a message, from its copy in the store or else from its mail server. It stores
// the files that the index lacks, and the parts that the delivery lacks.
func (r *restorer) readAgain(ctx context.Context, d *db.Delivery, m *db.Message) error {
	opts := mailread.Options{Inspection: r.needs.InspectionOf(&m.Message)}
	if r.accounts != nil {
		opts.Account = r.accounts(d.Event.AccountID).Email
	}
	// A copy that only another webhook has claimed must last until it has been read.
	stored, release, err := r.store.Copies().Hold(ctx, m)
	fromServer := errors.Is(err, db.ErrNotFound)
	if err == nil {
		defer release()
	} else if !fromServer {
		return err
	}
	reserved, err := r.reserve(ctx, d, fromServer, memoryToParse(m, opts))
	if err != nil {
		return err
	}
	defer reserved.Release()
	source := io.NopCloser(stored.Open(ctx))
	if fromServer {
		if source, err = r.openSource(ctx, m); err != nil {
			return err
		}
	}
	defer source.Close()
	parsed, err := opts.Read(source)
	if err != nil {
		return err
	}
	return r.saveReading(ctx, d, m, new(parsed.Message()), opts.Inspection)
}

func (r *restorer) saveReading(ctx context.Context, d *db.Delivery, m *db.Message, read *event.Message, inspected event.Inspection) error {
	if filelist.Lacks(&m.Message, inspected) {
		if err := r.store.AddFindings(ctx, m, read); err != nil {
			return err
		}
	}
	if parts := r.needs.Parts(); !d.Keeps(parts) {
		return r.store.Contents().Save(ctx, d, parts, read)
	}
	return nil
}

func memoryToParse(m *db.Message, opts mailread.Options) int64 {
	bytes := footprint.Fetching(m.Size, 0) + footprint.Text(min(m.Size, mailread.MaxHeader+mailread.MaxBody), true)
	if opts.Inspection.Unpack > 0 {
		bytes += footprint.Unpacking
	}
	return bytes
}

// reserve waits until a delivery's account may have so many bytes to read a message with. All of an
// account's webhooks draw on one share, since they all wait for the same connection.
func (r *restorer) reserve(ctx context.Context, d *db.Delivery, fromServer bool, bytes int64) (*budget.Reservation, error) {
	owner := budget.Owner{Account: d.Event.AccountID, Part: budget.Delivering}
	if fromServer && r.mailServer != nil {
		owner.Peer = r.mailServer(owner.Account)
	}
	return r.memory.For(owner).Acquire(ctx, bytes)
}

func (r *restorer) openSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	if r.source == nil {
		return nil, db.ErrNotFound
	}
	return r.source(ctx, m)
}
