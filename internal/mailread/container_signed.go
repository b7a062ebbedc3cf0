package mailread

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"path"
	"strings"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/smime"
)

// readSigned reads an S/MIME part. That usually wraps the whole of a message's body, but in
// some countries a single document is signed in this way, as "invoice.xml.p7m".
func readSigned(in inspector, container *event.File, content io.Reader) (found contents, err error) {
	signed, err := smime.Content(content)
	name := strings.TrimSuffix(container.Name, path.Ext(container.Name))
	switch {
	case errors.Is(err, smime.ErrNoContent):
		return found, nil
	case errors.Is(err, smime.ErrEncrypted) && (name == "" || strings.EqualFold(name, "smime")):
		return contents{message: &Whole{Encrypted: true}}, nil
	case errors.Is(err, smime.ErrEncrypted):
		return found, errEncrypted
	case err != nil:
		return found, err
	}
	buffered := bufio.NewReader(&measuringReader{r: &limitedReader{signed, &in.left.convertedBytes, errExpands}})
	if head, _ := buffered.Peek(buffered.Size()); startsWithMIMEHeader(head) {
		return readInnerMessage(in, signedWrapper, buffered)
	}
	err = found.add(in, event.File{Name: name, Disposition: "attachment"}, step{wrapper: signedWrapper}, buffered)
	return found, err
}

func startsWithMIMEHeader(head []byte) bool {
	if startsWithEmptyLine(head) {
		return true
	}
	for name := range scanFields(head) {
		if isNamed(name, "Content-Type") || isNamed(name, "MIME-Version") {
			_, _, isField := cutField(bytes.TrimPrefix(head, []byte("\uFEFF")))
			return isField
		}
	}
	return false
}

// IsEncrypted reports whether a message is S/MIME or PGP mail that takes a key to read. bodies
// may be nil, but only they show PGP that is written into the text.
func IsEncrypted(root *Part, bodies []event.Body) (encrypted bool) {
	walk(root, func(p, parent *Part, _ []int) {
		encrypted = encrypted || p.isEncrypted(parent)
	})
	for _, body := range bodies {
		const armor = "-----BEGIN PGP MESSAGE-----"
		encrypted = encrypted || strings.HasPrefix(body.Content, armor) || strings.Contains(body.Content, "\n"+armor)
	}
	return encrypted
}

func (p *Part) isEncrypted(parent *Part) bool {
	switch p.Type {
	case "application/pkcs7-mime", "application/x-pkcs7-mime":
		name := p.fileName()
		isBody := parent == nil || name == "" || strings.EqualFold(name, "smime.p7m")
		return isBody && strings.Contains(strings.ToLower(plainParam(p.Params, "smime-type")), "enveloped")
	case "application/pgp-encrypted":
		// Exchange turns multipart/encrypted into multipart/mixed, and keeps this part, which has only a version.
		const longestVersion = 64
		return p.Size <= longestVersion
	}
	return parent != nil && parent.Type == "multipart/encrypted"
}
