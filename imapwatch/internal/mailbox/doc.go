// Package mailbox holds what a watcher knows of its account's folders, and the transitions
// of that knowledge. It does no I/O, and none of its methods returns an error.
//
// Each folder has a stored position: the UIDs that have been dealt with, and the counts
// that the server had for them. To sync a folder is to compare it with that position. This
// package says which watched folders are due for a sync, and why. A reason is kept until a
// sync takes it, and a failure that is given to Troubles makes the folder due again later.
//
// A Mailbox is loaded from the store for each connection, and then starts without reasons,
// since the first poll checks every folder. The methods that change stored fields leave it to
// the caller to commit them, and the caller must load the mailbox again if that fails.
// Troubles outlive connections. Only Wakeup is safe for concurrent use.
//
// A folder's Origin says how its older mail came into sight. The package ingest explains
// each value. db.Unread is a message that is set aside, and is not about \Seen.
package mailbox
