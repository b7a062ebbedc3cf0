package query

import (
	"context"
	"iter"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Search picks a page from all of an account's index, by the date of the mail.
type Search struct {
	// Keep picks messages. KeepFile picks the files of those, for SearchFiles.
	Keep     func(*event.Message) bool
	KeepFile func(event.File) bool
	// Search gives the order, and hints that hold for all that Keep picks. Its
	// Account and Folders are filled in, the second from the name in Folder.
	db.Search
	Folder string
	// Offset skips that many results. Limit is 100 by default and at most 1,000.
	Offset, Limit int
}

// SearchMessages yields a page of an account's messages.
func (r *Reader) SearchMessages(ctx context.Context, accountID string, q Search) iter.Seq2[Message, error] {
	return Window(r.search(ctx, accountID, q), q.Offset, pageSize(q.Limit))
}

// SearchFiles yields a page of an account's files.
func (r *Reader) SearchFiles(ctx context.Context, accountID string, q Search) iter.Seq2[File, error] {
	q.WithFiles = true
	return Window(filesOf(r.search(ctx, accountID, q), q.KeepFile), q.Offset, pageSize(q.Limit))
}

// Revisions yields a file's revisions, itself included, latest first.
func (r *Reader) Revisions(ctx context.Context, f File) iter.Seq2[File, error] {
	if f.Name == "" {
		return func(yield func(File, error) bool) { yield(f, nil) }
	}
	key := event.RevisionKey(f.Name)
	return filesOf(ofAccount(ctx, r.store.Revisions(ctx, f.Of.AccountNumber(), f.Name), f.Of.AccountID), func(other event.File) bool {
		return other.Name != "" && event.RevisionKey(other.Name) == key
	})
}

func (r *Reader) search(ctx context.Context, accountID string, q Search) iter.Seq2[Message, error] {
	return func(yield func(Message, error) bool) {
		a, err := r.catalog.Accounts.Get(accountID)
		if err == nil && q.Folder != "" {
			q.Folders, err = r.foldersNamed(ctx, a.Account(), q.Folder)
		}
		if err != nil {
			yield(Message{}, err)
		}
		if err != nil || q.Folder != "" && len(q.Folders) == 0 {
			return
		}
		q.Account = a.Number
		for m, err := range ofAccount(ctx, r.store.Search(ctx, q.Search), a.ID) {
			if err == nil {
				err = ctx.Err()
			}
			if (err != nil || q.Keep(&m.Message.Message)) && !yield(m, err) || err != nil {
				return
			}
		}
	}
}

func (r *Reader) foldersNamed(ctx context.Context, account db.Account, name string) (ids []int64, err error) {
	box, err := r.store.Mailbox(ctx, account)
	for _, f := range slices.DeleteFunc(box.Folders, func(f *db.Folder) bool { return !f.Is(name) }) {
		ids = append(ids, f.ID)
	}
	return ids, err
}

func ofAccount(ctx context.Context, messages db.Messages, accountID string) iter.Seq2[Message, error] {
	return listed(ctx, func(yield func(Message, error) bool) {
		for m, err := range messages {
			if !yield(Message{m, accountID}, err) {
				return
			}
		}
	}, messageWeight)
}

func filesOf(messages iter.Seq2[Message, error], keep func(event.File) bool) iter.Seq2[File, error] {
	return func(yield func(File, error) bool) {
		for m, err := range messages {
			if err != nil {
				yield(File{}, err)
				return
			}
			for _, f := range m.Files {
				if keep(f) && !yield(File{f, m}, nil) {
					return
				}
			}
		}
	}
}

// Window yields limit items after the first offset, or up to an error.
func Window[T any](items iter.Seq2[T, error], offset, limit int) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		skip, left := offset, limit
		for item, err := range items {
			if skip > 0 && err == nil {
				skip--
				continue
			}
			left--
			if left < 0 || !yield(item, err) || left == 0 {
				return
			}
		}
	}
}
