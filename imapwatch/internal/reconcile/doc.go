// Package reconcile compares the server with the stored positions, and commits what differs.
// Start-up, reconnection, polling and push all lead to the same comparison.
//
// It guarantees that a position moves only in the commit that holds the events for what it
// passes, so a crash at any moment neither loses nor repeats an event. It concludes nothing
// from a count or a status that the messages themselves could contradict. A message counts
// as deleted only after every folder that could hold it has been searched.
//
// What cannot be read delays only that message or that folder, and is recorded in the
// mailbox. Any error that is returned ends the session, or else is one after which the
// mailbox must be loaded again (index.MustReload).
//
// Each part uses only those below it in this list:
//
//	Reconciler   one round of work; surveys of all folders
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
