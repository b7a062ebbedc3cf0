package imapwatch

import (
	"slices"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

const pollsPerFullScan = 20

// flagScan returns what a poll must read of a folder's flags. Without CONDSTORE,
// a status shows no change of them but \Seen. If a webhook wants the others, each
// poll reads those of the newest page, and now and then a poll reads them all.
func (c *connection) flagScan(f *folder) reasons {
	switch {
	case !c.needs.Load().Flags || f.ModSeq != 0 || f.Messages == 0:
		return 0
	case c.polls%pollsPerFullScan == 1:
		return scanNewestFlags | scanAllFlags
	}
	return scanNewestFlags
}

// findFlagChanges compares the flags of the messages below the UID top: those
// that notices have named, and those that the server's numbers point to.
func (c *connection) findFlagChanges(f *folder, status client.Status, top uint32, why reasons) error {
	named := slices.Compact(slices.Sorted(slices.Values(f.reflagged)))
	// A count of unseen mail is of use if it is of the same messages, at the same time.
	counted := f.listedSinceLook && f.listed.UIDNext == f.NextUID && f.listed.Messages == f.Messages &&
		f.listed.ModSeq == status.ModSeq && len(f.unread) == 0 && why&flagged == 0
	miscounted := func() bool { return counted && f.listed.Unseen != f.Unseen }
	f.reflagged, f.listedSinceLook = nil, false

	_, err := c.compareFlags(f, func(each func(*client.Message)) error { return c.conn.Fetch(named, client.Items{}, each) })
	answered := true
	switch {
	case err != nil || f.Messages == 0:
	case f.ModSeq != 0 && status.ModSeq > f.ModSeq:
		// The first arrival, if any, is among the changes, and so shows that they were given.
		if top > max(f.IndexedFrom, 1) {
			answered, err = c.compareChanges(f, min(top, f.NextUID-1))
		}
	case status.ModSeq != f.ModSeq || f.ModSeq == 0 && why&scanNewestFlags != 0 || miscounted():
		all := status.ModSeq != f.ModSeq || why&scanAllFlags != 0 && c.needs.Load().Flags
		err = c.walk(f, top, 0, pageSize, func(p page) (bool, error) {
			if len(p.placements) == 0 {
				return true, nil
			}
			given, err := c.compareFlags(f, func(each func(*client.Message)) error { return c.conn.FetchRange(p.lo, p.hi, client.Items{}, each) })
			answered = answered && given
			return !all && !miscounted(), err
		})
	}
	if err != nil || !answered {
		return err
	}
	// These wait for the folder's next commit. If they are lost, a look is repeated.
	f.ModSeq = status.ModSeq
	if counted {
		f.Unseen = f.listed.Unseen
	}
	return nil
}

// compareChanges compares the flags that have changed since a folder's position, up
// to the UID hi. An empty answer counts only if it is given again, after the server
// has shown that it answers.
func (c *connection) compareChanges(f *folder, hi uint32) (answered bool, err error) {
	changes := func(each func(*client.Message)) error {
		return c.conn.FetchRange(f.IndexedFrom, hi, client.Items{ChangedSince: f.ModSeq}, each)
	}
	if answered, err = c.compareFlags(f, changes); answered || err != nil {
		return answered, err
	}
	if last, err := c.conn.Last(); err != nil || len(last.UIDs) == 0 {
		return false, err
	}
	_, err = c.compareFlags(f, changes)
	return true, err
}

// compareFlags stores those of the flags that fetch gives which differ from the
// index, and reports whether it gave any.
func (c *connection) compareFlags(f *folder, fetch func(each func(*client.Message)) error) (given bool, err error) {
	var (
		uids  []int64
		flags = map[uint32]string{}
	)
	err = fetch(func(m *client.Message) { uids, flags[m.UID] = append(uids, int64(m.UID)), joinFlags(m.Flags) })
	if err != nil && (!isRefusal(err) || len(uids) == 0) {
		return false, err // One message that is refused holds back no others.
	}
	for some := range slices.Chunk(uids, pageSize) {
		placements, err := c.opts.Store.PlacementsAt(c.ctx, f.ID, some)
		if err != nil {
			return false, err
		}
		placements = slices.DeleteFunc(placements, func(p db.Placement) bool { return p.Flags == flags[p.UID] })
		err = c.inBatches(placements, func(placements []db.Placement, messages map[int64]*db.Message) error {
			return c.reflag(f, placements, messages, flags)
		})
		if err != nil {
			return false, err
		}
	}
	return len(uids) > 0, nil
}

func (c *connection) reflag(f *folder, placements []db.Placement, messages map[int64]*db.Message, flags map[uint32]string) error {
	var change db.Change
	for _, p := range placements {
		m, now := messages[p.Message], flags[p.UID]
		f.Unseen += unseen(now)
		f.Unseen -= min(f.Unseen, unseen(p.Flags))
		copies := []db.Placement{p}
		if c.conn.Can().Labels {
			copies = m.Placements // Its labels share one set of flags.
		}
		for _, p := range copies {
			p.Flags = now
			change.Removed, change.Added = append(change.Removed, p), append(change.Added, db.Arrival{Placement: p, Of: m})
		}
		m.Folders, m.Flags = c.foldersOf(m), strings.Fields(now)
		if !c.showsOnly(f) || !c.box.holdsItself(m.Placements) {
			announce(&change, m, event.Event{Type: event.MessageUpdated})
		}
	}
	save(&change, f)
	return c.commit(&change)
}

// joinFlags gives flags their stored form. \Recent is a fact about a connection.
func joinFlags(flags []string) string {
	kept := make([]string, 0, 8)
	for _, flag := range flags {
		if len(flag) > 1 && flag[0] == '\\' && flag[1] >= 'a' && flag[1] <= 'z' {
			flag = strings.ToUpper(flag[:2]) + flag[2:] // System flags have no case.
		}
		if !strings.EqualFold(flag, `\Recent`) {
			kept = append(kept, flag)
		}
	}
	slices.Sort(kept)
	return strings.Join(slices.Compact(kept), " ")
}

func hasFlag(flags, wanted string) bool {
	for flag := range strings.FieldsSeq(flags) {
		if strings.EqualFold(flag, wanted) {
			return true
		}
	}
	return false
}

// unseen is what a message adds to a folder's count of unseen mail.
func unseen(flags string) uint32 {
	if hasFlag(flags, `\Seen`) {
		return 0
	}
	return 1
}
