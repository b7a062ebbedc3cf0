package pipeline

import (
	"time"

	"github.com/imaphook/imaphook/db"
	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch"
)

// checkupState is what the store holds of one account's health. It decides which account
// events a new status causes, so that each is sent once.
type checkupState struct {
	// connected says that account.connected has been sent. announced is the latest of
	// the other account events.
	connected bool
	announced event.Type
	// digest and messages describe the status that was stored last.
	digest   uint64
	messages uint32
	lastSync time.Time
}

// restore takes the state from the store. The next status is then stored in any case.
func (c *checkupState) restore(stored db.Checkup) {
	c.connected = stored.Connected
	c.announced = stored.Announced
	c.lastSync = stored.LastSync
	c.digest = 0
}

// advance takes in a status, and returns the checkup to store, less its Report, with the
// events that it causes. changed is false if there is nothing to store. down says that
// the account has failed for long enough to be reported.
func (c *checkupState) advance(account db.Account, status imapwatch.Status, down bool) (change db.CheckupChange, changed bool) {
	addEvent := func(kind event.Type) {
		e := event.Event{Type: kind, AccountID: account.ID, Error: errorText(status.Err)}
		change.Entries = append(change.Entries, db.Entry{Event: e})
	}
	next := c.announced
	switch {
	case status.Err == nil:
		next = event.AccountRunning
		if !c.connected {
			c.connected = true
			addEvent(event.AccountConnected)
		}
	case status.Invalid:
		next = event.AccountInvalid
	case down && next != event.AccountInvalid:
		next = event.AccountSyncError
	}
	if next != c.announced {
		c.announced = next
		addEvent(next)
	}
	digest, messages := digestOf(status), countMessages(status)
	if len(change.Entries) == 0 && digest == c.digest && messages == c.messages {
		return change, false
	}
	c.digest, c.messages = digest, messages
	if !status.LastSync.IsZero() {
		c.lastSync = status.LastSync
	}
	change.Account = account
	change.Checkup = db.Checkup{Connected: c.connected, Announced: c.announced, LastSync: c.lastSync}
	return change, true
}

func countMessages(status imapwatch.Status) (n uint32) {
	for _, f := range status.Folders {
		n += f.Messages
	}
	return n
}
