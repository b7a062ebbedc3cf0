package mailread

import (
	"cmp"
	"strings"

	"github.com/imaphook/imaphook/event"
)

// Part is a node of a message's MIME tree, from the server's BODYSTRUCTURE or
// from reading the message. An attached message is a leaf.
type Part struct {
	// Type is the media type in lower case, such as "multipart/mixed".
	Type   string
	Params []Param
	// Disposition and Encoding are in lower case.
	Disposition       string
	DispositionParams []Param
	Encoding          string
	ContentID         string
	// Size is the size in the transfer encoding.
	Size     int64
	Children []Part

	// found is set by Read, for a part that is not plain text or that holds files.
	found *findings
	// returned is set by Read, for the mail that a report gives back.
	returned bool
}

// findings are what reading a part has shown.
type findings struct {
	// file has the part's exact size. It is nil for text.
	file *event.File
	// inside are the files that the part holds, as in contents.
	inside []event.File
	// shows is the root of what a reader sees in the part's place.
	shows     *Part
	forwarded *event.Forwarded
	// skipped is set if the part is damaged or past a limit, and cannot be listed.
	skipped bool
}

// shown returns what a reader sees in the part's place, which is mostly the part itself.
func (p *Part) shown() *Part {
	for p.found != nil && p.found.shows != nil {
		p = p.found.shows
	}
	return p
}

// Param is a MIME parameter, unquoted but not decoded. Name is in lower case
// and keeps its RFC 2231 marks, as in "filename*0*".
type Param struct {
	Name  string
	Value string
}

// Agrees reports whether a part, as a server has described it, has the type, encoding,
// charset and file name that its own header gives.
func (p *Part) Agrees(rawHeader []byte) bool {
	own := new(parser).describe(rawHeader, "text/plain")
	return own.Type == p.Type && parseEncoding(own.Encoding) == parseEncoding(p.Encoding) &&
		strings.EqualFold(own.charset(), p.charset()) && own.fileName() == p.fileName()
}

// charset is us-ascii where none is named (RFC 2045, section 5.2).
func (p *Part) charset() string { return cmp.Or(plainParam(p.Params, "charset"), "us-ascii") }

// PartAt returns the leaf that has an IMAP section, such as "1.2", or nil.
func PartAt(root *Part, name string) (found *Part) {
	walk(root, func(p, _ *Part, path []int) {
		if section(path) == name {
			found = p
		}
	})
	return found
}

// IsMultipart reports whether a message's header says that it has several parts.
func IsMultipart(rawHeader []byte) bool {
	root := new(parser).describe(rawHeader, "text/plain")
	return root.isMultipart()
}
