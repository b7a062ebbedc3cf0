package db

import (
	"context"
	"time"

	"github.com/imaphook/imaphook/internal/sqldb"
)

// Unread is a message that is set aside: its server has not given it whole, or
// it Awaits something else. It lies below its folder's position, and is not in the index.
type Unread struct {
	Folder int64
	UID    uint32
	// Origin is its folder's if it is older mail, and empty if it arrived.
	Origin FolderOrigin
	// Waited is the sum of the waits that followed failed tries, up to the next try, at Due.
	// Due is zero if only the end of what it Awaits makes it due.
	Waited time.Duration
	Due    time.Time
	// NoStructure makes the next try leave out the server's description of it.
	NoStructure bool
	// Cause is why the latest try failed.
	Cause string
	// Awaits is empty if it waits for its server.
	Awaits Awaited
	// Size is how many bytes of room it needs, if it has ever waited for that.
	Size int64
	// Unmatched is set if it has been compared with the index, and is none of the messages there.
	Unmatched bool
}

// Awaited is what a message that is set aside waits for, other than its server.
type Awaited string

// A message waits for room in the store, for DKIM keys from DNS, or for room for a temporary file.
const (
	RoomForCopy    Awaited = "copy"
	RoomForContent Awaited = "content"
	SigningKeys    Awaited = "keys"
	RoomToUnpack   Awaited = "unpack"
)

func readUnread(r sqldb.Runner, account Account) ([]Unread, error) {
	var (
		all         []Unread
		u           Unread
		waited, due int64
	)
	err := r.Query(`
		SELECT u.folder, u.uid, u.origin, u.waited, u.due, u.no_structure, u.cause, u.awaits, u.size, u.unmatched
		FROM folders f JOIN unread u ON u.folder = f.id WHERE f.account = ? ORDER BY u.folder, u.uid`, account.Number,
	).Each(func() error {
		u.Waited, u.Due = time.Duration(waited)*time.Microsecond, fromMicros(due)
		all = append(all, u)
		return nil
	}, &u.Folder, &u.UID, &u.Origin, &waited, &due, &u.NoStructure, &u.Cause, &u.Awaits, &u.Size, &u.Unmatched)
	return all, err
}

func saveUnread(tx sqldb.Runner, c *Change) error {
	for _, u := range c.Resolved {
		if err := tx.Exec(`DELETE FROM unread WHERE folder = ? AND uid = ?`, u.Folder, int64(u.UID)); err != nil {
			return err
		}
	}
	values := make([]any, 0, 10*len(c.SetAside))
	for _, u := range c.SetAside {
		values = append(values, u.Folder, int64(u.UID), string(u.Origin), u.Waited.Microseconds(), micros(u.Due),
			u.NoStructure, storableText(u.Cause), string(u.Awaits), u.Size, u.Unmatched)
	}
	return tx.Insert("unread (folder, uid, origin, waited, due, no_structure, cause, awaits, size, unmatched)", values)
}

// CountKnown returns how many of a folder's UIDs from lo to hi are indexed or set aside.
func (s *Store) CountKnown(ctx context.Context, folder int64, lo, hi uint32) (n uint32, err error) {
	err = s.read(ctx).Query(`
		SELECT (SELECT count(*) FROM placements WHERE folder = ? AND uid BETWEEN ? AND ?)
		     + (SELECT count(*) FROM unread WHERE folder = ? AND uid BETWEEN ? AND ?)`,
		folder, int64(lo), int64(hi), folder, int64(lo), int64(hi)).One(&n)
	return n, err
}
