package db

import (
	"cmp"
	"context"
	"errors"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/sqldb"
)

// ErrChanged means that a definition is no longer the one that an edit was made from.
var ErrChanged = errors.New("the definition has been changed meanwhile")

// Editor stores those changes to accounts and webhooks that depend on what was stored before.
type Editor struct{ store *Store }

// NewEditor returns the store's Editor.
func NewEditor(s *Store) Editor { return Editor{s} }

// Replace is Store.Redefine, but stores nothing and returns ErrChanged unless the
// definition is still was. So edits from any number of processes cannot undo one another.
func (e Editor) Replace(ctx context.Context, kind Kind, id string, was, definition event.Secret) error {
	return e.store.write(ctx, func(tx sqldb.Runner) error { return e.replace(tx, kind, id, was, definition) })
}

// replace takes an empty was to stand for any definition.
func (e Editor) replace(tx sqldb.Runner, kind Kind, id string, was, definition event.Secret) error {
	found, err := e.store.registrations(tx, kind, `WHERE id = ? AND deleted = 0 FOR UPDATE`, id)
	if err != nil {
		return err
	}
	if len(found) > 0 && was != "" && found[0].Definition != was {
		return ErrChanged
	}
	return edit(tx, kind, id, `definition = ?`, e.store.seal(definition))
}

// StartChange is a change to the start_from of an account of the file.
type StartChange struct{ Account, Was, Now string }

// RecordStarts is told the file's top-level start_from, and each account's own, by its id. An account
// that has no DefaultStart yet gets the top-level one, for good. RecordStarts returns the
// accounts whose start_from differs from the one that it last recorded. Call it after Store.Declare.
func (e Editor) RecordStarts(ctx context.Context, topLevel string, own map[string]string) (changes []StartChange, err error) {
	type starts struct{ id, byDefault, last string }
	err = e.store.write(ctx, func(tx sqldb.Runner) error {
		// Nodes that start together take turns, as they do in Declare.
		if _, err := reserve(tx, "declarations", 1); err != nil {
			return err
		}
		var (
			row     starts
			updates []starts
		)
		changes = nil
		err := tx.Query(`SELECT id, default_start, last_start FROM accounts WHERE origin = 'file' AND dormant = 0 ORDER BY number`).Each(func() error {
			start, inFile := own[row.id]
			next := starts{row.id, cmp.Or(row.byDefault, topLevel), cmp.Or(start, row.byDefault, topLevel)}
			if !inFile || next == row {
				return nil
			}
			updates = append(updates, next)
			if row.last != "" {
				changes = append(changes, StartChange{row.id, row.last, next.last})
			}
			return nil
		}, &row.id, &row.byDefault, &row.last)
		for i := 0; i < len(updates) && err == nil; i++ {
			err = tx.Exec(`UPDATE accounts SET default_start = ?, last_start = ? WHERE id = ?`, updates[i].byDefault, updates[i].last, updates[i].id)
		}
		return err
	})
	return changes, err
}
