package ingest_test

import (
	"testing"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/ingest"
)

func TestWhatCountsAsNewMail(t *testing.T) {
	onlyAdded := []string{line(event.FolderAdded, "mail")}
	for _, c := range []struct {
		name     string
		start    func(*ingest.StartingPoint)
		role     event.Role
		origin   db.FolderOrigin
		received time.Time
		want     []string
	}{
		{name: "an arrival", received: aWhileAgo, want: arrival("mail")},
		{name: "an arrival with an old date", received: lastYear, want: arrival("mail")},
		{name: "an arrival in Junk", role: event.Junk, received: aWhileAgo, want: onlyAdded},
		{name: "older mail", origin: db.OriginFirstLook, received: lastYear},
		{name: "older mail with a date in the future", origin: db.OriginFirstLook, received: aWhileAgo},
		{name: "recent mail in a folder that is included later", origin: db.OriginIncluded, received: aWhileAgo, want: arrival("mail")},
		{name: "old mail in a folder that is included later", origin: db.OriginIncluded, received: lastYear},
		{name: "old mail in a new folder", origin: db.OriginCreated, received: lastYear, want: onlyAdded},
		{
			name: "old mail that is moved while older mail is indexed", received: lastYear, want: onlyAdded,
			start: func(p *ingest.StartingPoint) { p.Indexing = true },
		},
		{
			name: "mail from before a late first login", origin: db.OriginFirstLook, received: aWhileAgo, want: arrival("mail"),
			start: func(p *ingest.StartingPoint) { p.Listed = p.Now },
		},
		{
			name: "older mail when all is wanted", origin: db.OriginFirstLook, received: lastYear, want: arrival("mail"),
			start: func(p *ingest.StartingPoint) { p.All = true },
		},
		{
			name: "an arrival before a later start_from", received: aWhileAgo,
			start: func(p *ingest.StartingPoint) { p.Offset = 24 * time.Hour },
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			if c.start != nil {
				c.start(&r.box.Start)
			}
			m := letter("mail")
			m.received = c.received
			r.expect(r.take(r.folder("Folder", c.role), c.origin, m), c.want...)
		})
	}
}

func TestMailBecomesNewWhenItLeavesJunk(t *testing.T) {
	r := newRig(t)
	junk, inbox := r.folder("Junk", event.Junk), r.folder("INBOX", event.Inbox)
	r.leave(junk, r.take(junk, ingest.Live, letter("offer"))[0].Of.Key)
	r.expect(r.take(inbox, ingest.Live, letter("offer")), arrival("offer")...)
}

func TestMailThatIsRestoredFromTrashIsNotNew(t *testing.T) {
	r := newRig(t)
	trash, inbox := r.folder("Trash", event.Trash), r.folder("INBOX", event.Inbox)
	r.leave(trash, r.take(trash, ingest.Live, letter("offer"))[0].Of.Key)
	r.expect(r.take(inbox, ingest.Live, letter("offer")), line(event.FolderAdded, "offer"))
}

func TestLabelsDecideWhatAllMailAnnounces(t *testing.T) {
	r := newRig(t)
	r.box.Labels = true
	r.folder("INBOX", event.Inbox)
	allMail := r.folder("[Gmail]/All Mail", event.All)
	inInbox, private, draft := letter("wanted"), letter("private"), letter("draft")
	inInbox.labels = []string{`\Inbox`}
	private.labels = []string{"Private"}
	draft.labels = []string{`\Draft`}

	entries := r.take(allMail, ingest.Live, inInbox, private, draft)
	r.expect(entries, line(event.MessageCreated, "wanted"))
	if folders := entries[0].Message.Folders; len(folders) != 1 || folders[0].Name != "INBOX" {
		t.Errorf("its folders are %v", folders)
	}
}
