package reconcile

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/ingest"
)

// crossCheck answers the questions about other folders that the package ingest asks while
// it identifies a batch. Only this part leaves the batch's folder, the parameter named here. When
// one of its methods returns nil, that folder is open again.
type crossCheck struct {
	session    *session.Session
	box        *mailbox.Mailbox
	account    db.Account
	selection  *settings.Selection
	departures *departures
}

// syncSources commits the departures of the folders that candidates may just have left.
func (c *crossCheck) syncSources(here *mailbox.Folder, sources []ingest.Source) error {
	for _, source := range sources {
		if source.SuspectUID != 0 {
			c.box.ByID(source.FolderID).Suspect(source.SuspectUID)
		}
	}
	departures := c.departures.withoutBudget() // The batch holds some of the budget.
	for _, source := range sources {
		if err := departures.syncOnly(c.box.ByID(source.FolderID)); err != nil {
			return err
		}
	}
	return c.session.Reopen(here)
}

// hashIndexed reads indexed messages in their folders, and sets their BodyHash.
func (c *crossCheck) hashIndexed(here *mailbox.Folder, byFolder map[int64]ingest.ByUID) error {
	left := false
	for _, f := range c.box.Folders() {
		messages := byFolder[f.ID]
		// An unstable folder would be renumbered when it is opened again.
		if messages == nil || f != here && c.box.Troubles.Of(here).Unstable() {
			continue
		}
		if c.session.OpenFolder() != f {
			left = true
			if err := c.session.OpenOutsideSync(f); err != nil && !client.IsRefusal(err) {
				return err
			}
		}
		if c.session.OpenFolder() != f {
			continue
		}
		isIndexed := func(m *client.Message) bool { return fetch.Compare(c.account, messages[m.UID], m) == ingest.Same }
		hashes, err := fetch.HashAt(c.session.Conn(), slices.Collect(maps.Keys(messages)), isIndexed)
		if err != nil {
			return err
		}
		for uid, hash := range hashes {
			messages[uid].BodyHash = hash
		}
	}
	if !left {
		return nil
	}
	return c.session.Reopen(here)
}

// findRealFolders searches other folders for the messages that only a view has shown so
// far. A message that is not found gets a fault, unless the search was conclusive.
func (c *crossCheck) findRealFolders(here *mailbox.Folder, candidates []*ingest.Candidate) error {
	if !c.box.IsPlainView(here) || c.box.Troubles.Of(here).Unstable() {
		return nil
	}
	unplaced := c.box.Snapshot(c.account).NeedRealFolder(candidates)
	if len(unplaced) == 0 {
		return nil
	}
	var unsearched error
	for _, f := range slices.Clone(c.box.Folders()) {
		if !c.mayChangeMeaning(f) {
			continue
		}
		err := mailbox.ErrSuspended
		if !c.box.Troubles.Of(f).Paused() {
			err = c.searchNewest(f, unplaced)
		}
		if err != nil && c.session.Err() != nil {
			return c.session.RecordResult(f, err)
		}
		unsearched = cmp.Or(unsearched, err)
	}
	unplaced = slices.DeleteFunc(unplaced, func(m *ingest.Candidate) bool { return m.RealFolder != nil })
	for _, m := range unplaced {
		m.Fault = ingest.ErrSourceUnreadable
	}
	if err := c.session.Reopen(here); err != nil || unsearched != nil {
		return err
	}
	return c.clearStillShown(unplaced)
}

// mayChangeMeaning reports whether it matters if a view's message is really in f: because f
// has a role, is excluded, or is known to hold mail that is not indexed yet.
func (c *crossCheck) mayChangeMeaning(f *mailbox.Folder) bool {
	hasUnindexedMail := f.Watched() && (f.DueFor() != 0 || !f.Indexed() || len(f.SetAside) > 0)
	return !f.Retired() && !f.IsView() && (f.Role != "" || hasUnindexedMail || c.selection.Excludes(f.Folder))
}

// searchNewest notes which of the candidates are among a folder's newest mail.
func (c *crossCheck) searchNewest(f *mailbox.Folder, candidates []*ingest.Candidate) error {
	status, err := c.session.Peek(f)
	if err != nil {
		return err
	}
	if f.Watched() && (status.Messages != f.Messages || status.UIDNext != f.NextUID) {
		f.MarkDue(mailbox.Stale)
	}
	conn := c.session.Conn()
	if _, err := conn.Last(); err != nil {
		return err
	}
	page, err := conn.UIDsBelow(math.MaxUint32, conn.Exists(), len(candidates)+firstPage)
	if err != nil {
		return err
	}
	unanswered := len(page.UIDs)
	err = conn.Fetch(page.UIDs, fetch.Identifying, func(m *client.Message) {
		if !fetch.IsBlank(m.Header) {
			unanswered--
		}
		ingest.NoteRealFolder(c.account, candidates, f.Row, fetch.Observe(m))
	})
	if err == nil && unanswered > 0 {
		return fetch.ErrWithheld
	}
	return err
}

// clearStillShown lifts the fault of the candidates that the open view still has. The others
// may have been in a folder that was searched a moment after they left it.
func (c *crossCheck) clearStillShown(candidates []*ingest.Candidate) error {
	byUID := make(map[uint32]*ingest.Candidate, len(candidates))
	for _, m := range candidates {
		byUID[m.UID] = m
	}
	err := c.session.Conn().Fetch(slices.Sorted(maps.Keys(byUID)), client.Items{}, func(m *client.Message) { byUID[m.UID].Fault = nil })
	if client.IsRefusal(err) {
		return nil
	}
	return err
}
