package imapwatch

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// longestRun is the most arrivals that are taken on the word of UIDNEXT.
const longestRun = 1 << 20

// errInterrupted ends a look that has to begin again.
var errInterrupted = errors.New("the look at the folder has to begin again")

// look compares one folder with its position: first what has left, then what
// has come, then the flags of the rest.
func (c *connection) look(f *folder) error {
	status, err := c.openVerified(f)
	if err != nil {
		return err
	}
	why := f.pending
	f.pending = 0
	s, err := c.takeStock(f, status)
	if err != nil {
		return err
	}
	if f.Origin == db.OriginFirstLook && f.IndexedFrom == f.NextUID && s.end > status.UIDNext && s.remaining < f.Messages &&
		status.UIDNext != 0 && status.Messages == c.conn.Exists() {
		// Its starting point rests on a UIDNEXT that is behind its mail.
		return c.restart(f, status, db.OriginIncluded)
	}
	top := min(f.NextUID, s.end)
	f.lastSeen = max(min(f.lastSeen, s.end-1), s.newest)
	c.judgePush(f, why, len(s.arrivals) > 0)
	if err := c.findDepartures(f, s, true); err != nil {
		return err
	}
	if len(s.arrivals) < int(s.end-top) {
		c.box.unsteady() // Something may have passed through.
		f.firstGap = cmp.Or(f.firstGap, top)
	}
	if err := c.takeArrivals(f, s); err != nil {
		return err
	}
	f.NextUID, f.IndexedFrom = s.end, min(f.IndexedFrom, s.end)
	if f.UnverifiedBelow != 0 {
		return nil
	}
	if err := c.findFlagChanges(f, status, top, why); err != nil {
		return err
	}
	return c.retryUnread(f)
}

// lookForDepartures is the first part of a look.
func (c *connection) lookForDepartures(f *folder) error {
	status, err := c.openVerified(f)
	if err != nil {
		return err
	}
	s, err := c.takeStock(f, status)
	if err != nil {
		return err
	}
	err = c.findDepartures(f, s, false)
	if len(s.arrivals) > 0 || s.remaining != f.Messages || status.ModSeq != f.ModSeq {
		f.pending |= stale
	}
	return err
}

// stock is what the open folder holds, seen from its position.
type stock struct {
	// arrivals are the UIDs past the position, and end is the position after them.
	arrivals []uint32
	end      uint32
	// remaining is how many messages lie below the position, and newest the UID of
	// the last of them, or zero if that was not asked.
	remaining, newest uint32
	// windowed is set if the server may be hiding the folder's oldest mail.
	windowed bool
	// assumed is set if all this rests on the server's numbers, and no UID was listed.
	assumed bool
}

// onlyGained reports whether a status can mean nothing but that each UID past a
// folder's position is a new message. That takes a position just past a real one.
func onlyGained(f *folder, status client.Status) bool {
	given := int64(status.UIDNext) - int64(f.NextUID)
	return f.lastSeen+1 == f.NextUID && given > 0 && given <= longestRun && given == int64(status.Messages)-int64(f.Messages)
}

// takeStock lists what has come to the open folder, and reads none of the rest.
// Unless the server's numbers prove each other, it goes by the messages themselves.
func (c *connection) takeStock(f *folder, status client.Status) (stock, error) {
	s := stock{end: status.UIDNext, remaining: f.Messages, windowed: c.conn.Profile().WindowFull(status.Messages)}
	if onlyGained(f, status) {
		s.assumed = true
		s.arrivals = make([]uint32, s.end-f.NextUID)
		for i := range s.arrivals {
			s.arrivals[i] = f.NextUID + uint32(i)
		}
		return s, nil
	}
	last, err := c.conn.Last()
	if err != nil {
		return s, err
	}
	s.windowed = c.conn.Profile().WindowFull(c.conn.Exists())
	if len(last.UIDs) > 0 && last.UIDs[0] < f.NextUID {
		s.remaining, s.newest = last.End(), last.UIDs[0]
		s.end = endOfFolder(f, status, s)
		return s, nil
	}
	// One message from below the position shows that the list of arrivals is whole.
	n := 1 + int(min(c.conn.Exists()-min(c.conn.Exists(), f.Messages), client.LargestPage))
	var pages [][]uint32
	for top, about := uint32(math.MaxUint32), c.conn.Exists(); ; n *= 8 {
		page, err := c.conn.UIDsBelow(top, about, min(n, client.LargestPage))
		if err != nil {
			return s, err
		}
		below, _ := slices.BinarySearch(page.UIDs, f.NextUID)
		pages, s.remaining = append(pages, page.UIDs[below:]), page.Before+uint32(below)
		if below > 0 {
			s.newest = page.UIDs[below-1]
		}
		if below > 0 || page.Before == 0 {
			break
		}
		top, about, n = page.UIDs[0], page.Before, min(n, client.LargestPage)
	}
	slices.Reverse(pages)
	s.arrivals = slices.Concat(pages...)
	s.end = endOfFolder(f, status, s)
	return s, nil
}

// endOfFolder returns a folder's next position. It lies past every message, and
// goes back only on the server's own word, so as to see UIDs that are used again.
func endOfFolder(f *folder, status client.Status, s stock) uint32 {
	end := status.UIDNext
	if end == 0 || f.UnverifiedBelow != 0 {
		end = f.NextUID
	}
	if status.UIDNext == 0 && f.listed.UIDValidity == f.UIDValidity {
		end = max(end, f.listed.UIDNext)
	}
	if len(s.arrivals) > 0 {
		return max(end, s.arrivals[len(s.arrivals)-1]+1)
	}
	return max(end, s.newest+1)
}

// examine opens a folder, read-only.
func (c *connection) examine(f *folder) (client.Status, error) { return c.openWith(c.conn.Examine, f) }

func (c *connection) openWith(open func(name string) (client.Status, error), f *folder) (client.Status, error) {
	if err := c.collectNotices(); err != nil {
		return client.Status{}, err
	}
	c.open = nil
	status, err := open(f.wire)
	if err == nil {
		c.open, f.wasOpen = f, true
	}
	return status, err
}

// openAndCompare opens a folder outside a look, and makes one due if the folder has changed:
// no notice will tell of what came before. One that has been reset does not count as open.
func (c *connection) openAndCompare(f *folder) error {
	status, err := c.examine(f)
	if err != nil {
		return err
	}
	if newValidity(f, status) {
		c.open = nil
	}
	if c.open == nil || status.UIDNext != f.NextUID || status.Messages != f.Messages || status.ModSeq != f.ModSeq {
		f.pending |= stale
	}
	return nil
}

// reopen returns to a folder in the middle of a look at it.
func (c *connection) reopen(f *folder) error {
	status, err := c.examine(f)
	f.pending |= stale
	if err == nil && newValidity(f, status) {
		c.open = nil
		return errInterrupted
	}
	return err
}
