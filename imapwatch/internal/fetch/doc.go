// Package fetch reads messages from the folder that is open: their headers and structure,
// their text, and their whole source where that is needed. It never opens a folder, and
// commits nothing.
//
// It checks each answer against whatever else the server has said of the message, and reads
// the whole message when they disagree. So a candidate that it returns is either complete
// or has a Fault, and one message that the server will not give holds up no other.
//
// Its errors are the end of the connection, a fault of the store, and memory.ErrTooHeavy for a
// batch that does not fit its allowance. A message of any size is read a chunk at a time.
package fetch
