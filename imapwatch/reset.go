package imapwatch

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

const (
	// Of a folder's newest messages, so many are searched for known ones, and so
	// many of those are asked for, to verify its UIDs.
	verifiedAmong = 16
	verifiedBy    = 3
)

// errReset ends a look at a folder whose UIDs have changed their meaning.
var errReset = errors.New("the folder was renumbered")

// finding is the answer to a question that the server may not settle.
type finding int

const (
	unclear finding = iota
	same
	different
	// unknowable: the index holds nothing to compare with.
	unknowable
	// bodyDecides: the headers are equal, but prove little.
	bodyDecides
)

// openVerified opens a folder and makes sure that its UIDs name the messages that
// they did. If they do not, it is retired, the open folder is its successor, and
// the error is errReset.
func (c *connection) openVerified(f *folder) (client.Status, error) {
	waitedIn := f == c.open || f == c.home()
	status, err := c.examine(f)
	if err != nil {
		return status, err
	}
	if newValidity(f, status) {
		return status, c.reset(f, status)
	}
	f.UIDValidity = cmp.Or(f.UIDValidity, status.UIDValidity)
	if f.NextUID == 1 && f.listed.Messages == 0 && f.pending&pushed == 0 && status.Messages > smallBatch {
		// It was only ever empty by its status, which still says so.
		return status, c.restart(f, status, db.OriginIncluded)
	}
	unchanged := status.Messages == f.Messages && cmp.Or(status.UIDNext, f.NextUID) == f.NextUID
	if status.UIDValidity == 0 && (f.listed.UIDValidity != f.UIDValidity || status.UIDNext == 0) {
		// The UIDVALIDITY of its status may be of another time, and a renumbering keeps its count.
		f.verified = false
	}
	if f.verified && f.UnverifiedBelow == 0 && (unchanged || waitedIn && onlyGained(f, status)) {
		return status, nil
	}
	below := cmp.Or(f.UnverifiedBelow, f.NextUID)
	found, err := c.verify(f, below)
	if found == unclear && c.troubles.of(f).failures > 0 && !c.lately(f) {
		found = same
	}
	switch {
	case err != nil:
	case found == different:
		err = c.reset(f, status)
	case found == same:
		f.unreconciled = f.unreconciled || f.UnverifiedBelow != 0
		f.verified, f.UnverifiedBelow, f.UIDValidity = true, 0, cmp.Or(status.UIDValidity, f.listed.UIDValidity)
	default:
		f.verified, f.UnverifiedBelow = true, below
	}
	return status, err
}

// newValidity takes no missing number for a new one.
func newValidity(f *folder, status client.Status) bool {
	return f.UIDValidity == discarded || status.UIDValidity != f.UIDValidity && status.UIDValidity != 0 && f.UIDValidity != 0
}

// verify finds whether, below a UID, the open folder has f's messages under f's
// UIDs. It goes by the newest known one that is still there.
func (c *connection) verify(f *folder, below uint32) (finding, error) {
	if suspect := f.suspect; suspect != 0 {
		f.suspect = 0
		if found, err := c.verifyPlace(f, suspect); found == different || err != nil {
			return found, err
		}
	}
	newest, err := c.opts.Store.Placements(c.ctx, f.ID, below, 1)
	if err != nil || len(newest) == 0 {
		return same, err
	}
	if c.troubles.of(f).failures == 0 {
		if found, err := c.compareKnown(f, newest); found == same || found == different || err != nil {
			return found, err
		}
	}
	f.lastSeen, f.unreconciled = 0, true // It may have left, whatever the server's numbers say.
	page, err := c.conn.UIDsBelow(newest[0].UID+1, f.Messages, verifiedAmong)
	if isRefusal(err) {
		return unclear, nil
	} else if err != nil || len(page.UIDs) == 0 {
		return same, err
	}
	known, err := c.opts.Store.PlacementsAt(c.ctx, f.ID, widened(page.UIDs))
	if err != nil {
		return unclear, err
	}
	if len(known) == 0 {
		if f.indexed() && len(f.unread) == 0 && !c.conn.Profile().WindowFull(f.Messages) && f.firstGap == 0 {
			return different, nil // Its UIDs have been wound back, and given out again.
		}
		return same, nil
	}
	found, err := c.compareKnown(f, known)
	if found == unknowable {
		return same, err
	}
	return found, err
}

// verifyPlace finds whether the open folder has under a UID what the index now has there.
func (c *connection) verifyPlace(f *folder, uid uint32) (finding, error) {
	places, err := c.opts.Store.PlacementsAt(c.ctx, f.ID, widened([]uint32{uid}))
	if err != nil {
		return unclear, err
	}
	return c.compareKnown(f, places)
}

// compareKnown asks for the newest of some placements that the server will
// describe, and finds whether that is the message in the index.
func (c *connection) compareKnown(f *folder, known []db.Placement) (finding, error) {
	messages, err := c.outlinesOf(known)
	if err != nil {
		return unclear, err
	}
	known = slices.DeleteFunc(known, func(p db.Placement) bool { return isBlank(messages[p.Message]) })
	if len(known) == 0 {
		return unknowable, nil
	}
	slices.SortFunc(known, func(a, b db.Placement) int { return cmp.Compare(b.UID, a.UID) })
	// An id needs no header. If a header has just ended the connection, this look
	// goes without. Only if that goes on is an older one, which proves less, asked for first.
	t := c.troubles.of(f)
	known = known[:min(len(known), verifiedBy)]
	for i := range known {
		p := known[(i+t.lostVerifying/2)%len(known)]
		withoutHeader := c.conn.Can().Labels || t.disconnects > 0
		found, err := c.compareAt(p.UID, messages[p.Message], withoutHeader)
		if found == unclear && err == nil && withoutHeader && t.disconnects == 0 {
			found, err = c.compareAt(p.UID, messages[p.Message], false)
		}
		if c.serverHungUp(err) {
			t.lostVerifying++
			c.troubles.set(f.Name, t)
		}
		// Without headers, an older message must not settle what a newer one has left in doubt.
		if found != unclear || err != nil || t.disconnects > 0 {
			return found, err
		}
	}
	return unclear, nil
}

// compareAt finds whether the open folder has an indexed message under a UID.
func (c *connection) compareAt(uid uint32, indexed *db.Outline, withoutHeader bool) (finding, error) {
	found := unclear
	items := client.Items{Describe: true, NoStructure: true, NoHeader: withoutHeader}
	err := c.conn.Fetch([]uint32{uid}, items, func(m *client.Message) { found = compareMessage(c.opts.Row, indexed, m) })
	if err != nil && !isRefusal(err) {
		return unclear, err
	}
	return c.consultBody(found, uid, indexed)
}

// reset starts a renumbered folder afresh, and returns errReset. The old one is
// retired, and keeps its mail until indexing has shown what survived.
func (c *connection) reset(old *folder, status client.Status) error {
	newLogin := old.UIDValidity == discarded
	indexed, err := c.opts.Store.Placements(c.ctx, old.ID, 0, 1)
	switch {
	case err != nil:
		return err
	case newLogin || len(indexed) > 0 || len(old.unread) > 0:
	case old.Messages == 0:
		// Nothing has been renumbered, and whatever is there has arrived.
		if status.Messages > 0 || status.UIDNext != old.NextUID {
			old.NextUID, old.lastSeen = 1, 0
		}
		old.UIDValidity, old.ModSeq, old.firstGap, old.verified = status.UIDValidity, 0, 0, true
		return nil
	default:
		return c.restart(old, status, laterOrigin(old.Origin))
	}
	f := &folder{stored: &stored{Folder: old.Folder}, wire: old.wire, shared: old.shared, listed: old.listed, wasOpen: true}
	origin := db.OriginReset
	if old.Origin == db.OriginFirstLook || old.Origin == db.OriginIncluded {
		origin = db.OriginIncluded // It has older mail that was never indexed.
	}
	if err := c.startAtOpened(f, status, origin); err != nil {
		return err
	}
	var change db.Change
	c.retire(&change, old)
	c.box.folders, c.open = append(c.box.folders, f), f
	save(&change, f)
	if newLogin || f.Messages > 0 && c.noteReset(f).resets <= resetsWhenUnstable {
		announceFolder(&change, event.FolderReset, f.Folder)
	}
	c.box.unsteady()
	c.surveySoon()
	return cmp.Or(c.commit(&change), errReset)
}

// restart fixes anew the starting point of a folder of which nothing is indexed.
func (c *connection) restart(f *folder, status client.Status, origin db.FolderOrigin) error {
	if err := c.startAtOpened(f, status, origin); err != nil {
		return err
	}
	var change db.Change
	save(&change, f)
	c.box.unsteady()
	return cmp.Or(c.commit(&change), errReset)
}

// laterOrigin is the origin of older mail among which new mail may have come.
func laterOrigin(origin db.FolderOrigin) db.FolderOrigin {
	if origin == db.OriginFirstLook || origin == live {
		return db.OriginIncluded
	}
	return origin
}

// startAtOpened fixes the starting point of the open folder by its last message.
func (c *connection) startAtOpened(f *folder, status client.Status, origin db.FolderOrigin) error {
	last, err := c.conn.Last()
	if err == nil && len(last.UIDs) == 0 {
		last, err = c.conn.UIDsBelow(math.MaxUint32, status.Messages, 1)
	}
	if err != nil {
		return err
	}
	if status.Messages = last.End(); status.Messages > 0 {
		status.UIDNext = max(status.UIDNext, last.UIDs[0]+1)
	}
	f.startAt(status, origin)
	if f.Messages == 0 && origin == db.OriginIncluded {
		// Its older mail has left before it was indexed, and may be found in another folder.
		f.Origin, c.box.lastIndexed = origin, time.Now()
	}
	f.verified, f.lastSeen = true, 0
	return nil
}

func widened(uids []uint32) []int64 {
	wide := make([]int64, len(uids))
	for i, uid := range uids {
		wide[i] = int64(uid)
	}
	return wide
}
