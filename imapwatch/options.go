package imapwatch

import (
	"context"
	"log/slog"
	"syscall"
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/budget"
)

// Options connects a watcher to the rest of the program. To run, it needs Store and Row.
type Options struct {
	Store *db.Store
	// Row is the account in the store.
	Row db.Account
	// Commit stores a change, having filled in the Routes of its Entries. Without
	// it, changes go to Store.Commit as they are: events are logged, and none is delivered.
	Commit func(context.Context, *db.Change) error
	// Observe is told the new Status after every round of work and every failure. It runs
	// on the watcher's goroutine and must not block.
	Observe func(Status)
	// Control, if set, may refuse the addresses of the IMAP and token servers.
	Control func(network, address string, c syscall.RawConn) error
	// Pool, if set, is shared with other watchers.
	Pool *Pool
	// Budget is what this watcher shares with the rest of imaphook's daemon. Without it, the
	// watchers of one Pool share a budget of their own.
	Budget *budget.Budget
	Log    *slog.Logger
	// Once makes a watcher for RunOnce, which uses no push.
	Once bool
}

// Needs is what an account's webhooks ask of its watcher.
type Needs struct {
	// Period is the longest delay that every webhook accepts; zero for none.
	Period time.Duration
	// Folders are the names and roles that filters name.
	Folders []string
	// Headers are the header fields that filters name.
	Headers []string
	// AllHeaders and Bodies put a message's content into its events.
	AllHeaders bool
	Bodies     bool
	// Content and Authentication set those fields of a message.
	Content        bool
	Authentication bool
	// Meetings asks for the events about meetings.
	Meetings bool
	// Contacts asks for the events about contacts.
	Contacts bool
	// MaxCopy, if set, returns the size up to which a webhook may want an event's message
	// copied into the store, or 0. unknown names the parts of the message that are yet to be read.
	MaxCopy func(e *event.Event, unknown event.Parts) int64
	// Inspect, if set, says how closely a webhook may want the files of an event's message
	// examined. unknown is as for MaxCopy. Without it, they are examined only for Bodies and Content.
	Inspect func(e *event.Event, unknown event.Parts) event.Inspection
	// Flags asks for changes of flags even where the server does not signal them.
	Flags bool
	// Moves is set if mail is to be moved. Probe then fails where that is not safe.
	Moves bool
	// Actions are what webhooks do to delivered mail. Probe warns of the parts that the
	// server cannot do, in the Warning of the first watched folder.
	Actions []db.Action
}
