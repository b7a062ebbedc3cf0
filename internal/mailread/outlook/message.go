package outlook

import (
	"bufio"
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/mailread/mapi"
)

// Base64 has no "_", so these cannot occur in an encoded part.
const (
	mixedBoundary       = "=_msg_mixed"
	alternativeBoundary = "=_msg_alternative"
)

// These are values of mapi.RecipientType, without the flags in its high bits.
const (
	recipientTo = 1
	recipientCc = 2
)

// message is the file's own message or an embedded one.
type message struct {
	mapi.Object
	storage *entry
	// attachments are the names of the attachments' storages, in order.
	attachments []string
	// depth is the number of messages around this one.
	depth int
}

// readMessage reads a message's properties. outer is nil unless it is embedded.
func (c *converter) readMessage(storage *entry, outer *message) *message {
	m := &message{Object: mapi.Object{ToUTF8: c.toUTF8, BodyLimit: maxBody}, storage: storage}
	m.attachments = storage.names(attachmentPrefix)
	headerSize := topHeaderSize
	if outer != nil {
		headerSize = embeddedHeaderSize
		m.Charset = outer.Charset
		m.depth = outer.depth + 1
	}
	c.load(&m.Object, storage, headerSize)
	m.Charset = cmp.Or(charsetOf(&m.Object), m.Charset)
	return m
}

// writeMessage writes a whole message. Not every write is checked, since a
// bufio.Writer keeps its first error and returns it again from every later write.
func (c *converter) writeMessage(w *bufio.Writer, m *message) error {
	c.writeHeader(w, m)
	body := m.Body()
	if body.Damaged {
		c.file.noteDamage(errBadRTF)
	}
	startPart(w, mixedBoundary)
	if err := writeBody(w, body); err != nil {
		return err
	}
	pictures := referencedIDs(body.HTML)
	for _, name := range m.attachments {
		startPart(w, mixedBoundary)
		if err := c.writeAttachment(w, m, m.storage.child(name), pictures); err != nil {
			return err
		}
	}
	_, err := w.WriteString("\r\n--" + mixedBoundary + "--\r\n")
	return err
}

func (c *converter) writeHeader(w *bufio.Writer, m *message) {
	writeField(w, "MIME-Version", "1.0")
	writeField(w, "Content-Type", `multipart/mixed; boundary="`+mixedBoundary+`"`)
	writeField(w, "Subject", unstructured(m.Subject()))
	writeField(w, "From", addressList(m.From()))
	if date := cmp.Or(m.Sent(), m.Time(mapi.DeliveryTime), m.Time(mapi.CreationTime)); !date.IsZero() {
		writeField(w, "Date", date.Format(time.RFC1123Z))
	}
	writeField(w, "Message-ID", bracketedID(cmp.Or(m.Text(mapi.InternetMessageID), m.Field("Message-ID"))))
	recipients := c.recipients(m)
	writeField(w, "To", addressList(m.completed(recipients[recipientTo], "To")...))
	writeField(w, "Cc", addressList(m.completed(recipients[recipientCc], "Cc")...))
}

// recipients returns a message's recipients by their type.
func (c *converter) recipients(m *message) map[int][]event.Address {
	byType := map[int][]event.Address{}
	for _, name := range m.storage.names(recipientPrefix) {
		recipient := c.readChild(m, m.storage.child(name))
		kind := recipient.Number(mapi.RecipientType) & 0xf
		byType[kind] = append(byType[kind], recipient.Address(mapi.DisplayName, mapi.SMTPAddress, mapi.EmailAddress))
	}
	return byType
}

// completed replaces recipients that lack SMTP addresses with those in a field of
// the header that the message arrived with, if that names them all.
func (m *message) completed(recipients []event.Address, field string) []event.Address {
	if len(recipients) > 0 && !slices.ContainsFunc(recipients, func(a event.Address) bool { return a.Email == "" }) {
		return recipients
	}
	if listed := m.FieldAddresses(field); len(listed) >= len(recipients) {
		return listed
	}
	return recipients
}

func writeBody(w *bufio.Writer, body mapi.Body) error {
	text := mapi.Cut(strings.ReplaceAll(body.Text, "\n", "\r\n"), maxBody)
	if body.HTML == "" {
		return writeText(w, "text/plain", text)
	}
	writeField(w, "Content-Type", `multipart/alternative; boundary="`+alternativeBoundary+`"`)
	for _, part := range []struct{ mediaType, content string }{{"text/plain", text}, {"text/html", body.HTML}} {
		if part.content == "" {
			continue
		}
		startPart(w, alternativeBoundary)
		if err := writeText(w, part.mediaType, part.content); err != nil {
			return err
		}
	}
	_, err := w.WriteString("\r\n--" + alternativeBoundary + "--\r\n")
	return err
}

func startPart(w *bufio.Writer, boundary string) {
	_, _ = w.WriteString("\r\n--" + boundary + "\r\n")
}

func writeText(w *bufio.Writer, mediaType, text string) error {
	writeField(w, "Content-Type", mediaType+"; charset=utf-8")
	return writeBase64(w, copying(strings.NewReader(text)))
}
