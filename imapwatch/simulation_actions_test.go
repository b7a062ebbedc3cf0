package imapwatch_test

import (
	"fmt"
	"slices"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/testbed/provider"
)

// actionTarget is the folder that actions move mail to. The watcher makes it, and the owner leaves it be.
const actionTarget = "Done"

// simAction is what the watcher has been asked to do to a message.
type simAction struct {
	db.Action
	// requested is set if an application has asked for it.
	requested bool
	// from is the one folder that held the message, or INBOX if that was one of several.
	from *simFolder
	// certain is set while nothing has happened that lets the watcher end it otherwise.
	certain bool
	// removals counts the folders that the watcher has taken the message out of.
	removals int
	// copyTaken is set once the owner has taken the message out of the target.
	copyTaken bool
	// report is the event that has told of its end.
	report *event.Event
}

func (a *simAction) objectionToReport(e event.Event) string {
	if a == nil || a.report != nil {
		return "no action is waiting"
	}
	a.report = &e
	return ""
}

// act leaves the watcher an action. It ends the message's delivery as its queue would, or makes a request.
func (s *simulation) act(m *simMessage, action db.Action) error {
	waiting, err := s.store.Deliveries(s.t.Context(), db.DeliveryQuery{Webhook: s.webhook.Number, State: db.Waiting, Limit: 1000})
	if err != nil {
		return err
	}
	i := slices.IndexFunc(waiting, func(d db.Delivery) bool { return nameOf(d.Event.Message) == m.name })
	if i < 0 {
		return fmt.Errorf("no delivery of %s waits", m.name)
	}
	s.model.change(func() {
		m.action, m.reflagged = &simAction{Action: action, requested: s.history.setup.Requests}, true
		arrivedIn := s.model.byName[waiting[i].Event.Message.Folders[0].Name]
		if real := m.realFolders(); m.in[arrivedIn] && !arrivedIn.isView() && (len(real) == 1 || arrivedIn.isInbox()) && m.entries[arrivedIn] == 1 {
			m.action.from, m.action.certain = arrivedIn, !arrivedIn.loose && len(s.recoveries) == 0
		}
	})
	if s.history.setup.Requests {
		return s.request(waiting[i].Event.Message.ID, action)
	}
	progress := db.Progress{
		Outcomes: []db.Outcome{{State: db.Delivered, Deliveries: []int64{waiting[i].ID}}},
		Actions:  db.Actions{AfterDelivery: action, Owed: func(int64) { s.watcher.Act() }},
	}
	return s.store.Record(s.t.Context(), s.webhook, &progress)
}

// request stores an action as the API would.
func (s *simulation) request(messageID string, action db.Action) error {
	m, err := s.store.Message(s.t.Context(), messageID)
	if err != nil {
		return err
	}
	defer s.watcher.Act()
	_, err = s.store.ActionLog().Request(s.t.Context(), m.Key, action, 1000)
	return err
}

// noteDisturbance takes a step that is about to be played. If it moves a message or changes
// its folder's UIDs, an action may find the message gone.
func (model *eventModel) noteDisturbance(next step) {
	model.mu.Lock()
	defer model.mu.Unlock()
	movesAll := slices.Contains([]string{"rename", "delete", "renumber", "rewind", "rebuild", "rebuild in secret", "break a folder"}, next.Do)
	movesOne := slices.Contains([]string{"move", "copy", "expunge", "erase", "flag"}, next.Do)
	for _, m := range model.messages {
		if m.action != nil && (movesAll || movesOne && m.name == next.Message) {
			m.action.certain = false
		}
		if m.action != nil && m.name == next.Message && next.Folder == actionTarget {
			m.action.copyTaken = true
		}
		if m.action != nil && m.name == next.Message && next.To != "" {
			m.action.removals = 0 // If it is back where it was, a move that was cut off is made again.
		}
	}
}

// noteWatchersChanges finds what the watcher has just done to the mailbox, and objects to
// anything that no action asked for.
func (model *eventModel) noteWatchersChanges() {
	model.mu.Lock()
	defer model.mu.Unlock()
	if model.byName[actionTarget] == nil && model.server.Has(actionTarget) {
		model.addFolder(provider.Folder{Name: actionTarget})
	}
	before := make([][]*simFolder, len(model.messages))
	for i, m := range model.messages {
		before[i] = m.realFolders()
	}
	model.noteMoves()
	for i, m := range model.messages {
		if why := m.objectionToChange(before[i], model.server); why != "" && model.wrong == nil {
			model.wrong = fmt.Errorf("%s: %s", m.name, why)
		}
	}
}

func (m *simMessage) objectionToChange(before []*simFolder, server *provider.Server) string {
	_, deletedIn := server.Flags(m.onServer)
	if m.action == nil {
		return unless(slices.Equal(before, m.realFolders()) && len(deletedIn) == 0, "it was changed, and has no action")
	}
	for _, f := range before {
		switch {
		case m.in[f]:
		case m.action.MoveTo == actionTarget && len(m.realFolders()) == 0 && !m.action.copyTaken:
			return "it was expunged, and is not in the target"
		case m.action.requested && (f.role == event.Junk || f.role == event.Trash):
		case m.action.MoveTo == `\Archive` && !f.isInbox():
			return "archiving took it out of " + f.name
		case f.role.Announces(): // On Gmail, any new label takes it out of Spam and Trash.
			m.action.removals++
		}
	}
	return unless(m.action.removals+len(deletedIn) <= 1, "it was taken out of a second folder")
}

// checkActions returns an action that is still owed, or that has ended without being done.
func (s *simulation) checkActions() error {
	if !s.history.setup.Acts {
		return nil
	}
	backlogs, err := s.store.ActionBacklogs(s.t.Context())
	if err != nil {
		return err
	}
	if owed := backlogs[s.row.Number]; owed.Owed > 0 {
		return fmt.Errorf("%d actions are owed: %s", owed.Owed, owed.Cause)
	}
	s.model.mu.Lock()
	defer s.model.mu.Unlock()
	for _, m := range s.model.messages {
		flags, deletedIn := s.server.Flags(m.onServer)
		a := m.action
		switch {
		case a == nil && m.reflagged && !slices.Equal(flags, m.flags):
			return fmt.Errorf("%s has the flags %q, and no action", m.name, flags)
		case a != nil && a.report == nil:
			return fmt.Errorf("the action on %s has ended without an event", m.name)
		case a == nil || !a.certain:
		case a.report.Type == event.JobFailed && (s.history.setup.Keywords == provider.KeepsKeywords || !slices.Contains(a.AddFlags, "Handled")):
			return fmt.Errorf("the action on %s has failed: %s", m.name, a.report.Error)
		case slices.Contains(a.AddFlags, `\Seen`) && !slices.Contains(flags, `\Seen`):
			return fmt.Errorf("%s has not been marked as seen", m.name)
		case slices.Contains(a.AddFlags, `\Deleted`) && m.in[a.from] && len(deletedIn) == 0:
			return fmt.Errorf("%s has not been marked as deleted", m.name)
		case a.MoveTo == `\Archive` && m.in[s.model.inbox()]:
			return fmt.Errorf("%s has not been archived", m.name)
		case a.MoveTo == actionTarget && a.from.name != actionTarget && (m.in[a.from] || !m.in[s.model.byName[actionTarget]]):
			return fmt.Errorf("%s has not been moved", m.name)
		}
	}
	return nil
}
