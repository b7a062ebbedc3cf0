package reconcile

import (
	"slices"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
)

// removal is why a message loses its place in a folder.
type removal int

const (
	// hasLeft means that it is no longer in the folder.
	hasLeft removal = iota
	// outOfSight means that the folder, or that part of it, is no longer watched. It causes no event.
	outOfSight
)

// removeAll takes all of a folder's messages out of its index.
func (d *departures) removeAll(f *mailbox.Folder, why removal) error {
	for {
		placements, err := d.index.Store.Placements(d.ctx, f.ID, 0, pageSize)
		if err != nil || len(placements) == 0 {
			return err
		}
		slices.Reverse(placements)
		if err := d.remove(f, placements, why); err != nil {
			return err
		}
	}
}

// remove commits that messages have lost their places in f. Those that are then in no known
// folder become missing, and are searched for later.
func (d *departures) remove(f *mailbox.Folder, placements []db.Placement, why removal) error {
	return d.index.PlacesInBatches(d.ctx, placements, func(batch []db.Placement, messages map[int64]*db.Message) error {
		var change db.Change
		conn := d.session.Conn()
		snapshot := d.box.Snapshot(d.index.Account)
		windowFull := f == d.session.OpenFolder() && conn.Profile().WindowFull(conn.Exists())
		for _, p := range batch {
			m := messages[p.Message]
			f.CountDeparture(p.Flags)
			snapshot.RecordRemoval(&change, f.Row, p, m, why == hasLeft)
			if why == hasLeft && d.box.IsMissing(m, f, windowFull) {
				d.markMissing(m, f)
			}
		}
		f.Save(&change)
		return d.index.Commit(d.ctx, &change)
	})
}

func (d *departures) markMissing(m *db.Message, lastSeenIn *mailbox.Folder) {
	m.Folders = []event.Folder{lastSeenIn.Folder}
	m.Missing = time.Now()
	d.session.Timers.NoteMissing()
	if !d.session.Conn().Notifying() {
		d.session.Timers.SurveySoon() // No notice will say where it has gone.
	}
}

// forgetSetAside drops the messages in a range that were set aside, and are no longer listed.
func (d *departures) forgetSetAside(f *mailbox.Folder, covered uidRange, listed []uint32) error {
	gone := f.SetAside.Remove(func(uid uint32) bool {
		_, present := slices.BinarySearch(listed, uid)
		return !present && covered.lo <= uid && uid < covered.top
	})
	if len(gone) == 0 {
		return nil
	}
	d.log.Info("mail left a folder before it could be read", "folder", f.Name, "messages", len(gone))
	f.CountVanished(len(gone))
	d.box.NoteMovement()
	d.session.Timers.SurveySoon()
	change := &db.Change{Resolved: gone}
	f.Save(change)
	return d.index.Commit(d.ctx, change)
}
