package client

// notifySet subscribes to every change (RFC 5465). The open folder gets notices only
// if the SELECTED group is given as well.
const notifySet = "NOTIFY SET (SELECTED (MessageNew MessageExpunge FlagChange))" +
	" (PERSONAL (MessageNew MessageExpunge FlagChange MailboxName))"

// Notify subscribes to notices of changes in all personal folders, or renews the subscription.
//
// Changes made before the first call raise no notice. A renewal first collects the notices
// that the server has queued, which a new subscription would drop. Even so, a change made
// during a renewal may raise none: Dovecot can treat the open folder's new mail as reported.
func (c *Conn) Notify() error {
	commands := []command{rawCommand("NOTIFY", notifySet)}
	// The flag is set before sending, because a NOTIFICATIONOVERFLOW that clears it can precede the result.
	if renewing := c.notices.subscribed.Swap(true); renewing {
		// Without NOTIFY NONE, Dovecot shares one watch on its files between the old
		// subscription and the new one, and removes that watch along with the old one.
		commands = []command{rawCommand("NOTIFY", "NOOP"), rawCommand("NOTIFY", "NOTIFY NONE"), commands[0]}
	}
	results, err := c.runner.runPipelined(commands, nil)
	if err == nil {
		err = results[len(results)-1] // Only NOTIFY SET has to succeed.
	}
	if err != nil {
		c.notices.subscribed.Store(false)
	}
	return err
}

// Notifying reports whether Notify has succeeded, and the server has not dropped the subscription since.
func (c *Conn) Notifying() bool { return c.notices.subscribed.Load() }
