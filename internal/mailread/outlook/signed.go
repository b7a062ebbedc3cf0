package outlook

import (
	"bufio"
	"bytes"
	"io"
	"regexp"
	"strings"

	"github.com/imaphook/imaphook/internal/mailread/mapi"
	"github.com/imaphook/imaphook/internal/mailread/smime"
)

// entityPattern matches the start of a MIME header.
var entityPattern = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]*:`)

// isSMIME reports whether a message is signed or encrypted, given the type of one of
// its attachments. Outlook stores the content of such a message as its only
// attachment ([MS-OXOSMIME]).
func (m *message) isSMIME(mediaType string) bool {
	return len(m.attachments) == 1 && (mediaType == "multipart/signed" || strings.Contains(strings.ToUpper(m.Text(mapi.MessageClass)), ".SMIME"))
}

// writeSMIME writes the MIME entity that was signed in place of the attachment, so
// that a reader finds its text and files. What is encrypted stays a file.
func writeSMIME(w *bufio.Writer, data io.Reader, attachment *mapi.Object) error {
	const cmsStart = 0x30 // The tag of an ASN.1 SEQUENCE.
	in := bufio.NewReader(data)
	start, _ := in.Peek(in.Size())
	if entityPattern.Match(start) {
		return writeEntity(w, in)
	}
	if _, err := smime.Content(bytes.NewReader(start)); err == nil {
		content, err := smime.Content(in)
		if err != nil {
			return err
		}
		return writeEntity(w, content)
	}
	mediaType := octetStream
	if len(start) > 0 && start[0] == cmsStart {
		mediaType = "application/pkcs7-mime"
	}
	return writeFile(w, mediaType, "attachment"+fileNameParam(fileName(attachment)), in)
}

// writeEntity copies a MIME entity, which is the only content that is not encoded.
// It changes the last letter of the outer boundary wherever that occurs, so that
// the entity cannot end its own part and add others.
func writeEntity(w *bufio.Writer, entity io.Reader) error {
	in := bufio.NewReader(entity)
	matched := 0
	for {
		b, err := in.ReadByte()
		if err == io.EOF {
			return nil
		}
		if err != nil {
			return err
		}
		// The boundary's first character does not occur in it again.
		if b != mixedBoundary[matched] {
			matched = 0
		}
		if b == mixedBoundary[matched] {
			matched++
		}
		if matched == len(mixedBoundary) {
			matched = 0
			b = '_'
		}
		if err := w.WriteByte(b); err != nil {
			return err
		}
	}
}
