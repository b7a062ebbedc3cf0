package routing

import (
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/catalog"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/filelist"
)

// needs is what some webhooks together ask of a watcher.
type needs struct {
	imapwatch.Needs
	webhooks int
	// copying is set if any has messages copied, and inspecting if any has their files examined.
	copying, inspecting bool
	// ofAllMail is the inspection that filter_folder_removed takes. Which mail will pass such a
	// filter cannot be told when it arrives.
	ofAllMail event.Inspection
}

// with returns the needs of more webhooks, leaving n as it is.
func (n needs) with(webhooks []*catalog.Webhook) needs {
	for _, w := range webhooks {
		if n.webhooks == 0 || w.Def.SyncPeriod < n.Period {
			n.Period = w.Def.SyncPeriod
		}
		n.webhooks++
		n.Folders = union(n.Folders, w.Def.Filter.Folders())
		n.Headers = union(n.Headers, w.Def.Filter.Headers())
		n.Moves = n.Moves || w.Def.AfterDelivery.MoveTo != "" || w.Def.AfterFailure.MoveTo != ""
		more := w.Subscription.Needs()
		n.AllHeaders, n.Bodies, n.Flags = n.AllHeaders || more.Headers, n.Bodies || more.Bodies, n.Flags || more.Flags
		reads := w.Def.Filter.Reads()
		n.Content = n.Content || more.Content || reads&event.TextPart != 0
		n.Authentication = n.Authentication || more.Authentication || reads&event.SenderPart != 0
		n.Meetings, n.copying = n.Meetings || more.Meetings, n.copying || more.MaxCopy > 0
		n.Contacts = n.Contacts || more.Contacts
		n.inspecting = n.inspecting || Inspection(w) != event.Inspection{}
		if slices.Contains(w.Def.Filter.FolderEvents(), event.FolderRemoved) {
			n.ofAllMail = filelist.Union(n.ofAllMail, w.Def.Filter.Inspection())
		}
	}
	return n
}

// maxCopy is imapwatch.Needs.MaxCopy.
func (all groups) maxCopy(e *event.Event, unknown event.Parts) (limit int64) {
	for w := range all.candidates(e, unknown) {
		if route, subscribed := w.Subscription.Route(e); subscribed && route.MaxCopy > limit && w.Def.Filter.MayMatch(e, unknown) {
			limit = route.MaxCopy
		}
	}
	return limit
}

// union never writes to the array of have, which many accounts share.
func union(have, more []string) []string {
	for _, name := range more {
		if !slices.Contains(have, name) {
			have = append(slices.Clip(have), name)
		}
	}
	return have
}

// Needs returns a function that says what an account's webhooks ask of its
// watcher. Those on every account are added up once, so use it for one version
// of the table only.
func (t *Table) Needs() func(accountID string) imapwatch.Needs {
	_, onEvery := t.Of("")
	shared := needs{}.with(onEvery)
	return func(accountID string) imapwatch.Needs {
		all := t.groupsOf(accountID)
		n := shared.with(all[0].webhooks).heeding(t.interestsIn(accountID))
		if n.copying {
			n.MaxCopy = all.maxCopy
		}
		if ofAllMail := n.ofAllMail; n.inspecting {
			n.Inspect = func(e *event.Event, unknown event.Parts) event.Inspection {
				return filelist.Union(ofAllMail, all.inspect(e, unknown))
			}
		}
		return n.Needs
	}
}

// FileNeeds returns what a file's webhooks ask of one of its accounts, for
// imapwatch.Probe. It needs no store.
func FileNeeds(cfg *config.Config, accountID string) imapwatch.Needs {
	var webhooks []*catalog.Webhook
	for i := range cfg.Webhooks {
		if w := &cfg.Webhooks[i]; w.Account == "" || w.Account == accountID {
			webhooks = append(webhooks, &catalog.Webhook{Def: w, Subscription: catalog.NewSubscription(w, db.Webhook{})})
		}
	}
	n := needs{}.with(webhooks).Needs
	for _, w := range webhooks {
		if w.Def.ActionKey() != "" {
			n.Actions = append(n.Actions, w.Def.AfterDelivery, w.Def.AfterFailure)
		}
	}
	return n
}
