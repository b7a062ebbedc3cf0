package db

import (
	"context"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

const (
	copyChunk = 256 << 10
	// mostUnsaved is how many bytes a Copier holds before it writes them.
	mostUnsaved = 1 << 20
	// commitGrace is how long a copy waits for the commit that gives it a use.
	commitGrace = time.Hour
)

// Copier copies whole messages into the store, one after another, for one Change.
// It writes a MiB at a time, and leaves the rest to the commit. What no delivery
// of that Change claims is removed by the commit or, if none comes, by PruneCopies.
type Copier struct {
	store   *Store
	ctx     context.Context
	account int64
	copies  []*NewCopy
	unsaved int
}

// NewCopier returns a Copier that lasts as long as ctx, for one goroutine.
func (s *Store) NewCopier(ctx context.Context, account Account) *Copier {
	return &Copier{store: s, ctx: ctx, account: account.Number}
}

// NewCopy is a message that is being copied.
type NewCopy struct {
	copier *Copier
	of     *Message
	id     int64
	size   int64
	// chunks are not yet stored, and follow the saved ones.
	chunks [][]byte
	saved  int64
	whole  bool
}

// Begin starts the copy of a message, which must be among the Change's Messages.
func (c *Copier) Begin(of *Message) *NewCopy {
	c.copies = append(c.copies, &NewCopy{copier: c, of: of, id: 1 + rand.Int64N(math.MaxInt64)})
	return c.copies[len(c.copies)-1]
}

// Write adds to the copy. Its errors are the store's.
func (n *NewCopy) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if len(n.chunks) == 0 || len(n.chunks[len(n.chunks)-1]) == copyChunk {
			if n.copier.unsaved >= mostUnsaved {
				if err := n.copier.flush(); err != nil {
					return len(p) - len(rest), err
				}
			}
			n.chunks = append(n.chunks, make([]byte, 0, min(max(n.of.Size-n.size, 0), copyChunk)))
		}
		last := &n.chunks[len(n.chunks)-1]
		taken := min(len(rest), copyChunk-len(*last))
		*last, rest = append(*last, rest[:taken]...), rest[taken:]
		n.size, n.copier.unsaved = n.size+int64(taken), n.copier.unsaved+taken
	}
	return len(p), nil
}

// Finish says that the whole message has been written.
func (n *NewCopy) Finish() { n.whole = true }

// Discard removes a copy unless it is finished. If the store fails, PruneCopies does.
func (n *NewCopy) Discard() {
	if n.whole {
		return
	}
	c := n.copier
	if n.saved > 0 {
		_ = c.store.write(c.ctx, func(tx sqldb.Runner) error { return deleteCopies(tx, sqldb.List{n.id}) })
	}
	n.chunks, n.saved = nil, 0
}

func (c *Copier) flush() error {
	pending := slices.DeleteFunc(slices.Clone(c.copies), func(n *NewCopy) bool { return len(n.chunks) == 0 })
	err := c.store.write(c.ctx, func(tx sqldb.Runner) error {
		for _, n := range pending {
			if err := n.save(tx, 0, time.Now().Add(commitGrace)); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		for _, n := range pending {
			n.saved, n.chunks = n.saved+int64(len(n.chunks)), nil
		}
		c.unsaved = 0
	}
	return err
}

var errCopyRemoved = errors.New("the copy of a message was removed while it was being written")

// save stores the chunks that are not yet stored. It may be repeated.
func (n *NewCopy) save(tx sqldb.Runner, message int64, keptUntil time.Time) error {
	if n.saved == 0 {
		err := tx.Exec(`INSERT INTO copies (id, account, message, size, kept_until) VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING`,
			n.id, n.copier.account, message, n.size, micros(keptUntil))
		if err != nil {
			return err
		}
	} else if found, err := tx.Affect(`UPDATE copies SET message = ?, size = ?, kept_until = ? WHERE id = ?`,
		message, n.size, micros(keptUntil), n.id); err != nil {
		return err
	} else if found == 0 {
		return errCopyRemoved
	}
	for i, chunk := range n.chunks {
		err := tx.Exec(`INSERT INTO copy_chunks (copy, number, data) VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, n.id, n.saved+int64(i), chunk)
		if err != nil {
			return err
		}
	}
	return nil
}

// commit keeps the whole copies of the messages that have these keys, and drops the others.
func (c *Copier) commit(tx sqldb.Runner, used map[int64]bool) error {
	if c == nil {
		return nil
	}
	var dropped sqldb.List
	for _, n := range c.copies {
		if n.whole && used[n.of.Key] {
			if err := n.save(tx, n.of.Key, time.Time{}); err != nil {
				return err
			}
		} else if n.saved > 0 {
			dropped = append(dropped, n.id)
		}
	}
	return deleteCopies(tx, dropped)
}

// Retain reports whether a stored message has a copy already, and if so keeps that
// for the commit.
func (c *Copier) Retain(m *Message) (found bool, err error) {
	if _, err := c.store.CopyOf(c.ctx, m); errors.Is(err, ErrNotFound) {
		return false, nil
	}
	err = c.store.write(c.ctx, func(tx sqldb.Runner) error {
		n, err := tx.Affect(`UPDATE copies SET kept_until = ? WHERE message = ?`, micros(time.Now().Add(commitGrace)), m.Key)
		found = n > 0
		return err
	})
	return found, err
}

// claimCopies stores the uses that entries make of copies, and then the copies that have one.
func claimCopies(tx sqldb.Runner, copier *Copier, entries []Entry) error {
	if copier == nil {
		return nil
	}
	var uses []any
	used := map[int64]bool{}
	for i := range entries {
		e := &entries[i]
		for n, route := range e.Routes {
			if e.Copied && route.MaxCopy > 0 && e.Of.Size <= route.MaxCopy {
				uses, used[e.Of.Key] = append(uses, e.Sequence*perEvent+int64(n), e.Of.Key, route.Webhook, int64(0)), true
			}
		}
	}
	if err := tx.Insert("copy_uses (delivery, message, webhook, links_until)", uses); err != nil {
		return err
	}
	return copier.commit(tx, used)
}

// ErrTooLarge means that a message is larger than a copy of it may be.
var ErrTooLarge = errors.New("the message is too large to copy")

// SaveCopy copies a delivery's message from source, for that delivery to use. Any
// error but ErrTooLarge and the store's own is the source's.
func (s *Store) SaveCopy(ctx context.Context, d *Delivery, of *Message, source io.Reader, limit int64) (Copy, error) {
	n := s.NewCopier(ctx, Account{Number: d.Account}).Begin(of)
	_, err := io.Copy(n, io.LimitReader(source, limit+1))
	if err == nil && n.size > limit {
		err = ErrTooLarge
	}
	if err != nil {
		n.Discard()
		return Copy{}, err
	}
	return Copy{s, n.id, n.size}, s.write(ctx, func(tx sqldb.Runner) error {
		if err := useCopy(tx, d, of.Key); err != nil {
			return err
		}
		return n.save(tx, of.Key, time.Time{})
	})
}

func useCopy(tx sqldb.Runner, d *Delivery, message int64) error {
	return tx.Exec(`INSERT INTO copy_uses (delivery, message, webhook, links_until) VALUES (?, ?, ?, 0) ON CONFLICT DO NOTHING`,
		d.ID, message, d.Webhook)
}
