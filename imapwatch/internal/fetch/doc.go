// Package fetch reads messages from the folder that is open: their headers and structure,
// their text, and their whole source where that is needed. It never opens a folder, and
// commits nothing.
//
// A Reader first describes a batch. The caller then has the package ingest decide, for each
// candidate, whether it is Known to the index, has Entered the folder, and is Created as new
// mail. ReadContent fetches what those with events still lack, which is their Undetermined.
//
// Each answer is checked against whatever else the server has said of the message, and the
// whole message is read when they disagree. Whatever the server withholds gives that candidate
// a Fault, and holds up no other. What exceeds one of our own limits makes it Truncated.
// A candidate for which the store has no room, or whose DKIM keys are slow to come, Awaits
// those instead, and its body is not fetched.
//
// A Reader fails only if the connection ends, if the store fails, or with memory.ErrTooHeavy if
// the batch is too large. A message of any size is read a chunk at a time.
package fetch
