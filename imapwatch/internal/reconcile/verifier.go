package reconcile

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/ingest"
)

const (
	// verifiedAmong is how many of a folder's newest messages are searched for known ones.
	verifiedAmong = 16
	// verifiedBy is how many of the known ones may be fetched to verify the UIDs.
	verifiedBy = 3
)

// errReset ends the sync of a folder that has just got a new starting position, because it
// was renumbered or its first one was wrong.
var errReset = errors.New("the folder was renumbered")

// verifier checks that a folder's UIDs name the messages that the index has under them.
// UIDVALIDITY should promise that, but a server that was restored or rebuilt may keep it. The
// UIDs are accepted unchecked if there is nothing to compare, or once the server has withheld
// the evidence for as long as UnreadableAfter.
type verifier struct {
	ctx     context.Context
	session *session.Session
	box     *mailbox.Mailbox
	index   *index.Index
}

// open opens a folder, and verifies it unless that is done and nothing casts doubt on it. If
// the error is errReset, the session's open folder is the one to go on with: f or its successor.
func (v *verifier) open(f *mailbox.Folder) (client.Status, error) {
	waitedIn := f == v.session.OpenFolder() || f == v.box.Home()
	status, err := v.session.Examine(f)
	if err != nil {
		return status, err
	}
	if f.Renumbered(status) {
		return status, v.reset(f, status)
	}
	f.UIDValidity = cmp.Or(f.UIDValidity, status.UIDValidity)
	if f.NextUID == 1 && f.Status().Messages == 0 && f.DueFor()&(mailbox.Pushed|mailbox.Filled) == 0 && status.Messages > memory.SmallBatch {
		// STATUS has always called it empty and still does, so this mail is not all new.
		return status, v.restart(f, status, db.OriginIncluded)
	}
	if status.UIDValidity == 0 && (f.Status().UIDValidity != f.UIDValidity || status.UIDNext == 0) {
		// EXAMINE gave no UIDVALIDITY, that of STATUS may be out of date, and a renumbering keeps the count.
		f.UIDs.VerifyAgain()
	}
	unchanged := status.Messages == f.Messages && cmp.Or(status.UIDNext, f.NextUID) == f.NextUID
	if f.UIDs.Verified() && f.UnverifiedBelow == 0 && (unchanged || waitedIn && f.OnlyGained(status)) {
		return status, nil
	}
	below := cmp.Or(f.UnverifiedBelow, f.NextUID)
	result, err := v.verify(f, below)
	waitedLongEnough := v.box.Troubles.Of(f).Failures > 0 && !v.box.Troubles.FailsOnlyRecently(f)
	switch {
	case err != nil:
	case result == ingest.Different:
		err = v.reset(f, status)
	case result == ingest.Same, waitedLongEnough:
		f.ConfirmUIDs(status)
	default:
		f.LeaveUnverified(below)
	}
	return status, err
}

// verify finds whether the open folder has f's messages under f's UIDs, below some UID. It
// goes by the newest known message that is still there.
func (v *verifier) verify(f *mailbox.Folder, below uint32) (ingest.Sameness, error) {
	if suspect := f.UIDs.TakeSuspect(); suspect != 0 {
		places, err := v.index.PlacementsAt(v.ctx, f.ID, []uint32{suspect})
		if err != nil {
			return ingest.Unclear, err
		}
		if result, _, err := v.compareKnown(f, places); result == ingest.Different || err != nil {
			return result, err
		}
	}
	newest, err := v.index.Store.Placements(v.ctx, f.ID, below, 1)
	if err != nil || len(newest) == 0 {
		return ingest.Same, err
	}
	newestUID := newest[0].UID
	if v.box.Troubles.Of(f).Failures == 0 {
		if result, _, err := v.compareKnown(f, newest); result != ingest.Unclear || err != nil {
			return result, err
		}
	}
	// The newest message may have left, whatever the server's counts say.
	f.UIDs.DistrustArrivalCount()
	f.UIDs.DistrustTotalCount()
	return v.verifyByOlder(f, newestUID)
}

// verifyByOlder is verify by the messages that the server lists up to a UID.
func (v *verifier) verifyByOlder(f *mailbox.Folder, upTo uint32) (ingest.Sameness, error) {
	conn := v.session.Conn()
	page, err := conn.UIDsBelow(upTo+1, f.Messages, verifiedAmong)
	if client.IsRefusal(err) {
		return ingest.Unclear, nil
	}
	if err != nil || len(page.UIDs) == 0 {
		return ingest.Same, err
	}
	known, err := v.index.PlacementsAt(v.ctx, f.ID, page.UIDs)
	if err != nil {
		return ingest.Unclear, err
	}
	if len(known) == 0 {
		if f.Indexed() && len(f.SetAside) == 0 && !conn.Profile().WindowFull(f.Messages) && f.UIDs.FirstGap() == 0 {
			// The index should have every one of them, so the UIDs have been given out again.
			return ingest.Different, nil
		}
		return ingest.Same, nil
	}
	result, possible, err := v.compareKnown(f, known)
	if !possible {
		return ingest.Same, err
	}
	return result, err
}

// compareKnown finds whether the open folder has the indexed messages in some of f's places.
// It goes by the newest that the server will describe. possible is false if the index has
// no header for any of them.
func (v *verifier) compareKnown(f *mailbox.Folder, places []db.Placement) (result ingest.Sameness, possible bool, err error) {
	messages, err := v.index.OutlinesAt(v.ctx, places)
	if err != nil {
		return ingest.Unclear, true, err
	}
	places = slices.DeleteFunc(slices.Clone(places), func(p db.Placement) bool { return ingest.IsBlank(messages[p.Message]) })
	if len(places) == 0 {
		return ingest.Unclear, false, nil
	}
	slices.SortFunc(places, func(a, b db.Placement) int { return cmp.Compare(b.UID, a.UID) })
	places = places[:min(len(places), verifiedBy)]
	trouble := v.box.Troubles.Of(f)
	justDisconnected := trouble.Disconnects > 0
	// An older message proves less, so one is asked for first only if the newest keeps ending the connection.
	first := trouble.LostVerifying / 2
	for i := range places {
		p := places[(first+i)%len(places)]
		// Gmail's id needs no header. If a header may have just ended the connection, this sync goes without.
		withoutHeader := v.box.Server.Labels || justDisconnected
		result, err := v.compareAt(p.UID, messages[p.Message], withoutHeader)
		if result == ingest.Unclear && err == nil && withoutHeader && !justDisconnected {
			result, err = v.compareAt(p.UID, messages[p.Message], false)
		}
		if v.session.HungUp(err) {
			v.box.Troubles.NoteLostVerifying(f)
		}
		// Without headers, an older message must not settle what a newer one has left in doubt.
		if result != ingest.Unclear || err != nil || justDisconnected {
			return result, true, err
		}
	}
	return ingest.Unclear, true, nil
}

// compareAt finds whether the open folder has an indexed message under a UID.
func (v *verifier) compareAt(uid uint32, indexed *db.Outline, withoutHeader bool) (ingest.Sameness, error) {
	conn := v.session.Conn()
	items := fetch.Identifying
	items.NoHeader = withoutHeader
	result := ingest.Unclear
	err := conn.Fetch([]uint32{uid}, items, func(m *client.Message) { result = fetch.Compare(v.index.Account, indexed, m) })
	if err != nil && !client.IsRefusal(err) {
		return ingest.Unclear, err
	}
	return fetch.SettleByBody(conn, result, uid, indexed)
}
