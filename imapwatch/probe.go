package imapwatch

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

// Probe logs in and tells how each folder would be watched. It stores no
// position, and needs opts.Store only for OAuth2 that is not company-wide.
func Probe(ctx context.Context, account Account, opts Options, needs Needs) ([]FolderStatus, error) {
	c := &connection{Watcher: New(account, opts), ctx: ctx}
	c.SetNeeds(needs)
	var err error
	if c.conn, err = c.dial(ctx, c.wakeup.notice); err != nil {
		return nil, err
	}
	defer c.conn.Close()
	if needs.Moves && !c.conn.Can().CanMove() {
		return nil, errCannotMove
	}
	if err := c.subscribe(); err != nil {
		return nil, err
	}
	listing, err := c.conn.Survey(client.SurveyOptions{NoListStatus: true})
	if err != nil {
		return nil, err
	}
	for _, listed := range listing {
		f := &folder{stored: &stored{Folder: listed.Folder, State: db.FolderExcluded}, wire: listed.Wire, shared: listed.Shared}
		if c.account.watches(listed) {
			status, err := c.conn.Examine(listed.Wire)
			if err != nil && !isRefusal(err) {
				return nil, err
			}
			f.State, f.Messages, f.fault = db.FolderWatched, status.Messages, err
		}
		c.box.folders = append(c.box.folders, f)
	}
	described := c.describeFolders()
	first := slices.IndexFunc(c.box.folders, func(f *folder) bool { return f.watched() && f.fault == nil })
	if first >= 0 && c.account.AllowChanges && len(needs.Actions) > 0 {
		described[first].Warning = strings.Join(c.impossibleParts(c.box.folders[first], needs.Actions), ". Also, ")
	}
	return described, c.conn.Err()
}

// impossibleParts says which parts of some actions cannot be done to the mail in a folder.
// It selects the folder, because only then does a server say which flags it stores.
func (c *connection) impossibleParts(f *folder, actions []db.Action) (warnings []string) {
	if _, err := c.conn.Select(f.wire); err != nil {
		return []string{fmt.Sprintf("mail in the folder %q cannot be changed: %v", f.Name, err)}
	}
	for _, action := range actions {
		for _, flag := range action.AddFlags {
			if !c.conn.KeepsFlag(flag) {
				warnings = append(warnings, flagNotKept(flag).Error())
			}
		}
		if _, isRole := event.ParseRole(action.MoveTo); isRole && c.moveTarget(action.MoveTo) == nil {
			warnings = append(warnings, c.missingRole(action.MoveTo).Error())
		}
	}
	slices.Sort(warnings)
	return slices.Compact(warnings)
}
