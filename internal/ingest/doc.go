// Package ingest decides what the messages in a folder mean. It takes messages as a server
// has described them, and returns the db.Change that indexes them and logs their events.
// It reads the store but never writes to it. It sends no IMAP command and uses no IMAP
// client: UIDs, flags and a server's ids are only data to it.
//
// It guarantees that a message keeps its id when it is moved or its folder is renumbered,
// and that it is announced as new at most once. Where the evidence cannot show whether
// two messages are one, it prefers a second announcement to a missed message.
//
// A batch of messages from one folder passes these steps:
//
//  1. NewCandidate reads each Observation, and StartingPoint.SetOrigin says how it was found.
//  2. FindMatches looks up the indexed messages that each candidate may be. The Matches
//     then say which other folders to check and which bodies to hash. The caller does
//     that, and Assign gives each candidate its identity.
//  3. In a view, Mailbox.NeedRealFolder names the candidates to search other folders for.
//  4. Mailbox.Decide finds which candidates are new mail.
//  5. Record builds the change, with its threads, reports, meetings and contacts.
//
// Every error comes from the store. A candidate that cannot be identified yet gets a
// Fault instead, and the caller tries it again later.
//
// # Terms
//
// A message's fingerprint is a hash of its server's id or of its header. Different messages
// can share one, so each also has a number among those, called its Twin. If a server changes
// the id or the header, the new fingerprint is stored as the message's Alias.
//
// A folder is retired when it is deleted or renumbered, and forgotten once its mail has been
// accounted for.
//
// A candidate's origin says how it was found:
//
//	Live             It arrived while its folder was watched.
//	OriginFirstLook  It was there at the account's first login, so it is older mail.
//	OriginCreated    It was in a folder that was created later.
//	OriginReset      It was in a folder that was renumbered, or appeared below the position.
//	OriginIncluded   Older and new mail may be mixed, so only its received time can tell. That
//	                 is so in a folder that was excluded, would not open, or was renumbered
//	                 before its older mail was indexed.
package ingest
