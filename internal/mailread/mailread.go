// Package mailread reads mail as it is really written. It never rejects a
// message: it returns what can be read, as valid UTF-8 without NUL, in memory
// that the limits below bound and in time proportional to the input.
//
// With a header and a server's description of the parts, use Header, Files,
// KindOf and Text. Where NeedsReading or KindOf says that those are not enough,
// use Read. ContentOf gives the text and the reply, and Parts and FileReader
// stream the files. A Recoding lets a message travel as text. Package sender says
// whether the sender is authenticated.
//
// Read also finds the files inside containers. The inspector in inspect.go owns the limits
// and the recursion, and each kind of container has a small reader in a container_ file.
// An inner file records the steps that lead to its bytes, and FileReader follows them.
// The only I/O of this package is a temporary file, for a large container that cannot
// be read from start to end.
//
// go-message converts charsets, and the standard library undoes transfer encodings.
// The lenient code beside them is for mail on which they fail. Headers and boundaries
// are scanned here, because go-message refuses a whole header for one bad line.
package mailread

// What lies past these limits is not read, and the message is marked truncated.
const (
	MaxHeader = 1 << 20
	MaxBody   = 1 << 20
	MaxDepth  = 64
	MaxParts  = 2000
)
