package db

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Copy is a whole message in the store. It stays until every delivery that uses
// it has succeeded or is past retention, and their links have expired.
type Copy struct {
	store    *Store
	id, size int64
}

// Size returns the message's length in bytes.
func (c Copy) Size() int64 { return c.size }

// Open streams the message, and holds neither a connection nor a transaction
// between reads. If the copy is removed meanwhile, the error wraps ErrNotFound.
func (c Copy) Open(ctx context.Context) io.Reader { return &copyReader{ctx: ctx, rest: c} }

type copyReader struct {
	ctx    context.Context
	rest   Copy
	next   int64
	unread []byte
}

func (r *copyReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if r.rest.size <= 0 {
			return 0, io.EOF
		}
		err := r.rest.store.read(r.ctx).Query(`SELECT data FROM copy_chunks WHERE copy = ? AND number = ?`, r.rest.id, r.next).One(&r.unread)
		if errors.Is(err, ErrNotFound) {
			return 0, fmt.Errorf("the stored copy of the message was removed while it was being read: %w", err)
		} else if err != nil {
			return 0, err
		}
		r.next, r.rest.size = r.next+1, r.rest.size-int64(len(r.unread))
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

// CopyOf returns the copy of a stored message, or ErrNotFound.
func (s *Store) CopyOf(ctx context.Context, m *Message) (Copy, error) {
	c := Copy{store: s}
	err := s.read(ctx).Query(`SELECT id, size FROM copies WHERE message = ? AND message <> 0 LIMIT 1`, m.Key).One(&c.id, &c.size)
	return c, err
}

// UseCopy returns the copy of a delivery's message and keeps it for that delivery,
// or returns ErrNotFound.
func (s *Store) UseCopy(ctx context.Context, d *Delivery) (Copy, error) {
	var (
		c       = Copy{store: s}
		message int64
		used    bool
	)
	err := s.read(ctx).Query(`
		SELECT c.id, c.size, c.message, EXISTS (SELECT 1 FROM copy_uses WHERE delivery = ?)
		FROM events e JOIN copies c ON c.message = e.message WHERE e.id = ? AND e.message <> 0 LIMIT 1`, d.ID, d.ID/perEvent,
	).One(&c.id, &c.size, &message, &used)
	if err != nil || used {
		return c, err
	}
	return c, s.write(ctx, func(tx sqldb.Runner) error {
		if err := tx.Query(`SELECT 1 FROM copies WHERE id = ? FOR UPDATE`, c.id).One(new(int)); err != nil {
			return err
		}
		return useCopy(tx, d, message)
	})
}

// unneededCopy holds for a row of copies that nothing needs at a time, which it takes twice.
const unneededCopy = `kept_until < ? AND NOT EXISTS (
	SELECT 1 FROM copy_uses u LEFT JOIN deliveries d ON d.id = u.delivery
	WHERE u.message = copies.message AND (u.links_until >= ? OR d.state || '' <> 'delivered'))`

// noteCopyUses follows the outcomes of deliveries that use copies: it notes how long
// their links last, and removes the copies that they were the last to need.
func noteCopyUses(tx sqldb.Runner, outcomes []Outcome) error {
	var delivered sqldb.List
	for i := range outcomes {
		o := &outcomes[i]
		if !o.LinksUntil.IsZero() {
			until := micros(o.LinksUntil)
			if err := tx.Exec(`UPDATE copy_uses SET links_until = ? WHERE delivery IN (?...) AND links_until < ?`, until, sqldb.List(o.Deliveries), until); err != nil {
				return err
			}
		} else if o.UsesCopy && o.State == Delivered {
			delivered = append(delivered, o.Deliveries...)
		}
	}
	if len(delivered) == 0 {
		return nil
	}
	ids, err := tx.Query(`SELECT c.id FROM copy_uses u JOIN copies c ON c.message = u.message WHERE u.delivery IN (?...)`, delivered).Numbers()
	if err != nil {
		return err
	}
	return releaseCopies(tx, ids, time.Now())
}

// releaseCopies removes those of some copies that nothing needs.
func releaseCopies(tx sqldb.Runner, ids sqldb.List, now time.Time) error {
	ids, err := tx.Query(`SELECT id FROM copies WHERE id IN (?...) AND `+unneededCopy+` FOR UPDATE SKIP LOCKED`, ids, micros(now), micros(now)).Numbers()
	if err != nil {
		return err
	}
	return deleteCopies(tx, ids)
}

func deleteCopies(tx sqldb.Runner, ids sqldb.List) error {
	if len(ids) == 0 {
		return nil
	}
	if err := tx.Exec(`DELETE FROM copy_chunks WHERE copy IN (?...)`, ids); err != nil {
		return err
	}
	messages, err := tx.Query(`DELETE FROM copies WHERE id IN (?...) RETURNING message`, ids).Numbers()
	if err != nil {
		return err
	}
	// Two replays at once can each have made a copy.
	return tx.Exec(`DELETE FROM copy_uses WHERE message IN (?...) AND NOT EXISTS (SELECT 1 FROM copies WHERE message = copy_uses.message)`, messages)
}

// PruneCopies removes the copies that nothing needs at a time.
func (s *Store) PruneCopies(ctx context.Context, now time.Time) error {
	return s.eachCopies(ctx, func(tx sqldb.Runner, ids sqldb.List) error { return releaseCopies(tx, ids, now) }, unneededCopy, micros(now), micros(now))
}

// eachCopies gives the copies for which a condition holds to change, once each, in
// transactions that are small in bytes.
func (s *Store) eachCopies(ctx context.Context, change func(sqldb.Runner, sqldb.List) error, condition string, args ...any) error {
	const mostBytes = 16 << 20
	for after := int64(0); ; {
		var (
			ids             sqldb.List
			id, size, total int64
		)
		err := s.read(ctx).Query(`SELECT id, size FROM copies WHERE id > ? AND `+condition+` ORDER BY id LIMIT 200`, append([]any{after}, args...)...).Each(func() error {
			if total < mostBytes {
				ids, total = append(ids, id), total+size
			}
			return nil
		}, &id, &size)
		if err != nil || len(ids) == 0 {
			return err
		}
		if err := s.write(ctx, func(tx sqldb.Runner) error { return change(tx, ids) }); err != nil {
			return err
		}
		after = ids[len(ids)-1]
	}
}

// purgeCopyUses gives up a webhook's claims, and removes the copies that only it needed.
func (s *Store) purgeCopyUses(ctx context.Context, webhook int64) error {
	err := s.write(ctx, func(tx sqldb.Runner) error { return tx.Exec(`DELETE FROM copy_uses WHERE webhook = ?`, webhook) })
	return errors.Join(err, s.PruneCopies(ctx, time.Now()))
}
