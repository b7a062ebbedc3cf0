package query

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/footprint"
	"github.com/imaphook/imaphook/internal/routing"
)

// Message is an indexed message. It has no bodies.
type Message struct {
	*db.Message
	AccountID string
}

// File is a file of a message.
type File struct {
	event.File
	Of Message
}

// HasFlag reports whether the message has a flag, in any case.
func (m Message) HasFlag(flag string) bool {
	return slices.ContainsFunc(m.Flags, func(has string) bool { return strings.EqualFold(has, flag) })
}

// Messages returns a page of an account's messages below a Key, or from the end
// for 0, latest indexed first. Limit is 100 by default and at most 1,000. Cut says
// that the page ends before that, since its messages are heavy.
func (r *Reader) Messages(ctx context.Context, accountID string, before int64, limit int) (page []Message, cut bool, err error) {
	a, err := r.catalog.Accounts.Get(accountID)
	if err != nil {
		return nil, false, err
	}
	messages := Window(ofAccount(ctx, r.store.Indexed(ctx, a.Account(), before), a.ID), 0, pageSize(limit))
	return weighedPage(ctx, messages, messageWeight)
}

// CountMessages returns how many of an account's messages are indexed.
func (r *Reader) CountMessages(ctx context.Context, accountID string) (int64, error) {
	a, err := r.catalog.Accounts.Get(accountID)
	if err != nil {
		return 0, err
	}
	return r.store.CountMessages(ctx, a.Account())
}

// Message finds a message by its message_id, in any account if accountID is
// empty. Within an account, its <Message-ID> or gm-<Gmail id> will do as well.
func (r *Reader) Message(ctx context.Context, accountID, id string) (Message, error) {
	if err := takeTurn(ctx); err != nil {
		return Message{}, err
	}
	if gmailID, gmail := strings.CutPrefix(id, "gm-"); accountID != "" && gmail {
		return r.messageByGmailID(ctx, accountID, gmailID)
	}
	if accountID != "" && strings.ContainsAny(id, "<@") {
		return r.messageByReference(ctx, accountID, "<"+strings.Trim(id, "<>")+">")
	}
	m, err := r.messageWith(ctx, accountID, id)
	if err == nil && m.ID != strings.ToLower(id) {
		err = db.ErrNotFound
	}
	return m, apierr.OrNotFound(err, "message", id)
}

func (r *Reader) messageByGmailID(ctx context.Context, accountID, id string) (Message, error) {
	a, err := r.catalog.Accounts.Get(accountID)
	if err != nil {
		return Message{}, err
	}
	number, _ := strconv.ParseUint(id, 16, 64) // No message has the id 0.
	found, err := r.store.MessagesByFingerprint(ctx, []int64{a.Account().GmailMessage(number)})
	for _, m := range slices.Backward(found) {
		if err == nil && m.Deleted.IsZero() {
			return Message{m, a.ID}, hold(ctx, footprint.JSON(&m.Message))
		}
	}
	return Message{}, cmp.Or(err, apierr.NotFound("message", "gm-"+id))
}

func (r *Reader) messageByReference(ctx context.Context, accountID, reference string) (Message, error) {
	a, err := r.catalog.Accounts.Get(accountID)
	if err != nil {
		return Message{}, err
	}
	found, err := r.store.MessagesByReference(ctx, []int64{a.Account().Reference(reference)})
	if err != nil || len(found) == 0 {
		return Message{}, cmp.Or(err, apierr.NotFound("message", reference))
	}
	return Message{found[0], a.ID}, hold(ctx, footprint.JSON(&found[0].Message))
}

// messageWith returns the message that has a message_id or a file_id.
func (r *Reader) messageWith(ctx context.Context, accountID, id string) (Message, error) {
	if err := takeTurn(ctx); err != nil {
		return Message{}, err
	}
	m, err := r.store.Message(ctx, id)
	if err != nil {
		return Message{}, err
	}
	a := r.catalog.Accounts.ByNumber(m.AccountNumber())
	if a == nil || a.IsDeleted() || accountID != "" && accountID != a.ID {
		return Message{}, db.ErrNotFound
	}
	return Message{m, a.ID}, hold(ctx, footprint.JSON(&m.Message))
}

// File finds a file by its file_id, in any account if accountID is empty.
func (r *Reader) File(ctx context.Context, accountID, id string) (File, error) {
	m, err := r.messageWith(ctx, accountID, id)
	if err != nil {
		return File{}, apierr.OrNotFound(err, "file", id)
	}
	f, ok := routing.FileOf(&m.Message.Message, id)
	if !ok {
		return File{}, apierr.NotFound("file", id)
	}
	return File{f, m}, nil
}
