package reconcile

import (
	"context"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/memory"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
	"github.com/imaphook/imaphook/internal/footprint"
	"github.com/imaphook/imaphook/internal/ingest"
	"github.com/imaphook/imaphook/internal/room"
)

// read learns all that is needed to record a batch, or returns memory.ErrTooHeavy. It leaves
// out the messages that have gone, and gives a fault to those that it could not read or identify.
// What it has copied is dropped when copying ends, unless a commit has claimed it.
func (in *intake) read(copying context.Context, b batch, allowance *memory.Allowance, claim *room.Claim) (candidates []*ingest.Candidate, err error) {
	reader := fetch.NewReader(in.ctx, in.session.Conn(), &in.account, in.box.LastSized, b.Batch, allowance)
	causesNoEvents := b.Origin == db.OriginFirstLook && b.Retried == nil && in.account.Settings.StartFrom == settings.StartFrom{}
	if causesNoEvents && in.box.Server.Labels {
		candidates, err = in.identifyByIDFirst(b, reader, allowance)
	} else {
		candidates, err = in.describeAndIdentify(b, reader, allowance)
	}
	if err != nil {
		return nil, err
	}
	if err := in.others.findRealFolders(b.folder, candidates); err != nil {
		return nil, err
	}
	in.box.Snapshot(in.index.Account).Decide(b.Folder, candidates)
	if err := reader.ReadContent(copying, candidates, claim); err != nil {
		return nil, err
	}
	if err := reader.HashAnonymous(candidates); err != nil {
		return nil, err
	}
	return candidates, nil
}

func (in *intake) describeAndIdentify(b batch, reader *fetch.Reader, allowance *memory.Allowance) ([]*ingest.Candidate, error) {
	candidates, vanished, err := reader.Describe()
	if vanished {
		b.folder.MarkDue(mailbox.Stale)
		in.box.NoteMovement()
	}
	if err != nil {
		return nil, err
	}
	if err := in.awaitCommit(); err != nil {
		return nil, err
	}
	return candidates, in.identify(b, reader, allowance, candidates)
}

// identifyByIDFirst is describeAndIdentify for Gmail's older mail, most of which is under
// several labels. It fetches no header twice, because Gmail limits what is fetched in a day.
func (in *intake) identifyByIDFirst(b batch, reader *fetch.Reader, allowance *memory.Allowance) ([]*ingest.Candidate, error) {
	candidates, err := reader.DescribeByID()
	if err != nil {
		return nil, err
	}
	if err := in.identify(b, reader, allowance, candidates); err != nil {
		return nil, err
	}
	start := in.box.StartingPoint()
	// Mail that turns out to be new causes events, which need its header.
	known := slices.DeleteFunc(candidates, func(m *ingest.Candidate) bool { return !m.Known || start.ArrivedBeforeFirstLogin(m.Received) })
	rest := slices.DeleteFunc(slices.Clone(b.UIDs), func(uid uint32) bool {
		return slices.ContainsFunc(known, func(m *ingest.Candidate) bool { return m.UID == uid })
	})
	others, err := in.describeAndIdentify(b, reader.Narrowed(rest), allowance)
	return append(known, others...), err
}

// identify finds which of the candidates are indexed already. The package ingest decides
// that, and this function fetches whatever it asks for.
func (in *intake) identify(b batch, reader *fetch.Reader, allowance *memory.Allowance, candidates []*ingest.Candidate) error {
	matches, err := in.findMatches(b, candidates)
	if err != nil {
		return err
	}
	if err := reader.Hash(matches.PlanComparisons()); err != nil {
		return err
	}
	err = in.others.hashIndexed(b.folder, matches.IndexedToHash())
	if client.IsRefusal(err) && in.session.OpenFolder() != b.folder {
		return err // The batch's UIDs would now name the messages of another folder.
	}
	if err := reader.Tolerate(err); err != nil {
		return err
	}
	matches.WeighBodies()
	chosen := matches.Choose()
	for _, m := range chosen {
		allowance.Add(footprint.Record(m.Stored))
	}
	if !allowance.Fits() {
		return memory.ErrTooHeavy
	}
	messages, err := in.index.Messages(in.ctx, chosen)
	if err != nil {
		return err
	}
	matches.Assign(messages)
	return nil
}

// findMatches looks the candidates up, once the index is up to date on the folders that they may have left.
func (in *intake) findMatches(b batch, candidates []*ingest.Candidate) (*ingest.Matches, error) {
	snapshot := in.box.Snapshot(in.index.Account)
	snapshot.Start.SetOrigin(candidates, b.Origin)
	matches, err := ingest.FindMatches(in.ctx, in.index.Store, snapshot, b.Folder, candidates)
	if err != nil {
		return nil, err
	}
	if b.inferred && matches.MayHaveReturned() {
		b.folder.UIDs.DistrustArrivalCount()
		b.folder.MarkDue(mailbox.Stale)
		return nil, session.ErrInterrupted
	}
	sources := matches.FoldersToCheck()
	if len(sources) == 0 || in.session.Err() != nil {
		return matches, nil
	}
	if err := in.others.syncSources(b.folder, sources); err != nil {
		return nil, err
	}
	return ingest.FindMatches(in.ctx, in.index.Store, in.box.Snapshot(in.index.Account), b.Folder, candidates)
}
