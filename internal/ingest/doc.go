// Package ingest decides what the messages in a folder mean. It takes messages as a server
// has described them, and returns the db.Change that indexes them and logs their events.
// It reads the store but never writes to it, and it knows no IMAP.
//
// It guarantees that a message keeps its id when it is moved or its folder is renumbered,
// and that it is announced as new at most once. Where the evidence cannot show whether
// two messages are one, it prefers a second announcement to a missed message.
//
// A batch of messages from one folder passes these steps:
//
//  1. NewCandidate reads each Observation.
//  2. FindMatches looks up the indexed messages that each candidate may be. The Matches
//     then say which other folders to check and which bodies to hash. The caller does
//     that, and Assign gives each candidate its identity.
//  3. Mailbox.Decide finds which candidates are new mail.
//  4. Record builds the change, with its threads, reports and meetings.
//
// Every error comes from the store. A candidate that cannot be identified yet gets a
// Fault instead, and the caller tries it again later.
package ingest
