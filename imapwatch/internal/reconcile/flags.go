package reconcile

import (
	"context"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/ingest"
)

const pollsPerFullScan = 20

// flagScan returns which flags a poll must read, for a webhook that wants changes of them.
// Without CONDSTORE, a status shows no change of any flag but \Seen. So each poll reads the
// flags of the newest page, and now and then one reads them all.
func flagScan(f *mailbox.Folder, polls int) mailbox.Reasons {
	switch {
	case f.ModSeq != 0 || f.Messages == 0:
		return 0
	case polls%pollsPerFullScan == 1:
		return mailbox.ScanNewestFlags | mailbox.ScanAllFlags
	}
	return mailbox.ScanNewestFlags
}

// flags finds the indexed messages of the open folder whose flags have changed.
type flags struct {
	ctx      context.Context
	session  *session.Session
	box      *mailbox.Mailbox
	index    *index.Index
	settings *settings.Settings
}

// fetchFunc fetches the flags of some messages.
type fetchFunc func(each func(*client.Message)) error

// find compares the flags of the messages below the UID top: first those that notices have
// named, and then those to which the folder's MODSEQ or its count of unseen mail points.
func (fl *flags) find(f *mailbox.Folder, status client.Status, top uint32, why mailbox.Reasons) error {
	named := f.TakeReflagged()
	listed, fresh := f.TakeStatus()
	// The count of unseen mail in a status is of use only if it is of the same messages at the same time.
	hasCount := fresh && listed.UIDNext == f.NextUID && listed.Messages == f.Messages &&
		listed.ModSeq == status.ModSeq && len(f.SetAside) == 0 && why&mailbox.Flagged == 0
	countDiffers := func() bool { return hasCount && listed.Unseen != f.Unseen }

	_, err := fl.compare(f, func(each func(*client.Message)) error { return fl.session.Conn().Fetch(named, client.Items{}, each) })
	answered := true
	switch {
	case err != nil || f.Messages == 0:
	case f.ModSeq != 0 && status.ModSeq > f.ModSeq:
		if top > max(f.IndexedFrom, 1) {
			// The range includes the first arrival, if there is one, so that a true answer is not empty.
			answered, err = fl.compareChangedSince(f, min(top, f.NextUID-1))
		}
	case status.ModSeq != f.ModSeq || f.ModSeq == 0 && why&mailbox.ScanNewestFlags != 0 || countDiffers():
		all := status.ModSeq != f.ModSeq || why&mailbox.ScanAllFlags != 0 && fl.settings.Needs().Flags
		answered, err = fl.scan(f, top, func() bool { return all || countDiffers() })
	}
	if err != nil || !answered {
		return err
	}
	// These are stored with the folder's next commit. If they are lost, a sync is merely repeated.
	f.ModSeq = status.ModSeq
	if hasCount {
		f.Unseen = listed.Unseen
	}
	return nil
}

// scan compares the flags of the newest page below the UID top, and of older pages while
// more says so. It reports whether the server answered for each page.
func (fl *flags) scan(f *mailbox.Folder, top uint32, more func() bool) (answered bool, err error) {
	answered = true
	err = walkIndex(fl.ctx, fl.index.Store, f, uidRange{0, top}, pageSize, func(page indexPage) (bool, error) {
		if len(page.placements) == 0 {
			return true, nil
		}
		given, err := fl.compare(f, func(each func(*client.Message)) error {
			return fl.session.Conn().FetchRange(page.lo, page.hi, client.Items{}, each)
		})
		answered = answered && given
		return !more(), err
	})
	return answered, err
}

// compareChangedSince compares the flags that have changed since the folder's MODSEQ, up to the
// UID hi. A server in trouble may answer with nothing, so an empty answer counts only if
// it is repeated after the server has shown that it answers.
func (fl *flags) compareChangedSince(f *mailbox.Folder, hi uint32) (answered bool, err error) {
	conn := fl.session.Conn()
	changed := func(each func(*client.Message)) error {
		return conn.FetchRange(f.IndexedFrom, hi, client.Items{ChangedSince: f.ModSeq}, each)
	}
	answered, err = fl.compare(f, changed)
	if answered || err != nil {
		return answered, err
	}
	if last, err := conn.Last(); err != nil || len(last.UIDs) == 0 {
		return false, err
	}
	_, err = fl.compare(f, changed)
	return true, err
}

// compare commits those of the fetched flags that differ from the index. It reports whether
// the server gave any.
func (fl *flags) compare(f *mailbox.Folder, fetch fetchFunc) (given bool, err error) {
	var uids []uint32
	current := map[uint32]string{}
	err = fetch(func(m *client.Message) {
		uids = append(uids, m.UID)
		current[m.UID] = ingest.JoinFlags(m.Flags)
	})
	// A refusal after some answers is about one message, and must not hold back the others.
	if err != nil && (!client.IsRefusal(err) || len(uids) == 0) {
		return false, err
	}
	for some := range slices.Chunk(uids, pageSize) {
		placements, err := fl.index.PlacementsAt(fl.ctx, f.ID, some)
		if err != nil {
			return false, err
		}
		changed := slices.DeleteFunc(placements, func(p db.Placement) bool { return p.Flags == current[p.UID] })
		if err := fl.commit(f, changed, current); err != nil {
			return false, err
		}
	}
	return len(uids) > 0, nil
}

func (fl *flags) commit(f *mailbox.Folder, changed []db.Placement, current map[uint32]string) error {
	return fl.index.PlacesInBatches(fl.ctx, changed, func(batch []db.Placement, messages map[int64]*db.Message) error {
		var change db.Change
		snapshot := fl.box.Snapshot(fl.index.Account)
		for _, p := range batch {
			f.CountFlagChange(p.Flags, current[p.UID])
			snapshot.RecordFlags(&change, f.Row, p, messages[p.Message], current[p.UID])
		}
		f.Save(&change)
		return fl.index.Commit(fl.ctx, &change)
	})
}
