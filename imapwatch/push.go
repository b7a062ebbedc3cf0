package imapwatch

import (
	"log/slog"
	"slices"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
)

const (
	// failuresToGiveUp is how often in a row an extension may end the connection.
	failuresToGiveUp = 3
	// A folder counts as polled once polls have found its new mail so often in a
	// row, each time longer after the last look than a server holds notices back.
	missedToBeDeaf  = 2
	longestHoldBack = 5 * time.Second
	// renewalDelay is how long after the last change NOTIFY is renewed. The change
	// that deafens a subscription is itself not told, and is likeliest to follow others.
	renewalDelay = time.Second
)

// push is the state of a connection's IDLE and NOTIFY.
type push struct {
	idlers idlers
	// idleRefused is set if the server offers IDLE and then will not.
	idleRefused bool
	// renewalDue asks for NOTIFY to be repeated at the end of this round, and
	// nextRenewal, unless zero, at a later one.
	renewalDue  bool
	nextRenewal time.Time
	// pushAttended is when pushed mail last had its turn.
	pushAttended time.Time
}

func (w *Watcher) pushing() bool { return w.account.Watch != Poll && !w.periodic() }

func (c *connection) idling() bool { return c.pushing() && c.conn.Can().Idle && !c.idleRefused }

// pushable reports whether notices can be expected for a folder.
func (f *folder) pushable() bool { return !f.shared && !f.deaf() }

func (f *folder) deaf() bool { return f.missedNotices >= missedToBeDeaf }

// subscribe asks for NOTIFY, before the survey that it is to follow on from.
func (c *connection) subscribe() error {
	if !c.pushing() || !c.conn.Can().Notify || c.conn.Notifying() || c.notifyFailures >= failuresToGiveUp {
		return nil
	}
	c.surveySoon()
	return c.notify()
}

func (c *connection) notify() error {
	err := c.conn.Notify()
	switch {
	case err == nil:
		c.notifyFailures = 0
	case isRefusal(err):
		c.notifyFailures = failuresToGiveUp
		c.pollWithin(0)
		c.log(slog.LevelInfo, "the server refuses NOTIFY; using IDLE and polling", "error", err)
		return nil
	case !c.settled:
		c.notifyFailures++
	}
	return err
}

// renewBeforePoll repeats NOTIFY in place of any renewal that is still to come.
// What changes between the two subscriptions is never told, and the poll finds it.
func (c *connection) renewBeforePoll() error {
	c.renewalDue, c.nextRenewal = false, time.Time{}
	if !c.settled || !c.conn.Notifying() {
		return nil
	}
	return c.notify()
}

// renewNotify repeats NOTIFY after every change, since a change is what makes a
// subscription go deaf: it can cause the server to rotate the log that it follows.
// It then asks about the folders that were open meanwhile, which got no notices.
func (c *connection) renewNotify() error {
	if !c.nextRenewal.IsZero() && !time.Now().Before(c.nextRenewal) {
		c.renewalDue, c.nextRenewal = true, time.Time{}
	}
	if !c.conn.Notifying() {
		return nil
	}
	if c.renewalDue {
		c.renewalDue = false
		if err := c.notify(); err != nil {
			return err
		}
		// What came between the two subscriptions is never told. The open folder is
		// reopened for that, and the others are polled sooner than they would have been.
		c.pollWithin(c.account.PollInterval)
		if f := c.open; f != nil && f.watched() && f.pending == 0 {
			if err := c.openAndCompare(f); err != nil {
				return c.blame(f, err)
			}
		}
	}
	var (
		closed []*folder
		asked  []client.Folder
	)
	for _, f := range c.box.folders {
		if f.wasOpen && f != c.open && f.watched() && f.fault == nil {
			closed, asked = append(closed, f), append(asked, client.Folder{Folder: f.Folder, Wire: f.wire})
		}
		f.wasOpen = f == c.open
	}
	if err := c.blameStatus(c.conn.Count(asked)); err != nil {
		return err
	}
	for i, f := range closed {
		c.hear(f, asked[i].Status, rechecked)
	}
	return nil
}

// collectNotices turns what the server has said into reasons to look at folders.
func (c *connection) collectNotices() error {
	why := c.wakeup.take(pushed)
	if why&inOpenFolder != 0 {
		c.changeNoticed()
	}
	for _, change := range c.conn.Changes() {
		i := slices.IndexFunc(c.box.folders, func(f *folder) bool {
			return f.current() && (f.wire == change.Wire || f.Name == change.Name || f.Name == change.Wire)
		})
		if i < 0 {
			c.surveySoon()
			continue
		}
		f := c.box.folders[i]
		if status := change.Apply(f.listed); status != f.listed {
			f.missedNotices = 0
			c.changeNoticed()
			c.hear(f, status, named)
		}
	}
	c.idlers.collect()
	if c.open == nil {
		return nil
	}
	c.open.pending |= why & inOpenFolder
	if why&flagged == 0 {
		return nil
	}
	uids, complete, err := c.conn.Reflagged()
	c.open.reflagged = append(c.open.reflagged, uids...)
	if !complete {
		c.open.pending |= scanNewestFlags | scanAllFlags
	}
	return err
}

// changeNoticed has NOTIFY renewed once the changes pause, and in a long run of
// them as well.
func (c *connection) changeNoticed() {
	if c.conn.Notifying() {
		c.renewalDue, c.nextRenewal = c.renewalDue || !c.nextRenewal.IsZero(), time.Now().Add(renewalDelay)
	}
}

// judgePush notes whether push told of the mail that a look has found.
func (c *connection) judgePush(f *folder, why reasons, found bool) {
	switch {
	case !found:
	case why&pushed != 0:
		f.missedNotices = 0
	case why&(polled|requested) == polled && c.settled && time.Since(f.lookedAt) >= longestHoldBack:
		f.missedNotices++
		if f.missedNotices == missedToBeDeaf {
			c.pollWithin(c.account.PollInterval)
		}
	}
}

// attendToPush interrupts other work to look at the folders that push has named,
// and at the home folder, whose notices stop while another is open.
func (c *connection) attendToPush() error {
	defer func() { c.pushAttended = time.Now() }()
	if err := c.collectNotices(); err != nil {
		return err
	}
	for _, f := range slices.Clone(c.box.folders) {
		if f.pending&pushed != 0 && c.due(f) {
			if err := c.visit(f); err != nil {
				return err
			}
		}
	}
	return c.returnHome()
}

// giveWayToPush is attendToPush, if pushed mail has waited long enough.
func (c *connection) giveWayToPush() error {
	if !c.pushing() || time.Since(c.pushAttended) < longestTurn {
		return nil
	}
	if home := c.home(); home != nil {
		home.pending |= arrived // Some servers tell of it only in IDLE.
	}
	return c.attendToPush()
}

func (c *connection) returnHome() error {
	if home := c.home(); home != nil && home != c.open && c.pushing() {
		return c.visit(home)
	}
	return nil
}

// home is the folder that the main connection waits in.
func (c *connection) home() *folder {
	if chosen := c.worthIdling(); len(chosen) > 0 {
		return chosen[0]
	}
	return nil
}

// worthIdling returns the folders that deserve IDLE, best first, as many as the
// account may have connections: INBOX, and those that filters name.
func (c *connection) worthIdling() []*folder {
	usable := func(f *folder) bool { return f.watched() && f.fault == nil && !c.troubles.of(f).unstable() }
	var chosen []*folder
	for _, f := range c.box.folders {
		switch {
		case f.Role == event.Inbox && usable(f):
			chosen = slices.Insert(chosen, 0, f)
		case c.namedByFilter(f) && usable(f):
			chosen = append(chosen, f)
		}
	}
	if len(chosen) == 0 {
		if i := slices.IndexFunc(c.box.folders, usable); i >= 0 {
			chosen = append(chosen, c.box.folders[i])
		}
	}
	return chosen[:min(len(chosen), max(c.account.MaxConnections, 1))]
}

func (w *Watcher) namedByFilter(f *folder) bool {
	return slices.ContainsFunc(w.needs.Load().Folders, f.Is)
}
