package delivery

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread"
)

// restoresAtOnce is how many messages a queue reads again at one time. That is done
// outside the budget, since it waits for a watcher, which may be waiting for the budget.
const restoresAtOnce = 2

var errMailServer = errors.New("the message could not be read again from its mail server")

// supply is what there is of a delivery's message, beside its event.
type supply struct {
	// copy is nil unless the webhook needs one and there is one.
	copy wholeMessage
	// tooLarge: the message is past MaxMessageSize. lost: the store and the server both lack it.
	tooLarge, lost bool
	// preview says that nothing was looked for.
	preview bool
	// reread has the copy read for what the event lacks. misdescribed says that
	// it does not have the files that the event lists.
	reread, misdescribed bool
}

func (q *Queue) supplyAll(ctx context.Context, members []db.Delivery) (supplies []supply, err error) {
	supplies = make([]supply, len(members))
	for i := 0; i < len(members) && err == nil; i++ {
		if d := &members[i]; q.needs != (Needs{}) && (d.Deferred || d.Event.Message != nil) && carriesContent(d.Event.Type) {
			supplies[i], err = q.supply(ctx, d)
		}
	}
	return supplies, err
}

// supply sees to it that the store has what a delivery needs. What was released after an
// earlier success is read again, from the message's copy or else from its server.
func (q *Queue) supply(ctx context.Context, d *db.Delivery) (s supply, err error) {
	wantsCopy := q.needs.MaxCopy > 0 && !q.nothingToInline(d.Event.Message)
	if m := d.Event.Message; q.needs.MaxCopy > 0 && m != nil && m.Size > q.needs.MaxCopy {
		s.tooLarge = true
	} else if wantsCopy {
		if err := s.take(q.opts.Store.UseCopy(ctx, d)); err != nil && !errors.Is(err, db.ErrNotFound) {
			return s, err
		}
		s.tooLarge = s.copy != nil && s.copy.Size() > q.needs.MaxCopy
	}
	lacksCopy, lacksContent := wantsCopy && s.copy == nil && !s.tooLarge, q.needs.stored() && d.Size.Content == 0
	if !lacksCopy && !lacksContent || s.tooLarge && q.reads.WholeMessage() {
		return s, nil
	}
	select {
	case q.restores <- struct{}{}:
		defer func() { <-q.restores }()
	case <-ctx.Done():
		return s, ctx.Err()
	}
	m, err := q.opts.Store.MessageOf(ctx, d)
	if err == nil && lacksCopy {
		err = q.restoreCopy(ctx, d, m, &s)
	}
	if err == nil && lacksContent {
		err = q.restoreContent(ctx, d, m)
	}
	if _, stored := errors.AsType[*db.Error](err); err == nil || stored || ctx.Err() != nil {
		return s, err
	}
	// A message that its watcher had to give up is not waited for a second time.
	if s.lost = errors.Is(err, db.ErrNotFound) || m.Truncated; s.lost {
		return s, nil
	}
	return s, fmt.Errorf("%w: %w", errMailServer, err)
}

func (s *supply) take(c db.Copy, err error) error {
	if err == nil {
		s.copy = c
	}
	return err
}

func (q *Queue) restoreCopy(ctx context.Context, d *db.Delivery, m *db.Message, s *supply) error {
	if s.tooLarge = m.Size > q.needs.MaxCopy; s.tooLarge {
		return nil
	}
	// Another event of the message may have had its turn first.
	if err := s.take(q.opts.Store.UseCopy(ctx, d)); !errors.Is(err, db.ErrNotFound) {
		return err
	}
	source, err := q.openSource(ctx, m)
	if err != nil {
		return err
	}
	defer source.Close()
	err = s.take(q.opts.Store.SaveCopy(ctx, d, m, source, q.needs.MaxCopy))
	if s.tooLarge = errors.Is(err, db.ErrTooLarge); s.tooLarge {
		return nil
	}
	return err
}

// restoreContent stores all that any webhook could need, since an event's deliveries share it.
func (q *Queue) restoreContent(ctx context.Context, d *db.Delivery, m *db.Message) error {
	read, err := q.readAgain(ctx, m)
	if err != nil {
		return err
	}
	content := mailread.ContentOf(read.Root, read.Bodies)
	content.Invitation = read.Invitation
	d.Size.Content, err = q.opts.Store.RestoreContent(ctx, &event.Event{
		Sequence: d.Event.Sequence, Message: &event.Message{Headers: mailread.Fields(read.Header), Bodies: read.Bodies, Content: &content},
	})
	return err
}

func (q *Queue) readAgain(ctx context.Context, m *db.Message) (read mailread.Whole, err error) {
	kept, err := q.opts.Store.CopyOf(ctx, m)
	if err == nil {
		read, err = mailread.Read(kept.Open(ctx)) // It may be another webhook's, and be released meanwhile.
	}
	if !errors.Is(err, db.ErrNotFound) {
		return read, err
	}
	source, err := q.openSource(ctx, m)
	if err != nil {
		return read, err
	}
	defer source.Close()
	return mailread.Read(source)
}

func (q *Queue) openSource(ctx context.Context, m *db.Message) (io.ReadCloser, error) {
	if q.opts.Source == nil {
		return nil, db.ErrNotFound
	}
	return q.opts.Source(ctx, m)
}
