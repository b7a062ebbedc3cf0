package imapwatch

import (
	"context"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/action"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/settings"
)

// Probe logs in and tells how each folder would be watched. It stores no position, and
// needs opts.Store only for OAuth2 that is not company-wide.
func Probe(ctx context.Context, account Account, opts Options, needs Needs) ([]FolderStatus, error) {
	parts := newAccountParts(account.WithDefaults(), opts)
	parts.settings.SetNeeds(settings.Needs(needs))
	c := parts.newSingleUseConnection(ctx)
	if err := c.session.Connect(); err != nil {
		return nil, err
	}
	defer c.session.Close()
	conn := c.session.Conn()
	if needs.Moves && !conn.Can().CanMove() {
		return nil, action.ErrCannotMove
	}
	if err := c.push.Subscribe(); err != nil {
		return nil, err
	}
	if err := probeFolders(conn, c.box, parts.settings.Selection); err != nil {
		return nil, err
	}
	statuses := folderStatuses(c.box, c.pushMethods())
	folders := c.box.Folders()
	first := slices.IndexFunc(folders, func(f *mailbox.Folder) bool { return f.Watched() && f.Fault() == nil })
	if first >= 0 && account.AllowChanges && len(needs.Actions) > 0 {
		statuses[first].Warning = strings.Join(action.Warnings(conn, c.box, folders[first], needs.Actions), ". Also, ")
	}
	return statuses, conn.Err()
}

// probeFolders adds the server's folders to box, and tries to open those that would be watched.
func probeFolders(conn *client.Conn, box *mailbox.Mailbox, selection settings.Selection) error {
	listing, err := conn.Survey(client.SurveyOptions{NoListStatus: true})
	if err != nil {
		return err
	}
	for _, listed := range listing {
		f := mailbox.NewFolder(listed)
		box.Add(f)
		if !selection.Watches(listed.Folder, listed.NotMail) {
			continue
		}
		status, err := conn.Examine(listed.Wire)
		if err != nil && !client.IsRefusal(err) {
			return err
		}
		f.State = db.FolderWatched
		f.Messages = status.Messages
		f.SetFault(err)
	}
	return nil
}
