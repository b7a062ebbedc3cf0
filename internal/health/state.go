package health

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
	"github.com/imaphook/imaphook/internal/budget"
	"github.com/imaphook/imaphook/internal/catalog"
)

// State is how an account is doing.
type State string

// The states of an account.
const (
	// Starting has not yet been synced.
	Starting State = "starting"
	Running  State = "running"
	// Failing could not be synced the last time.
	Failing State = "failing"
	// Invalid needs new credentials, or a new definition.
	Invalid State = "invalid"
	// Stopped is not watched because no daemon runs.
	Stopped State = "stopped"
	// Dormant has left the file.
	Dormant State = "dormant"
)

// Health is how an account is being watched.
type Health struct {
	State   State   `json:"state" enum:"starting,running,failing,invalid,stopped,dormant"`
	Verdict Verdict `json:"verdict,omitzero"`
	// Error is why it cannot be watched, as has been so Since.
	Error string    `json:"error,omitempty"`
	Since time.Time `json:"failing_since,omitzero"`
	// Warning is why some mail may be missed for now, although the Folders are watched.
	Warning string `json:"warning,omitempty"`
	// ImpairedSince is since when it has had a Warning or mail AwaitingRoom, or some folder an Error or a Warning.
	ImpairedSince time.Time `json:"impaired_since,omitzero"`
	// LastSync is the latest successful sync. Another process sees it up to 15 s late.
	LastSync time.Time `json:"last_sync,omitzero"`
	Folders  []Folder  `json:"folders"`
	// Unreadable adds up that of the Folders.
	Unreadable   int64        `json:"unreadable"`
	AwaitingRoom AwaitingRoom `json:"awaiting_room,omitzero"`
	// Actions are those that it owes, if any.
	Actions Actions `json:"actions,omitzero"`
	// Node names the daemon that watches it, on PostgreSQL.
	Node string `json:"node,omitempty"`
}

// Actions sums up the flags and moves that deliveries and requests have left to be done.
type Actions struct {
	Owed   int64     `json:"owed"`
	Oldest time.Time `json:"oldest"`
	// Cause is why some of them have failed.
	Cause string `json:"cause,omitempty"`
	// Failed counts those that ended in the last hour with a part given up, and Failure says why.
	Failed  int64  `json:"failed,omitempty"`
	Failure string `json:"failure,omitempty"`
}

// Folder is how one folder is watched.
type Folder struct {
	Name   string           `json:"name"`
	Role   event.Role       `json:"role,omitempty"`
	Method imapwatch.Method `json:"method"`
	// Of its Messages, the Unindexed older ones are yet to be read.
	Messages  uint32 `json:"messages"`
	Unindexed uint32 `json:"unindexed"`
	// Error is why it will not open.
	Error string `json:"error,omitempty"`
	// Unreadable counts the messages that are listed but set aside, to be asked for again.
	Unreadable uint32 `json:"unreadable"`
	// Warning is why some of its mail is late, though it opens.
	Warning string `json:"warning,omitempty"`
}

// Indexing reports whether some of the account's older mail may not be in the index yet.
func (h Health) Indexing() bool {
	indexed, total := h.Progress()
	return indexed < total || h.State == Starting
}

// Progress returns how many messages are indexed, and how many there are.
func (h Health) Progress() (indexed, total int64) {
	for _, f := range h.Folders {
		total += int64(f.Messages)
		indexed += int64(f.Messages - min(f.Unindexed, f.Messages))
	}
	return indexed, total
}

// report is an account's stored health.
type report struct {
	catalog.Remembered
	Health Health `json:"health"`
}

// Report returns an account's health in the form that is stored, for other
// processes to read.
func Report(a *catalog.Account, status imapwatch.Status, onsets catalog.Onsets) string {
	health := liveHealth(status, cmp.Or(onsets.Failing, onsets.Impaired))
	text, _ := json.Marshal(report{catalog.Remembered{Info: a.Info, Onsets: onsets}, health}) // It holds only text, numbers and times.
	return string(text)
}

func readReport(text string) (r report) {
	_ = json.Unmarshal([]byte(text), &r) // What cannot be read is unknown until the next sync.
	return r
}

func stateOf(status imapwatch.Status) State {
	switch {
	case !status.Ready:
		return Starting
	case status.Invalid:
		return Invalid
	case status.Err != nil:
		return Failing
	}
	return Running
}

func liveHealth(status imapwatch.Status, troubledSince time.Time) Health {
	h := Health{State: stateOf(status), Error: errorText(status.Err), Warning: status.Warning, LastSync: status.LastSync}
	h.AwaitingRoom = AwaitingRoom(status.AwaitingRoom)
	if status.Err != nil {
		h.Since = troubledSince
	} else {
		h.ImpairedSince = troubledSince
	}
	for _, f := range status.Folders {
		h.Folders = append(h.Folders, Folder{f.Name, f.Role, f.Method, f.Messages, f.Unindexed, f.Error, f.Unreadable, f.Warning})
		h.Unreadable += int64(f.Unreadable)
	}
	return h
}

// healthOf returns the health of accounts: live for those that this process
// watches, and as last stored for the others.
func (m *Monitor) healthOf(ctx context.Context, accounts []*catalog.Account) ([]Health, error) {
	numbers := make([]int64, len(accounts))
	for i, a := range accounts {
		numbers[i] = a.Number
	}
	stored, err := m.store.Checkups(ctx, numbers)
	if err != nil {
		return nil, err
	}
	holders, err := m.store.Holders(ctx, db.AccountKind, numbers)
	if err != nil {
		return nil, err
	}
	d, err := m.allDaemons(ctx)
	if err != nil {
		return nil, err
	}
	actions, err := m.store.ActionBacklogs(ctx)
	if err != nil {
		return nil, err
	}
	all := make([]Health, len(accounts))
	for i, a := range accounts {
		var h Health
		if status, since, here := m.watchers.Watched(a.Number); here {
			h = liveHealth(status, since)
		} else {
			h = readReport(stored[a.Number].Report).Health
		}
		switch h.Node = holders[a.Number]; {
		case a.Problem != nil:
			h.State, h.Error = Invalid, a.Problem.Error()
		case !a.Defined():
			h = Health{State: Dormant}
		case !d.atWork():
			h.State = Stopped
		case h.State == "", h.Node == "" && m.store.Shared() && d.running:
			h.State = Starting
		}
		if last := stored[a.Number].LastSync; last.After(h.LastSync) {
			h.LastSync = last
		}
		h.Actions = Actions(actions[a.Number])
		h.Verdict = d.verdictOn(a, h)
		all[i] = h
		if h.Folders == nil {
			all[i].Folders = []Folder{}
		}
	}
	return all, nil
}

func (d daemons) verdictOn(a *catalog.Account, h Health) Verdict {
	var found findings
	switch {
	case a.Problem != nil:
		found.add(Broken, string(Invalid), a.Problem.Error(), time.Time{}, fitFile)
		return found.verdict("")
	case !a.Defined():
		return dormant(db.AccountKind, a.ID, a.Dormant)
	}
	found.inherit(d.atWork(), d.of(h.Node).Fault)
	found.addRestart("watcher", d.of(h.Node).Watchers[a.Number])
	found.addWaits(d.of(h.Node).Shortages, func(o budget.Owner) bool { return o.Account == a.ID && o.Webhook == "" })
	found.addRoom(d.of(h.Node).Room, a.ID, h)
	found.addActions(h.Actions, a.Def.AllowChanges)
	return judgeAccount(found, h)
}
