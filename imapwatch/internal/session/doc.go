// Package session keeps one login to an IMAP server in order: which folder is open, what the
// server has pushed, and when the timers run out. It decides nothing about mail, and writes
// nothing to the store. It only marks folders of the mailbox as due for a sync.
//
// It guarantees that no notice is lost, and that no silence is trusted. Notices are
// collected before the open folder changes. Whatever push may have missed, while a folder was
// open or between two subscriptions, makes the folder due. Polls and keepalives cover the rest.
//
// A refusal is the fault of one folder or one command, and the others go on. A lost connection
// ends the Session. If one folder keeps causing that, it is suspended in the mailbox's Troubles.
//
// A Dialer and Quirks outlive sessions. Only the Dialer is safe for concurrent use.
package session
