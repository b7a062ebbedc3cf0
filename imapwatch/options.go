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
	// Observe is told the new Status after every look and every failure. It runs
	// on the watcher's goroutine and must not block.
	Observe func(Status)
	// Control, if set, may refuse the addresses of the IMAP and token servers.
	Control func(network, address string, c syscall.RawConn) error
	// Pool, if set, is shared with other watchers.
	Pool *Pool
	// Budget, if set, bounds the mail that it and others hold in memory.
	Budget *budget.Budget
	Log    *slog.Logger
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
	// MaxCopy, if set, returns the size up to which a webhook may want an event's
	// message copied into the store, or 0. Some parts of it are not known yet.
	MaxCopy func(e *event.Event, unknown event.Parts) int64
	// Flags asks for changes of flags even where the server does not signal them.
	Flags bool
	// Moves is set if mail is to be moved. Probe then fails where that is not safe.
	Moves bool
	// Actions are what webhooks do to delivered mail. Probe warns of the parts that the
	// server cannot do, in the Warning of the first watched folder.
	Actions []db.Action
}

func (n *Needs) text() bool { return n.Bodies || n.Content }

// Status is how a watcher is doing.
type Status struct {
	// Ready is set once the starting point is fixed in every folder, or a first
	// attempt has failed.
	Ready bool
	// Err is why the account cannot be watched; nil after a successful look.
	Err error
	// Invalid is set when Err needs new credentials: the password was refused
	// twice running, or the provider of OAuth2 tokens refuses to give one.
	Invalid bool
	// Warning is why some mail may be missed for now, although the Folders are watched.
	Warning string
	// LastSync is the end of the latest successful look.
	LastSync time.Time
	// Folders are those that the server last listed. Do not change them.
	Folders []FolderStatus
}

// FolderStatus is how one folder is watched.
type FolderStatus struct {
	event.Folder
	Method Method
	// Messages is how many the folder holds, Unindexed how many older ones are
	// yet to be read.
	Messages  uint32
	Unindexed uint32
	// Error is why the folder will not open.
	Error string
	// Unreadable is how many of its messages the server lists but has not given
	// whole. They are asked for again.
	Unreadable uint32
	// Warning is why some of its mail is late, though it opens.
	Warning string
}

// Method is how changes in a folder are noticed.
type Method string

// The methods.
const (
	ByNotify Method = "notify"
	ByIdle   Method = "idle"
	ByPoll   Method = "poll"
	Excluded Method = "excluded"
)
