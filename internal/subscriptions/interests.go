package subscriptions

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/apierr"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/payload"
)

const (
	// briefInterest is how long a reader is given what only makes its events sooner or fuller.
	briefInterest = time.Hour
	// interestSlack is added to an interest's time, so that it is written only that often.
	interestSlack = 10 * time.Minute
	// mostAccountsChecked is the most accounts in which the folder of a filter is looked for.
	mostAccountsChecked = 100
)

// declareInterest has the watchers make the events of a selection, for a subscriber who may be
// given cursors for some time yet. account is the Number of the selected account, or zero.
func (s *Service) declareInterest(ctx context.Context, selection Selection, account int64, active time.Duration) error {
	folders, err := s.namedFolders(ctx, selection)
	if err != nil {
		return err
	}
	now := time.Now()
	brief := now.Add(briefInterest)
	wanted := map[db.Interest]time.Time{{Account: account, Need: db.NeedPush}: brief}
	for _, name := range folders {
		wanted[db.Interest{Account: account, Need: db.NeedPush, Folder: name}] = brief
	}
	if payload.IsArrival(selection.Event) {
		wanted[db.Interest{Account: account, Need: db.NeedSenders}] = brief
	}
	if need := needOf(selection.Event); need != "" {
		// These events cannot be made afterwards, so they are made for as long as a cursor could ask for them.
		wanted[db.Interest{Account: account, Need: need}] = now.Add(active + renewalPeriod).Add(s.opts.Catalog.Config().Retention)
	}
	return s.storeInterests(ctx, wanted)
}

// needOf returns what a watcher must be asked for to make the events of a type, or "" if it always makes them.
func needOf(kind event.Type) db.Need {
	switch kind {
	case event.MessageUpdated:
		return db.NeedFlags
	case event.MeetingCreated, event.MeetingUpdated:
		return db.NeedMeetings
	case event.ContactCreated, event.ContactUpdated:
		return db.NeedContacts
	}
	return ""
}

// storeInterests writes those interests that would end before their times.
func (s *Service) storeInterests(ctx context.Context, wanted map[db.Interest]time.Time) error {
	stored, short, anyNew := db.NewInterests(s.opts.Store), map[db.Interest]time.Time{}, false
	for interest, until := range wanted {
		expiry, err := stored.Expiry(ctx, interest)
		if err != nil {
			return err
		}
		if expiry.Before(until) {
			short[interest] = until.Add(interestSlack)
			// A daemon whose clock is ahead may have dropped one that is about to end.
			anyNew = anyNew || time.Until(expiry) < time.Minute
		}
	}
	switch {
	case anyNew:
		return s.webhooks.Announce(ctx, short)
	case len(short) > 0:
		return stored.Extend(ctx, short, false)
	}
	return nil
}

// namedFolders returns the names of the watched folders that a selection's folder filter means. If there
// is none, it refuses the selection, unless some account's folders are not known.
func (s *Service) namedFolders(ctx context.Context, selection Selection) (names []string, err error) {
	spec, key := selection.Arguments.Spec, "filter_folder_added"
	if spec.FolderRemoved != "" {
		key = "filter_folder_removed"
	}
	wanted := strings.TrimSpace(cmp.Or(spec.FolderAdded, spec.FolderRemoved))
	if wanted == "" {
		return nil, nil
	}
	accounts, total := s.opts.Catalog.Accounts.Page(catalog.Paging{Limit: mostAccountsChecked}, func(a *catalog.Account) bool {
		return selection.account() == "" || selection.account() == a.ID
	})
	allKnown := total > 0 && total == len(accounts)
	for _, a := range accounts {
		box, err := s.opts.Store.Mailbox(ctx, db.Account{Number: a.Number, ID: a.ID})
		if err != nil {
			return nil, err
		}
		allKnown = allKnown && len(box.Folders) > 0
		for _, f := range box.Folders {
			if f.State != db.FolderExcluded && f.Is(wanted) && !slices.Contains(names, f.Name) {
				names = append(names, f.Name)
			}
		}
	}
	if len(names) == 0 && allKnown {
		return nil, apierr.Invalid(key, `%q is not a folder that is watched; give a complete name from list_accounts, or a role such as \Sent`, wanted)
	}
	return names, nil
}
