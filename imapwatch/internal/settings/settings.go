// Package settings holds what the parts of a watcher need of its account's configuration,
// and of what its webhooks ask for. It does no I/O, and is safe for concurrent use.
package settings

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
)

// Settings are those of one account. The fields mean what they do in imapwatch.Account,
// have its defaults applied, and never change.
type Settings struct {
	// Login names the user and the host. Stored positions belong to one login.
	Login string
	Email string

	PollInterval, Keepalive, UnreadableAfter time.Duration
	MaxConnections                           int
	// AlwaysPush is set for the mode idle, and NeverPush for the mode poll.
	AlwaysPush, NeverPush bool
	// Once is set, with NeverPush, if the watcher makes single runs.
	Once bool

	Selection    Selection
	StartFrom    StartFrom
	AuthservID   string
	AllowChanges bool

	needs atomic.Pointer[Needs]
}

// StartFrom is imapwatch.StartFrom.
type StartFrom struct {
	All    bool
	Offset time.Duration
}

// Needs is imapwatch.Needs, which explains the fields.
type Needs struct {
	Period         time.Duration
	Folders        []string
	Headers        []string
	AllHeaders     bool
	Bodies         bool
	Content        bool
	Authentication bool
	Meetings       bool
	Contacts       bool
	MaxCopy        func(e *event.Event, unknown event.Parts) int64
	Inspect        func(e *event.Event, unknown event.Parts) event.Inspection
	Flags          bool
	Moves          bool
	Actions        []db.Action
}

// Text reports whether any webhook needs a message's text.
func (n *Needs) Text() bool { return n.Bodies || n.Content }

// Needs returns what the webhooks ask for at the moment. Do not change the result.
func (s *Settings) Needs() *Needs {
	if needs := s.needs.Load(); needs != nil {
		return needs
	}
	return new(Needs)
}

// SetNeeds replaces the needs, and reports whether that changes how the folders are watched.
func (s *Settings) SetNeeds(needs Needs) (changed bool) {
	old := s.needs.Swap(&needs)
	if old == nil {
		old = new(Needs)
	}
	return old.Period != needs.Period || !slices.Equal(old.Folders, needs.Folders)
}

// Periodic reports whether the account holds no connection between syncs, because every
// webhook accepts a delay.
func (s *Settings) Periodic() bool { return !s.AlwaysPush && !s.NeverPush && s.Needs().Period > 0 }

// Pushing reports whether IDLE and NOTIFY are to be used.
func (s *Settings) Pushing() bool { return !s.NeverPush && !s.Periodic() }

// NamedByFilter reports whether a webhook's filter names the folder.
func (s *Settings) NamedByFilter(f event.Folder) bool {
	return slices.ContainsFunc(s.Needs().Folders, f.Is)
}
