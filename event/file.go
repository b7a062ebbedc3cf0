package event

// File is a part of a message that a person would see as a file, or a file inside such a part.
type File struct {
	// ID is 24 hex digits. It is made from Number or, if that is zero, from the file's place
	// in Message.Files. Number keeps it the same when more files are found later.
	ID     string
	Number int
	Name   string
	// NameGenerated is set if the file had no name, and Name was made from its type and part.
	NameGenerated bool
	// Type is the declared media type in lower case, without parameters.
	Type string
	// DetectedType is what the file's first bytes say. It is set only where the declared type
	// says nothing, and only if the file has been read.
	DetectedType string
	// Size is the decoded size; an estimate if only the encoded one is known.
	Size int64
	// SHA256 is the hash of the decoded bytes in hex, or empty if no webhook needed it.
	SHA256 string
	// Part is the IMAP section, such as "1.2".
	Part string
	// Encoding is the Content-Transfer-Encoding in lower case. A file inside another has that
	// one's Part and Encoding, and then a space and its own place, as in "base64 310+2048".
	Encoding string
	// Disposition is attachment, inline or empty.
	Disposition string
	// ContentID keeps its angle brackets.
	ContentID string
	// Embedded is set for a file that the text displays, such as an inline image.
	Embedded bool

	// Inside is the ID of the container that holds the file, or empty.
	Inside string
	// Unpacked is set for a file in an attached message or an archive. Only a webhook that
	// asks for unpacking sees it.
	Unpacked bool
	// Unopened says why some or all of a container's files could not be listed.
	Unopened string
}

// Inspection says how closely a message's files are examined. With the zero value, they are
// taken from the server's description of the message.
type Inspection struct {
	// Files also finds those that are uuencoded in the text, or wrapped in an S/MIME signature.
	Files bool
	// Types sets DetectedType, and Hashes sets SHA256.
	Types, Hashes bool
	// Unpack is how many bytes may be taken out of attached messages and archives. With zero,
	// those stay closed.
	Unpack int64
}
