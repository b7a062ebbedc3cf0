// Package session keeps one login to an IMAP server in order: which folder is open, what the
// server has pushed, and when the timers run out. It decides nothing about mail, and writes
// nothing to the store. It records what it learns in the mailbox: each folder's status and
// faults, and whether the folder is due for a sync.
//
// It guarantees that a change on the server makes its folder due, even if no notice comes.
// Notices are collected before the open folder changes. A folder that NOTIFY cannot have
// covered is asked about afterwards, and polls and keepalives catch whatever is left.
//
// A NO or BAD is the fault of one folder or one command, and the others go on. A lost connection
// ends the Session. If one folder keeps causing that, it is suspended in the mailbox's Troubles.
//
// A Dialer and Quirks outlive sessions. Only the Dialer is safe for concurrent use.
//
// # Terms
//
//   - A round is one pass of the watcher's loop: it wakes, does all that is due, and waits again.
//   - A sync compares one folder with its position, which is the stored record of how far it
//     has been read. If a folder's UIDs change, it is renumbered, and a successor takes its place.
//   - A survey lists the folders with their status, and syncs those whose status has changed.
//   - A poll is a survey that the poll timer or Watcher.Sync starts. It also syncs the open
//     folder, retries failed ones, and reads the flags that no status would show.
//   - An audit opens a few folders whose status has not changed, in case that is frozen.
//   - A periodic account closes its connection between polls.
package session
