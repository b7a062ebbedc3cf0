package db

import (
	"context"
	"errors"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// Edit says that an account or webhook was defined, deleted or purged. One
// without an ID says that any may have entered or left the file.
type Edit struct {
	Kind Kind
	ID   string
}

// Revision returns a number that rises with every Edit, and with every change
// to a webhook's state. It costs one row.
func (s *Store) Revision(ctx context.Context) (revision int64, err error) {
	err = s.read(ctx).Query(`SELECT value FROM counters WHERE name = 'changes'`).One(&revision)
	if errors.Is(err, ErrNotFound) {
		return 0, nil
	}
	return revision, err
}

// Edits returns what was edited after one Revision and up to another, in order.
// Edits are kept for a week.
func (s *Store) Edits(ctx context.Context, after, until int64) ([]Edit, error) {
	var (
		found []Edit
		edit  Edit
	)
	err := s.read(ctx).Query(`SELECT kind, id FROM edits WHERE revision > ? AND revision <= ? ORDER BY revision`, after, until).Each(func() error {
		found = append(found, edit)
		return nil
	}, &edit.Kind, &edit.ID)
	return found, err
}

func logEdit(tx sqldb.Runner, kind Kind, id string) error {
	revision, err := reserve(tx, "changes", 1)
	if err != nil {
		return err
	}
	now := time.Now()
	err = tx.Exec(`DELETE FROM edits WHERE revision = (SELECT min(revision) FROM edits) AND at < ?`, micros(now.AddDate(0, 0, -7)))
	if err != nil {
		return err
	}
	return tx.Exec(`INSERT INTO edits (revision, kind, id, at) VALUES (?, ?, ?, ?)`, revision, int64(kind), id, micros(now))
}

// Define stores, encrypted, a new account or webhook that is in no file. It
// returns ErrTaken if the id is in use.
func (s *Store) Define(ctx context.Context, kind Kind, id string, definition event.Secret) error {
	return s.write(ctx, func(tx sqldb.Runner) error { return s.define(tx, kind, id, definition, nil) })
}

// DefineStarted is Define for an account whose login has been tried. The Mailbox and the
// Folders of start, which that login found, are stored in the same transaction. start may be nil.
func (s *Store) DefineStarted(ctx context.Context, id string, definition event.Secret, start *Change) error {
	return s.write(ctx, func(tx sqldb.Runner) error { return s.define(tx, AccountKind, id, definition, start) })
}

func (s *Store) define(tx sqldb.Runner, kind Kind, id string, definition event.Secret, start *Change) error {
	number, err := reserve(tx, kind.table(), 1)
	if err != nil {
		return err
	}
	n, err := tx.Affect(`INSERT INTO `+kind.table()+` (number, id, origin, created, definition)
			VALUES (?, ?, 'api', ?, ?) ON CONFLICT DO NOTHING`, number, id, micros(time.Now()), s.seal(definition))
	if err != nil {
		return err
	} else if n == 0 {
		return ErrTaken
	}
	if start != nil {
		positions := &accountChange{Change: start, account: Account{ID: id, Number: number}, newFolders: start.Folders}
		if err := saveFolders(tx, []*accountChange{positions}); err != nil {
			return err
		}
	}
	return logEdit(tx, kind, id)
}

// Redefine replaces what Define was given.
func (s *Store) Redefine(ctx context.Context, kind Kind, id string, definition event.Secret) error {
	return s.write(ctx, func(tx sqldb.Runner) error { return edit(tx, kind, id, `definition = ?`, s.seal(definition)) })
}

// Delete marks as deleted an account that Define made, and forgets its
// definition. The webhooks named are marked too, but keep theirs, so that they
// can deliver what they owe. Everything else stays until it is purged.
func (s *Store) Delete(ctx context.Context, account string, webhooks []string) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		now := micros(time.Now())
		if err := edit(tx, AccountKind, account, `deleted = ?, definition = NULL`, now); err != nil {
			return err
		}
		return markDeleted(tx, webhooks, now)
	})
}

// markDeleted passes over the webhooks that are deleted already, or gone.
func markDeleted(tx sqldb.Runner, webhooks []string, now int64) error {
	for _, id := range webhooks {
		if err := edit(tx, WebhookKind, id, `deleted = ?`, now); err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
	}
	return nil
}

func edit(tx sqldb.Runner, kind Kind, id, assignments string, value any) error {
	n, err := tx.Affect(`UPDATE `+kind.table()+` SET `+assignments+` WHERE id = ? AND origin = 'api' AND deleted = 0`, value, id)
	if err != nil {
		return err
	} else if n == 0 {
		return ErrNotFound
	}
	return logEdit(tx, kind, id)
}

// TestWrite makes the smallest of writes, to learn whether a Fault has passed.
func (s *Store) TestWrite(ctx context.Context) error {
	return s.write(ctx, func(tx sqldb.Runner) error {
		_, err := reserve(tx, "test writes", 1)
		return err
	})
}
