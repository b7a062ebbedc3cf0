// Package mailbox holds what a watcher knows of its account's folders, and the transitions
// of that knowledge. It does no I/O, and no method of it can fail.
//
// Each folder has a stored position: the UIDs that have been dealt with, and the counts
// that the server had for them. To sync a folder is to compare it with that position. This
// package says which folders are due for a sync and why. A reason that has been given is
// kept until a sync takes it, and a folder whose sync failed is always due again later.
//
// A Mailbox is loaded from the store for each connection. The methods that change stored
// fields leave it to the caller to commit them, and the caller must load the mailbox again
// if that fails. Troubles outlive connections. Only Wakeup is safe for concurrent use.
package mailbox
