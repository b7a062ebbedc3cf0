// Package reconcile compares the server with the stored positions, and commits what differs.
// Start-up, reconnection, polling and push all lead to the same comparison.
//
// It guarantees that a stored position passes a message only in the commit that holds its
// events, so a crash at any moment neither loses nor repeats an event. The server's counts
// save it from listing UIDs only where they agree with each other and with a message that it has
// seen. A message counts as deleted only after every folder that could hold it has been searched.
//
// A message or a folder that cannot be read delays no other mail, and is recorded in the
// mailbox. It does delay all deletions, since it could be where a missing message went. Any
// error that is returned ends the session, or requires the mailbox to be loaded again
// (index.MustReload). New mail that waits for room in the store or for DNS delays nothing.
//
// A view is a folder such as \All that only shows the mail of others. A window is a limit that
// makes a server show only a folder's newest messages. A batch's origin says how its messages were
// found, and so which of them can be new: the package ingest explains each value.
//
// Each part uses only those below it in this list:
//
//	Reconciler   one round of work; surveys of all folders
//	waits        makes mail due that has waited for room in the store, or for DNS
//	backfill     verifies folders and indexes older mail, when nothing else is due
//	deletions    searches for missing messages
//	folderList   folders that were created, deleted, renamed or excluded
//	syncer       syncs one folder: departures, then arrivals, then flags
//	intake       reads, identifies and commits a batch of messages
//	crossCheck   opens other folders for what identifying a batch needs to know
//	flags        changes of flags
//	departures   messages that have left a folder
//	verifier     whether a folder's UIDs still name the same messages
package reconcile
