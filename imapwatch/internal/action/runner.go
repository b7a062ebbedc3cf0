package action

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/fetch"
	"github.com/imaphook/imaphook/imapwatch/internal/index"
	"github.com/imaphook/imaphook/imapwatch/internal/mailbox"
	"github.com/imaphook/imaphook/imapwatch/internal/session"
	"github.com/imaphook/imaphook/internal/ingest"
)

const actionsAtOnce = 100

var errFolderUnusable = errors.New("the folder that holds the message will not open")

// Reconciler brings the index up to date with what actions have changed.
type Reconciler interface {
	ListFolders() error
	SyncMove(from, to *mailbox.Folder) error
}

// Runner does an account's actions on one session.
type Runner struct {
	ctx        context.Context
	session    *session.Session
	box        *mailbox.Mailbox
	index      *index.Index
	reconciler Reconciler

	progress *progress
	locator  locator
	flagger  flagger
	mover    mover
}

// NewRunner returns a runner whose work with the store lasts no longer than ctx.
func NewRunner(ctx context.Context, s *session.Session, box *mailbox.Mailbox, x *index.Index, reconciler Reconciler, log *slog.Logger) *Runner {
	p := &progress{ctx: ctx, index: x, timers: &s.Timers, log: log}
	return &Runner{
		ctx:        ctx,
		session:    s,
		box:        box,
		index:      x,
		reconciler: reconciler,
		progress:   p,
		locator:    locator{ctx: ctx, box: box, store: x.Store},
		flagger:    flagger{session: s, progress: p},
		mover:      mover{session: s, box: box, index: x, progress: p, reconciler: reconciler},
	}
}

// RunDue tries the actions that are due, and stores how each went.
func (r *Runner) RunDue() error {
	due, err := r.loadDue()
	if err != nil || len(due) == 0 {
		return err
	}
	groups, err := r.group(due)
	if err != nil {
		return err
	}
	for _, g := range groups {
		err := r.perform(g)
		if index.MustReload(err) {
			return err
		}
		for _, a := range g.actions {
			a.Done = a.Done || a.isComplete()
		}
		r.progress.postpone(cmp.Or(err, errNotLocated), g.actions...)
		if r.session.Err() != nil {
			break
		}
	}
	if err := cmp.Or(r.index.Commit(r.ctx, &db.Change{Actions: due}), r.session.Err()); err != nil {
		return err
	}
	return r.indexMoves(groups)
}

// loadDue returns the actions that are due, and sets the timer for the next.
func (r *Runner) loadDue() ([]*db.OwedAction, error) {
	timers := &r.session.Timers
	if !timers.ActionsDue() {
		return nil, nil
	}
	now := time.Now()
	pending, err := r.index.Store.OwedActions(r.ctx, r.index.Account, actionsAtOnce)
	if err != nil || len(pending) == 0 {
		timers.SetNextActions(time.Time{})
		return nil, err
	}
	timers.SetNextActions(pending[0].Due)
	// An action that is further off than any wait was postponed before the clock was set back.
	due := slices.DeleteFunc(pending, func(a *db.OwedAction) bool { return a.Due.After(now) && a.Due.Sub(now) <= longestWait })
	if len(due) > 0 {
		timers.SetNextActions(now) // There may be more.
	}
	return due, nil
}

// group finds where each action's message is. The groups that only flag come first, because
// a move may take the message out of sight.
func (r *Runner) group(due []*db.OwedAction) ([]*group, error) {
	messageKeys := make([]int64, len(due))
	for i, a := range due {
		messageKeys[i] = a.Message
	}
	messages, err := r.index.Outlines(r.ctx, messageKeys)
	if err != nil {
		return nil, err
	}
	type key struct {
		folder        int64
		flags, moveTo string
	}
	groups := map[key]*group{}
	for _, stored := range due {
		a := &action{OwedAction: stored, message: messages[stored.Message]}
		switch err := r.locator.locate(a); {
		case index.IsStoreFault(err):
			return nil, err
		case err != nil:
			r.progress.postpone(err, a)
		case !a.Done:
			k := key{a.place.Folder, strings.Join(a.AddFlags, " "), a.destination()}
			if groups[k] == nil {
				groups[k] = &group{folder: r.box.ByID(k.folder), todo: db.Action{AddFlags: slices.Clone(a.AddFlags), MoveTo: k.moveTo}}
			}
			groups[k].actions = append(groups[k].actions, a)
		}
	}
	keys := slices.SortedFunc(maps.Keys(groups), func(a, b key) int {
		return cmp.Or(strings.Compare(a.moveTo, b.moveTo), strings.Compare(a.flags, b.flags), cmp.Compare(a.folder, b.folder))
	})
	sorted := make([]*group, len(keys))
	for i, k := range keys {
		sorted[i] = groups[k]
	}
	return sorted, nil
}

// perform does what it can of a group's actions, and returns why any part is left. The
// actions whose message it does not find are postponed, and leave the group.
func (r *Runner) perform(g *group) error {
	plan, moveErr := r.mover.prepare(g)
	if moveErr != nil && (len(g.todo.AddFlags) == 0 || index.MustReload(moveErr) || r.session.Err() != nil) {
		return moveErr
	}
	if err := r.selectFolder(g.folder); err != nil {
		return err
	}
	if err := r.keepConfirmed(g, plan); err != nil || len(g.actions) == 0 {
		return err
	}
	flagErr := r.flagger.addFlags(g)
	// A flag that fails holds the move back for a few tries. After that, it can still be set
	// in the target, if that is watched. If not, the move waits as long as the refusal is temporary.
	targetUnwatched := plan.target == nil || !plan.target.Watched()
	if flagErr != nil && (!g.outOfPatience() || client.Passing(flagErr) && targetUnwatched) || len(g.actions) == 0 {
		return flagErr
	}
	switch {
	case slices.Contains(g.todo.AddFlags, deletedFlag):
		moveErr = r.flagger.markDeleted(g)
	case g.todo.MoveTo != "" && moveErr == nil:
		moveErr = r.mover.move(g, plan)
	}
	return cmp.Or(moveErr, flagErr)
}

// selectFolder opens a folder to change it, and makes it due for a sync.
func (r *Runner) selectFolder(f *mailbox.Folder) error {
	if !f.Watched() || f.Wire == "" || f.Fault() != nil || r.box.Troubles.Of(f).Paused() {
		return errFolderUnusable
	}
	status, err := r.session.Select(f)
	f.MarkDue(mailbox.Stale)
	if err == nil && f.Renumbered(status) {
		r.session.Leave(f)
		return errNotLocated
	}
	return err
}

// keepConfirmed takes out of a group the actions whose UID does not name their message, and
// those whose message the owner has dealt with. They are tried again if anything is left to do.
func (r *Runner) keepConfirmed(g *group, plan movePlan) error {
	conn := r.session.Conn()
	identities := map[*action]ingest.Sameness{}
	markedDeleted := map[*action]bool{}
	fetchErr := conn.Fetch(uidsOf(g.actions), fetch.Identifying, func(fetched *client.Message) {
		for _, a := range g.actions {
			if a.place.UID != fetched.UID {
				continue
			}
			identities[a] = ingest.Same // If the index has no header for it, the UID is all there is to go by.
			if !ingest.IsBlank(a.message) {
				identities[a] = fetch.Compare(r.index.Account, a.message, fetched)
			}
			markedDeleted[a] = isMarkedDeleted(fetched)
			a.labels = slices.Clone(fetched.Labels)
		}
	})
	if fetchErr != nil && !client.IsRefusal(fetchErr) {
		return fetchErr
	}
	var confirmed []*action
	for _, a := range g.actions {
		identity, bodyErr := fetch.SettleByBody(conn, identities[a], a.place.UID, a.message)
		if identity == ingest.Different {
			g.folder.Suspect(a.place.UID)
		}
		_, copied := plan.copies[a]
		switch {
		case identity != ingest.Same, r.locator.indexLacksLabel(a):
			r.progress.postpone(cmp.Or(bodyErr, fetchErr, errNotLocated), a)
		case markedDeleted[a] && !copied && (a.Begun.Source == 0 || a.MoveTo != ""):
			r.progress.postpone(errOwnerDeleted, a)
		case slices.Contains(a.AddFlags, deletedFlag) && r.locator.ownerTookLabel(a):
			a.dropFlag(deletedFlag) // In All Mail, it would delete the message under every label.
		default:
			confirmed = append(confirmed, a)
		}
	}
	g.actions = confirmed
	return nil
}

func isMarkedDeleted(m *client.Message) bool {
	return ingest.HasFlag(ingest.JoinFlags(m.Flags), deletedFlag)
}

// indexMoves indexes moved mail in its new place at once. While it is in no known folder, the
// next message with the same header could be taken for it.
func (r *Runner) indexMoves(groups []*group) error {
	for _, g := range groups {
		if g.movedTo == nil || r.box.Server.Labels || !r.box.IsDue(g.folder) || !r.box.IsDue(g.movedTo) {
			continue
		}
		if err := r.reconciler.SyncMove(g.folder, g.movedTo); err != nil {
			return err
		}
	}
	return nil
}
