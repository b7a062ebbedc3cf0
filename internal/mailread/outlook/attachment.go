package outlook

import (
	"bufio"
	"cmp"
	"io"
	"regexp"
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

const (
	octetStream = "application/octet-stream"
	// methodOLE is the value of mapi.AttachMethod for an object of another program.
	methodOLE = 6
)

var (
	cidPattern       = regexp.MustCompile(`[cC][iI][dD]:([^\s"'<>()]+)`)
	mediaTypePattern = regexp.MustCompile(`^[a-z0-9][a-z0-9!#$&^_.+-]*/[a-z0-9][a-z0-9!#$&^_.+-]*$`)
)

// referencedIDs returns the Content-IDs that HTML refers to, in angle brackets.
func referencedIDs(html string) map[string]bool {
	ids := map[string]bool{}
	for _, match := range cidPattern.FindAllStringSubmatch(html, -1) {
		ids["<"+match[1]+">"] = true
	}
	return ids
}

// writeAttachment writes one part. pictures are the Content-IDs that the HTML refers to.
func (c *converter) writeAttachment(w *bufio.Writer, m *message, storage *entry, pictures map[string]bool) error {
	properties := c.readChild(m, storage)
	object := storage.child(attachObjectName)
	if object.has(propertiesName) && properties.Number(mapi.AttachMethod) != methodOLE {
		return c.writeEmbedded(w, m, object, properties.Text(mapi.DisplayName, mapi.AttachLongName, mapi.AttachShortName))
	}
	// An OLE object keeps a PDF or a picture in "CONTENTS", and an Office document in "Package".
	data := c.file.open(cmp.Or(storage.child(attachDataName), object.child("contents"), object.child("package")))
	mediaType := mediaTypeOf(properties)
	if m.isSMIME(mediaType) {
		return writeSMIME(w, data, properties)
	}
	if strings.HasPrefix(mediaType, "multipart/") {
		// A reader would look for parts in it, and base64 has none.
		mediaType = octetStream
	}
	id := bracketedID(properties.Text(mapi.AttachContentID))
	disposition := "attachment"
	if id != "" && (pictures[id] || properties.Number(mapi.AttachFlags)&mapi.RenderedInBody != 0) {
		disposition = "inline"
	}
	writeField(w, "Content-ID", id)
	return writeFile(w, mediaType, disposition+fileNameParam(fileName(properties)), data)
}

func fileName(attachment *mapi.Object) string {
	return attachment.ExactText(mapi.AttachLongName, mapi.AttachShortName, mapi.DisplayName)
}

// longestMediaType is the limit of RFC 6838, section 4.2, on a type with its subtype.
const longestMediaType = 255

func mediaTypeOf(attachment *mapi.Object) string {
	mediaType, _, _ := strings.Cut(attachment.Text(mapi.AttachMIMEType), ";")
	if len(mediaType) > longestMediaType {
		return octetStream
	}
	return cmp.Or(mediaTypePattern.FindString(strings.ToLower(strings.TrimSpace(mediaType))), octetStream)
}

func writeFile(w *bufio.Writer, mediaType, disposition string, data io.Reader) error {
	writeField(w, "Content-Type", mediaType)
	writeField(w, "Content-Disposition", disposition)
	return writeBase64(w, copying(data))
}

// writeEmbedded writes the message in storage as a file. Past maxDepth, that file is empty.
func (c *converter) writeEmbedded(w *bufio.Writer, outer *message, storage *entry, name string) error {
	if name != "" {
		name += ".eml"
	}
	writeField(w, "Content-Type", "message/rfc822")
	writeField(w, "Content-Disposition", "attachment"+fileNameParam(name))
	return writeBase64(w, func(encoder io.Writer) error {
		if outer.depth == maxDepth {
			c.file.noteDamage(errTooDeep)
			return nil
		}
		inner := bufio.NewWriter(encoder)
		err := c.writeMessage(inner, c.readMessage(storage, outer))
		return cmp.Or(err, inner.Flush())
	})
}
