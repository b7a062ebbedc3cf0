package fetch

import (
	"bytes"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/imapwatch/internal/client"
	"github.com/imaphook/imaphook/imapwatch/internal/profile"
	"github.com/imaphook/imaphook/internal/mailread"
)

// misdescribedMessage is the type that some servers give an attached message.
const misdescribedMessage = "multipart/rfc822"

// contradicts reports whether a server's BODYSTRUCTURE disagrees with the message's header.
// If MIME-Version is missing, some servers ignore the type, the encoding or the disposition.
func contradicts(root *mailread.Part, header []byte) bool {
	for line := range bytes.Lines(header) {
		if line[0]|0x20 != 'c' {
			continue // Only the Content- fields matter.
		}
		name, value, _ := bytes.Cut(line, []byte(":"))
		switch {
		case bytes.EqualFold(name, []byte("Content-Type")):
			kind, params, _ := bytes.Cut(value, []byte(";"))
			kind = bytes.TrimSpace(kind)
			otherType := bytes.Contains(kind, []byte("/")) && !bytes.EqualFold(kind, []byte(root.Type))
			lacksParams := len(root.Children) == 0 && len(root.Params) == 0 && !IsBlank(params)
			if otherType || lacksParams {
				return true
			}
		case bytes.EqualFold(name, []byte("Content-Transfer-Encoding")):
			value = bytes.TrimSpace(value)
			encoded := bytes.EqualFold(value, []byte("base64")) || bytes.EqualFold(value, []byte("quoted-printable"))
			if encoded && len(root.Children) == 0 && !bytes.EqualFold(value, []byte(root.Encoding)) {
				return true
			}
		case bytes.EqualFold(name, []byte("Content-Disposition")):
			if len(root.Children) == 0 && root.Disposition == "" {
				return true
			}
		}
	}
	return hidesAttachedMessage(root)
}

// hidesAttachedMessage reports whether an attached message is described as a multipart.
func hidesAttachedMessage(p *mailread.Part) bool {
	for i := range p.Children {
		if hidesAttachedMessage(&p.Children[i]) {
			return true
		}
	}
	return p.Type == misdescribedMessage
}

// sizesDisagree reports whether the parts that a server describes cannot add up to the
// message: some are left out, or are larger than the whole.
func sizesDisagree(m *client.Message, server *profile.Profile) bool {
	// These allow for a preamble, and for each part's boundary and header.
	const spare, sparePerPart = 1024, 512
	if server.EstimatedSizes || m.Size == 0 {
		return false
	}
	size, parts := leafSizes(m.Structure)
	return size > m.Size+spare || m.Size > int64(len(m.Header))+size+spare+sparePerPart*parts
}

func leafSizes(p *mailread.Part) (size, parts int64) {
	if len(p.Children) == 0 {
		return p.Size, 1
	}
	for i := range p.Children {
		childSize, childParts := leafSizes(&p.Children[i])
		size += childSize
		parts += childParts
	}
	return size, parts + 1
}

// lineEnding is how far a part may be from its described size, since servers disagree on
// whether the line ending before a boundary belongs to it.
const lineEnding = 2

func hasDescribedSize(fetched, described int64) bool {
	return max(fetched-described, described-fetched) <= lineEnding && (fetched > 0 || described == 0)
}

// mimeSection names the header of one part of a multipart.
func mimeSection(part string) string { return part + ".MIME" }

// agreesWithItsHeader is false if the server gave a part's header, and that contradicts its description.
func agreesWithItsHeader(p *mailread.Part, header []byte) bool {
	return IsBlank(header) || p.Agrees(header)
}

// TrustedPart returns the part that holds a file, if all that the server says of it agrees.
// Otherwise it returns nil, and the file must be taken from the whole message: a server that
// misdescribes a message also gives the wrong bytes for its parts.
func TrustedPart(conn *client.Conn, m *client.Message, file event.File) *mailread.Part {
	if m.Structure == nil || contradicts(m.Structure, m.Header) || sizesDisagree(m, conn.Profile()) {
		return nil
	}
	part := mailread.PartAt(m.Structure, file.Part)
	encoding, _, _ := strings.Cut(file.Encoding, " ")
	// hMailServer gives an attached message without its header.
	if part == nil || part.Encoding != encoding || strings.HasPrefix(part.Type, "message/") {
		return nil
	}
	header := m.Header
	if part != m.Structure {
		// If the server withholds the part's header, the other checks must do.
		header, _ = conn.ReadAt(m.UID, mimeSection(file.Part), 0, mailread.MaxHeader)
	}
	// The part must end where it is said to. That is checked now, before any of it is streamed.
	nearEnd := max(part.Size-2*lineEnding, 0)
	end, err := conn.ReadAt(m.UID, file.Part, nearEnd, 8*lineEnding)
	if err != nil || !hasDescribedSize(int64(len(end)), part.Size-nearEnd) || !agreesWithItsHeader(part, header) {
		return nil
	}
	return part
}
