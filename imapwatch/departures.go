package imapwatch

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

const (
	// pageSize is how many stored placements are compared with the server at once.
	pageSize = 1000
	// firstPage is smaller, since recent mail is the likeliest to leave.
	firstPage = 32
)

// page is the stored placements in a range of UIDs, highest first.
type page struct {
	lo, hi     uint32
	placements []db.Placement
}

// walk visits a folder's index from below the UID top down to floor, until visit
// says that it has seen enough. Its first page has the given size.
func (c *connection) walk(f *folder, top, floor uint32, size int, visit func(page) (enough bool, err error)) error {
	for floor = max(floor, f.IndexedFrom, 1); top > floor; size = pageSize {
		placements, err := c.opts.Store.Placements(c.ctx, f.ID, top, size)
		if err != nil {
			return err
		}
		p := page{floor, top - 1, slices.DeleteFunc(placements, func(p db.Placement) bool { return p.UID < floor })}
		if len(p.placements) == size {
			p.lo = p.placements[size-1].UID
		}
		if enough, err := visit(p); enough || err != nil {
			return err
		}
		top = p.lo
	}
	return nil
}

// findDepartures brings the index below the position into line with the open
// folder, unless their counts and their newest messages agree. Messages that are
// not in the index are taken in, if withStrays is set.
func (c *connection) findDepartures(f *folder, s stock, withStrays bool) error {
	if agree, err := c.agrees(f, s); agree || err != nil || f.UnverifiedBelow != 0 {
		return err
	}
	floor := max(f.IndexedFrom, 1)
	top, about, n := f.NextUID, s.remaining, firstPage
	for {
		listed, err := c.conn.UIDsBelow(top, about, n)
		if err != nil {
			return err
		}
		if top == f.NextUID && len(listed.UIDs) > 0 && slices.Max(listed.UIDs) > s.newest {
			s.remaining = listed.End() // More has come into view since the stock was taken.
		}
		lo := floor
		if len(listed.UIDs) > 0 && (listed.Before > 0 || s.windowed) {
			lo = max(floor, listed.UIDs[0])
		} else if s.windowed {
			lo = top // What has slid out of view has not left.
		}
		within := s
		within.windowed = s.windowed && top != f.NextUID // The newest messages have not slid back.
		if err := c.reconcile(f, lo, top, listed.UIDs, within, withStrays); err != nil {
			return err
		}
		f.unreconciled = f.unreconciled && !withStrays
		if lo == floor || listed.Before == 0 {
			unindexed, _ := slices.BinarySearch(listed.UIDs, floor)
			if withStrays {
				f.recount(s.remaining, listed.Before+uint32(unindexed))
			}
			return nil
		}
		if f.Messages == s.remaining && !s.windowed {
			return nil
		}
		if top, about, err = c.skipUnchanged(f, lo, listed.Before); err != nil {
			return err
		}
		n = min(4*n, pageSize)
	}
}

// agrees reports whether the folder's count, and its newest message below the
// position, are what the index would have them.
func (c *connection) agrees(f *folder, s stock) (bool, error) {
	if agree := !s.windowed && !f.unreconciled && s.remaining == f.Messages; !agree || s.newest == 0 {
		return agree, nil
	}
	// The count would miss one message that has left and one that has come into view.
	n, err := c.opts.Store.CountKnown(c.ctx, f.ID, s.newest, f.NextUID-1)
	switch {
	case err != nil || s.newest < f.IndexedFrom:
		return n == 0, err
	case n != 1 || s.newest == f.NextUID-1:
		return n == 1, nil
	}
	n, err = c.opts.Store.CountKnown(c.ctx, f.ID, s.newest, s.newest)
	return n == 1, err
}

// skipUnchanged passes over as much of the folder, down from the UID top, as has
// the same count on the server and in the index. So many messages lie below top.
// The cost of finding an old departure then hardly grows with the folder.
func (c *connection) skipUnchanged(f *folder, top, below uint32) (newTop, newBelow uint32, err error) {
	for lowest, probe := uint32(0), uint32(1); f.indexed() && below-lowest > 2*firstPage; probe = lowest + (below-lowest)/2 + 1 {
		uid, err := c.conn.UIDAt(probe)
		if err != nil || uid == 0 || uid >= top {
			return top, below, err
		}
		known, err := c.opts.Store.CountKnown(c.ctx, f.ID, uid, top-1)
		if err != nil {
			return top, below, err
		}
		if known == below-probe+1 {
			top, below = uid, probe-1
		} else {
			lowest = probe
		}
	}
	return top, below, nil
}

// reconcile compares the index from the UID lo to below top with the server's
// uids, which include all in that range.
func (c *connection) reconcile(f *folder, lo, top uint32, uids []uint32, s stock, withStrays bool) error {
	if err := c.forgetUnread(f, lo, top, uids); err != nil {
		return err
	}
	return c.walk(f, top, lo, len(uids)+firstPage, func(p page) (bool, error) {
		first, _ := slices.BinarySearch(uids, p.lo)
		end, _ := slices.BinarySearch(uids, p.hi+1)
		departed, strays := compare(p.placements, uids[first:end])
		if err := c.confirmGone(departed, s.newest); err != nil {
			return false, err
		}
		if err := c.remove(f, departed, left); err != nil || !withStrays {
			return false, err
		}
		return false, c.takeStrays(f, slices.DeleteFunc(strays, f.isUnread), s.windowed)
	})
}

// confirmGone asks for the departed messages that came after the last one listed,
// since only the server's count says that its list ends there.
func (c *connection) confirmGone(departed []db.Placement, newest uint32) error {
	var uids []uint32
	for _, p := range departed {
		if p.UID > newest {
			uids = append(uids, p.UID)
		}
	}
	present := false
	err := c.conn.Fetch(uids, client.Items{}, func(*client.Message) { present = true })
	if present {
		return fmt.Errorf("%w: the server has messages that it does not count", errUnreadable)
	} else if isRefusal(err) {
		return nil // as some answer for messages that are gone
	}
	return err
}

// compare returns the placements that are not among uids, and the uids that
// have no placement, both in ascending order.
func compare(placements []db.Placement, uids []uint32) (departed []db.Placement, strays []uint32) {
	for _, p := range slices.Backward(placements) {
		before, found := slices.BinarySearch(uids, p.UID)
		strays, uids = append(strays, uids[:before]...), uids[before:]
		if found {
			uids = uids[1:]
		} else {
			departed = append(departed, p)
		}
	}
	return departed, append(strays, uids...)
}

// departure is how a message comes to have a placement less.
type departure bool

const (
	left      departure = true  // It is no longer in the folder.
	lostSight departure = false // The folder, or that part of it, is no longer watched.
)

// empty removes all of a folder's placements.
func (c *connection) empty(f *folder, how departure) error {
	for {
		placements, err := c.opts.Store.Placements(c.ctx, f.ID, 0, pageSize)
		if err != nil || len(placements) == 0 {
			return err
		}
		slices.Reverse(placements)
		if err := c.remove(f, placements, how); err != nil {
			return err
		}
	}
}

func (c *connection) remove(f *folder, placements []db.Placement, how departure) error {
	return c.inBatches(placements, func(placements []db.Placement, messages map[int64]*db.Message) error {
		change := db.Change{Removed: placements}
		for _, p := range placements {
			f.Messages -= min(f.Messages, 1)
			f.Unseen -= min(f.Unseen, unseen(p.Flags))
			m := messages[p.Message]
			m.Placements = slices.DeleteFunc(m.Placements, func(other db.Placement) bool { return other.Folder == f.ID && other.UID == p.UID })
			m.Folders, m.Flags = c.foldersOf(m), strings.Fields(p.Flags)
			if how == left && c.reports(f) && !placedIn(m.Placements, f) {
				announce(&change, m, event.Event{Type: event.FolderRemoved, Folder: new(f.Folder), Message: new(m.Message)})
			}
			// Mail restored from Trash is not new, wherever it was first seen.
			m.Settled = m.Settled || f.Role == event.Trash
			if how == left && c.isMissing(m, f) {
				m.Folders, m.Missing = []event.Folder{f.Folder}, time.Now()
				c.noteMissing()
			}
			change.Messages = append(change.Messages, m)
		}
		save(&change, f)
		return c.commit(&change)
	})
}

// inBatches gives visit the placements, some at a time, with their messages by key.
func (c *connection) inBatches(placements []db.Placement, visit func([]db.Placement, map[int64]*db.Message) error) error {
	outlines, err := c.outlinesOf(placements)
	if err != nil {
		return err
	}
	ordered := make([]*db.Outline, 0, len(placements))
	for _, p := range placements {
		ordered = append(ordered, outlines[p.Message])
	}
	return c.withMessages(ordered, func(n int, messages map[int64]*db.Message) error {
		some := placements[:n]
		placements = placements[n:]
		return visit(some, messages)
	})
}

// outlinesOf returns the outlines of some placements' messages, by key.
func (c *connection) outlinesOf(placements []db.Placement) (map[int64]*db.Outline, error) {
	if len(placements) == 0 {
		return nil, nil
	}
	keys := make([]int64, len(placements))
	for i, p := range placements {
		keys[i] = p.Message
	}
	found, err := c.opts.Store.Outlines(c.ctx, keys)
	outlines := make(map[int64]*db.Outline, len(found))
	for _, o := range found {
		outlines[o.Key] = o
	}
	return outlines, err
}

func placedIn(places []db.Placement, f *folder) bool {
	return slices.ContainsFunc(places, func(p db.Placement) bool { return p.Folder == f.ID })
}

// foldersOf returns the folders that hold a message.
func (c *connection) foldersOf(m *db.Message) []event.Folder {
	var folders []event.Folder
	for _, p := range m.Placements {
		if f := c.box.byID(p.Folder); f != nil && f.watched() && !slices.Contains(folders, f.Folder) {
			folders = append(folders, f.Folder)
		}
	}
	return c.withoutAllMail(folders)
}

// announce adds an event about a message to a change.
func announce(change *db.Change, m *db.Message, e event.Event) {
	e.Message = cmp.Or(e.Message, &m.Message)
	change.Entries = append(change.Entries, db.Entry{Event: e, Of: m})
}
