// Package content reads indexed messages from the server for other parts of the program:
// their source, their headers and their files.
//
// It guarantees that the bytes are those of the message that was asked for, even if that has
// moved since, and that a stream which the server cuts short ends with an error. A message
// that cannot be found gives ErrGone.
//
// Each chunk is one short request on the watcher's main connection. So reading costs no
// connection of its own, and a slow reader holds nothing up. If the watcher has no
// connection, a temporary one is made.
package content
