package mailbox

import (
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/internal/ingest"
)

// StartingPoint returns what divides older mail from new mail at the moment.
func (b *Mailbox) StartingPoint() ingest.StartingPoint {
	return ingest.StartingPoint{
		Added:      b.Started,
		Listed:     b.Listed,
		Now:        time.Now(),
		All:        b.settings.StartFrom.All,
		Offset:     b.settings.StartFrom.Offset,
		Indexing:   b.isIndexing(db.OriginFirstLook) || b.isIndexing(db.OriginIncluded),
		Reindexing: b.isIndexing(db.OriginReset),
	}
}

// Snapshot returns the mailbox as the package ingest takes it. Take a new one after any
// other folder has been synced.
func (b *Mailbox) Snapshot(account db.Account) *ingest.Mailbox {
	folders := make([]ingest.Folder, len(b.folders))
	for i, f := range b.folders {
		t := b.Troubles.Of(f)
		folders[i] = ingest.Folder{Row: f.Row, Failing: f.fault != nil, Paused: t.Paused(), Unstable: t.Unstable()}
	}
	return &ingest.Mailbox{
		Account:       account,
		Email:         b.settings.Email,
		Folders:       folders,
		Start:         b.StartingPoint(),
		Labels:        b.Server.Labels,
		LastSized:     b.LastSized,
		ContactsBelow: b.Contacts.Below,
		Excluded:      b.settings.Selection.Excludes,
	}
}
